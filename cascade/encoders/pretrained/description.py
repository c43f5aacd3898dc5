"""What a model must know of a pretrained network without loading it."""

from collections.abc import Mapping
from typing import Self

import torch
from pydantic import Field

from cascade.encoders.pretrained.blocks import Network
from cascade.errors import CascadeError
from cascade.settings import Settings

VERSION = 1
POSTERIORS = "posteriors"  # the name of the layer that scores the labels or the tokens

_PROBE_SECONDS = 2.4  # 240 frames, which every usual subsampling divides


class Layer(Settings):
    width: int = Field(ge=1, description="its number of columns")
    frame_shift: float = Field(gt=0, description="seconds between its rows")


class Description(Settings):
    version: int = VERSION
    layers: dict[str, Layer] = Field(description="those that the encoder uses, by name")
    sample_rate: int | None = Field(None, ge=1, description="of its input, if that is audio")
    tokens: tuple[str, ...] | None = Field(None, description="the columns of `posteriors`")
    blank: int | None = Field(None, description="the column of a CTC model's blank")

    @classmethod
    def measured(cls, network: Network, rate: float, width: int | None) -> Self:
        """Find each layer's width and frame shift by running the network on two lengths of noise.

        Args:
            network: Gives the layers that are wanted.
            rate: The samples or the frames in a second of its input.
            width: The values in a frame, or None if it takes samples.
        """
        length, random = round(_PROBE_SECONDS * rate), torch.Generator().manual_seed(0)
        noise = 0.1 * torch.randn(2 * length, *[width] if width else [], generator=random)
        with torch.no_grad():
            short, long = network(noise[:length]), network(noise)
        layers = {}
        for name in short:
            more = len(long[name]) - len(short[name])
            if more <= 0 or short[name].shape[1] != long[name].shape[1]:
                raise CascadeError(
                    f"'{name}' has shape {tuple(short[name].shape)}, and "
                    f"{tuple(long[name].shape)} for an input twice as long; choose a layer that "
                    "has a row for each moment, and as many columns for any input"
                )
            # A hop of samples is whole, even if it does not divide the length that was tried.
            hop = length / more if width else round(length / more)
            layers[name] = Layer(width=short[name].shape[1], frame_shift=hop / rate)
        return cls(layers=layers, sample_rate=None if width else round(rate))


def as_rows(outputs: Mapping[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    """Take the batch's axis off each layer of one utterance, which leaves (rows, width)."""
    rows = {}
    for name, values in outputs.items():
        if values.ndim == 3 and 1 in values.shape[:2]:
            values = values.flatten(0, 1)
        if values.ndim != 2 or not values.is_floating_point():
            raise CascadeError(
                f"'{name}' holds {values.dtype} of shape {tuple(values.shape)}; choose a layer of "
                "floats with the shape (1, rows, width)"
            )
        rows[name] = values.float()
    return rows
