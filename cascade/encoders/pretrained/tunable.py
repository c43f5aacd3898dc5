"""The base of the pretrained encoders that run in torch, and so can be fine-tuned."""

from pathlib import Path
from typing import Any, Self

import torch
from pydantic import Field, model_validator
from safetensors.torch import save_file
from torch import Tensor, nn

from cascade.encoders.pretrained.base import PretrainedEncoder, PretrainedOptions
from cascade.encoders.pretrained.description import POSTERIORS
from cascade.features.base import Context
from cascade.model.encoder import Stream
from cascade.networks.label_head import LabelHead
from cascade.networks.streams import Frames
from cascade.training.examples import Examples
from cascade.training.fitting import Run
from cascade.training.pretrained import PretrainedTuning, tune_pretrained

WEIGHTS = "model.safetensors"
OUTPUT = "output"  # the name of the layer that a new head reads by default


class TunableOptions(PretrainedOptions):
    fine_tune: PretrainedTuning | None = Field(
        None, description="trains it further; without this, it stays frozen"
    )

    @model_validator(mode="after")
    def _check_tuning(self) -> Self:
        if self.fine_tune and self.tokens:
            raise ValueError("fine-tuning learns the corpus's own labels; remove `tokens`")
        return self


class TunableEncoder(PretrainedEncoder):
    """`_load` gives a torch module. Once fine-tuned, `posteriors` come from a head of ours."""

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        if options.fine_tune:
            width = self.description.layers[self._head_layer].width
            self.head = LabelHead(width, context.num_labels, self._rows_per_row)

    @property
    def _head_layer(self) -> str:
        return self.options.fine_tune.layer or OUTPUT

    @property
    def _rows_per_row(self) -> int:
        """How many rows the head makes of one, to come nearest to the cascade's frames."""
        shift = self.description.layers[self._head_layer].frame_shift
        return max(round(shift / self.context.acoustics.frame_shift), 1)

    def _layer_names(self) -> list[str]:
        names = super()._layer_names()
        if not self.options.fine_tune:
            return names
        return list(dict.fromkeys([self._head_layer, *(n for n in names if n != POSTERIORS)]))

    def _stream(self, layer: str) -> Stream:
        if layer != POSTERIORS or not self.options.fine_tune:
            return super()._stream(layer)
        return Stream(self.context.num_labels, log_probabilities=True)

    def fit(self, train: Examples, dev: Examples, run: Run) -> dict[str, Any] | None:
        if not self.options.fine_tune:
            return super().fit(train, dev, run)
        network = self._network()
        assert isinstance(network, nn.Module)

        def log_posteriors(own: nn.Module, head: LabelHead, frames: Frames) -> Tensor:
            return self._by_frame(head(self._layers(own, frames)[self._head_layer]), frames)

        curve = tune_pretrained(
            network,
            self.head,
            log_posteriors,
            self.options.fine_tune,
            train.local(),
            dev.local(),
            self.context.labels,
            run,
        )
        return {"dev_error_rate": curve.best_rate, "curve": curve.points}

    def encode(self, frames: Frames) -> dict[str, Tensor]:
        network = self._network()
        assert isinstance(network, nn.Module)
        if (device := self._device_marker.device).type != "cpu":
            network.to(device)
        if not self.options.fine_tune:
            return super().encode(frames)
        layers = self._layers(network, frames)
        layers[POSTERIORS] = self._by_frame(self.head(layers[self._head_layer]), frames)
        return {name: layers[layer] for name, layer in self.options.streams.items()}

    def _by_frame(self, rows: Tensor, frames: Frames) -> Tensor:
        """Give each frame the head's row in which its middle lies."""
        shift = self.description.layers[self._head_layer].frame_shift / self._rows_per_row
        middles = (torch.arange(frames.num_frames) + 0.5) * self.context.acoustics.frame_shift
        return rows[(middles / shift).long().clamp(max=len(rows) - 1)]


def device_of(module: nn.Module) -> torch.device:
    """Return where a module's parameters are. One that has none runs on the CPU."""
    return next(module.parameters(), torch.empty(0)).device


def write_weights(module: nn.Module, folder: Path) -> None:
    """Write a module's state. A tensor that has several names is written under each."""
    tensors, seen = {}, set()
    for name, tensor in module.state_dict().items():
        address = tensor.untyped_storage().data_ptr()
        tensors[name] = (tensor.clone() if address in seen else tensor).cpu().contiguous()
        seen.add(address)
    save_file(tensors, folder / WEIGHTS, {"format": "pt"})
    # safetensors makes its file private, whatever the user's umask is.
    (folder / WEIGHTS).chmod(folder.stat().st_mode & 0o666)
