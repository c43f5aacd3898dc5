"""Trained layers in the form that the kernels run, for decoding on the CPU.

torch compiles a convolution or an LSTM anew for each length of input, which takes longer than
running it on an utterance. These give what its layers give in `eval` mode, but for rounding.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, Self, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from cascade._kernels.layers import PANEL_WIDTH, convolve, lstm_states
from cascade.networks.conv import ConvTrunk
from cascade.networks.layers import Residual

Folded = TypeVar("Folded")


class Foldable(nn.Module, Generic[Folded]):
    """Keeps a folded copy of its weights from first use until they are trained or loaded."""

    _folded: Folded | None = None

    def fold(self) -> Folded:
        raise NotImplementedError

    @property
    def folded(self) -> Folded:
        if self._folded is None:
            with torch.no_grad():
                self._folded = self.fold()
        return self._folded

    def train(self, mode: bool = True) -> Self:
        self._folded = None
        return super().train(mode)

    def _load_from_state_dict(self, *arguments: Any) -> None:
        self._folded = None
        super()._load_from_state_dict(*arguments)


def _axis(size: int = 1, stride: int = 1, padding: Any = 0, dilation: int = 1) -> dict[str, int]:
    return {"size": size, "stride": stride, "padding": padding, "dilation": dilation}


def _panels(weight: Tensor) -> np.ndarray:
    """From (outputs, inputs). torch aligns its copy to cache lines, where numpy may not."""
    padded = nn.functional.pad(weight, (0, 0, 0, -len(weight) % PANEL_WIDTH))
    return padded.unflatten(0, (-1, PANEL_WIDTH)).mT.contiguous().numpy()


class Layer:
    """A convolution of (frames, bands, channels), or by default a linear layer on the channels."""

    def __init__(self, weight: Tensor, bias: Tensor, rectify: bool = False) -> None:
        self._weights = _panels(weight), _panels(bias[:, None]).ravel(), len(bias)
        self._time, self._bands, self._rectify, self._residual = _axis(), _axis(), rectify, False

    @classmethod
    def linear(cls, layer: Any, rectify: bool = False) -> Self:
        return cls(layer.weight, layer.bias, rectify)

    @classmethod
    def convolution(cls, layer: Any, norm: Any, planes: int | None, residual: bool) -> Self:
        """With its normalisation and its ReLU. A Conv1d may read `planes` of bands, flattened."""
        weight, (scale, shift) = layer.weight, _normalisation(norm)
        *bands, time = map(_axis, layer.kernel_size, layer.stride, layer.padding, layer.dilation)
        if not bands:
            weight = weight.unflatten(1, (planes or layer.in_channels, -1))
            bands = [_axis(weight.shape[2])]
        folded = cls(scale[:, None] * weight.permute(0, 3, 2, 1).flatten(1), shift, rectify=True)
        folded._time, folded._bands, folded._residual = time, bands[0], residual
        return folded

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        return convolve(
            inputs, *self._weights, self._time, self._bands, self._rectify, self._residual
        )


def _normalisation(norm: nn.BatchNorm1d) -> tuple[Tensor, Tensor]:
    """As a scale and a shift."""
    assert norm.running_mean is not None and norm.running_var is not None
    scale = (norm.weight if norm.affine else 1) / (norm.running_var + norm.eps).sqrt()
    return scale, (norm.bias if norm.affine else 0) - scale * norm.running_mean


class FoldedTrunk:
    """A trunk, and the normalisation after it."""

    def __init__(self, trunk: ConvTrunk, norm: nn.BatchNorm1d) -> None:
        spectral = list(_convolutions(trunk.spectral or nn.Sequential()))
        self._planes = trunk.spectral[0].out_channels if trunk.spectral else None
        self._layers = [*spectral, *_convolutions(trunk.temporal, self._planes)]
        lstm = trunk.recurrent
        self._recurrent = [_Recurrence(lstm, n) for n in range(lstm.num_layers)] if lstm else []
        (scale, shift), last = (each.repeat(2) for each in _normalisation(norm)), trunk.two_frames
        self._two_frames = Layer(scale[:, None] * last.weight, scale * last.bias + shift)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """(frames, inputs) to (frames, bottleneck)."""
        hidden = features[:, :, None] if self._planes else features[:, None]
        hidden = in_turn(self._layers, hidden)
        if self._recurrent:
            hidden = np.concatenate([hidden, in_turn(self._recurrent, hidden)], 2)
        return self._two_frames(hidden).reshape(2 * len(hidden), -1)[: len(features)]


def in_turn(layers: Sequence[Callable[[np.ndarray], np.ndarray]], inputs: np.ndarray) -> np.ndarray:
    for layer in layers:
        inputs = layer(inputs)
    return inputs


def _convolutions(layers: nn.Sequential, planes: int | None = None) -> Iterator[Layer]:
    for place, layer in enumerate(layers):
        if isinstance(layer, Residual):
            yield Layer.convolution(layer[0], layer[1], None, residual=True)
        elif isinstance(layer, nn.Conv1d | nn.Conv2d):
            yield Layer.convolution(layer, layers[place + 1], planes, residual=False)


class _Recurrence:
    """One layer of a bidirectional LSTM."""

    def __init__(self, lstm: nn.LSTM, layer: int) -> None:
        ways = lstm.all_weights[2 * layer : 2 * layer + 2]
        self._ways = [(Layer(own, one + other), _panels(loop)) for own, loop, one, other in ways]

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        states = [
            lstm_states(gates(inputs)[:, 0], loop, backward)
            for (gates, loop), backward in zip(self._ways, (False, True), strict=True)
        ]
        return np.hstack(states)[:, None]
