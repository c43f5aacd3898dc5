"""Trained layers in the form that the kernels run, for decoding on the CPU.

To fold a layer is to lay out its weights for the kernels, with any normalisation after it
multiplied in. It then gives what torch gives in `eval` mode, but for rounding.
"""

from collections.abc import Callable, Sequence
from typing import Any, Generic, Self, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from cascade._kernels.layers import PANEL_WIDTH, convolve, layer_norm, lstm_states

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


def as_array(weights: Tensor) -> np.ndarray:
    """Give weights in one piece of the CPU's memory."""
    return weights.detach().cpu().contiguous().numpy()


def _panels(weight: Tensor) -> np.ndarray:
    """From (outputs, inputs). torch aligns its copy to cache lines, where numpy may not."""
    padded = nn.functional.pad(weight, (0, 0, 0, -len(weight) % PANEL_WIDTH))
    return as_array(padded.unflatten(0, (-1, PANEL_WIDTH)).mT)


def _axis(size: int = 1, stride: int = 1, padding: Any = 0, dilation: int = 1) -> dict[str, int]:
    return {"size": size, "stride": stride, "padding": padding, "dilation": dilation}


def scale_and_shift(norm: nn.BatchNorm1d) -> tuple[Tensor, Tensor]:
    """Give what a batch normalisation multiplies each channel by, and what it then adds."""
    assert norm.running_mean is not None and norm.running_var is not None
    scale = (norm.weight if norm.affine else 1) / (norm.running_var + norm.eps).sqrt()
    return scale, (norm.bias if norm.affine else 0) - scale * norm.running_mean


class Linear:
    """A linear layer on (rows, inputs), with a ReLU or a SiLU after it if asked."""

    def __init__(
        self, weight: Tensor, bias: Tensor, relu: bool = False, silu: bool = False
    ) -> None:
        self.panels, self.bias = _panels(weight), _panels(bias[:, None]).ravel()
        self._outputs, self._relu, self._silu = len(bias), relu, silu

    @classmethod
    def of(cls, layer: Any, relu: bool = False, silu: bool = False) -> Self:
        """Fold an `nn.Linear`."""
        return cls(layer.weight, layer.bias, relu, silu)

    def __call__(self, rows: np.ndarray, added: np.ndarray | None = None) -> np.ndarray:
        """Give (rows, outputs). `added` is as large, and comes after a ReLU or before a SiLU."""
        return self.slide(rows[:, None], _axis(), _axis(), added)[:, 0]

    def slide(
        self, image: np.ndarray, time: dict[str, int], bands: dict[str, int], added: Any
    ) -> np.ndarray:
        """Take each window of (frames, bands, channels) as a row."""
        weights, flat = (self.panels, self.bias), None if added is None else added.ravel()
        return convolve(image, *weights, self._outputs, time, bands, self._relu, flat, self._silu)


class FoldableLinear(Foldable[Linear], nn.Linear):
    """An `nn.Linear` that decoding runs by itself."""

    def fold(self) -> Linear:
        return Linear.of(self)


class Convolution:
    """A convolution of (frames, bands, channels), with its normalisation and its ReLU.

    A Conv1d may read `planes` of bands, flattened. With `residual`, the inputs are added last.
    """

    def __init__(self, layer: Any, norm: Any, planes: int | None, residual: bool) -> None:
        weight, (scale, shift) = layer.weight, scale_and_shift(norm)
        *bands, time = map(_axis, layer.kernel_size, layer.stride, layer.padding, layer.dilation)
        if not bands:
            weight = weight.unflatten(1, (planes or layer.in_channels, -1))
            bands = [_axis(weight.shape[2])]
        weight = scale[:, None] * weight.permute(0, 3, 2, 1).flatten(1)
        self._linear, self._residual = Linear(weight, shift, relu=True), residual
        self._axes = time, bands[0]

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return self._linear.slide(image, *self._axes, image if self._residual else None)


class LayerNorm:
    """A layer normalisation of (rows, channels)."""

    def __init__(self, norm: Any) -> None:
        self._settings = as_array(norm.weight), as_array(norm.bias), norm.eps

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return layer_norm(rows, *self._settings)


class Lstm:
    """A bidirectional LSTM of any depth, on (steps, inputs)."""

    def __init__(self, lstm: nn.LSTM) -> None:
        weights: Any = lstm.all_weights
        ways = [(Linear(own, one + other), _panels(loop)) for own, loop, one, other in weights]
        self._layers = list(zip(ways[::2], ways[1::2], strict=True))

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        for layer in self._layers:
            ways = zip(layer, (False, True), strict=True)
            rows = np.hstack([lstm_states(gates(rows), loop, back) for (gates, loop), back in ways])
        return rows


def in_turn(layers: Sequence[Callable[[np.ndarray], np.ndarray]], inputs: np.ndarray) -> np.ndarray:
    """Pass `inputs` through each layer."""
    for layer in layers:
        inputs = layer(inputs)
    return inputs
