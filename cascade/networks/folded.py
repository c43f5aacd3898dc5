"""Trained layers in the form that the kernels run, for decoding on the CPU.

torch compiles a convolution or an LSTM anew for each length of input, which takes longer than
running it on an utterance. These give what its layers give in `eval` mode, but for rounding.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from typing import Any, Generic, Self, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from cascade._kernels.layers import PANEL_WIDTH, convolve, lstm_states
from cascade.networks.conformer import ConformerTrunk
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


class FoldedConformer:
    """A Conformer trunk whose costly layers are the kernels', and the normalisation after it."""

    def __init__(self, trunk: ConformerTrunk, norm: nn.BatchNorm1d) -> None:
        folded: Any = deepcopy(trunk).eval().requires_grad_(False)
        self._trunk, self._normalisation = folded, _normalisation(norm)
        for parent in list(folded.modules()):
            for name, child in parent.named_children():
                if isinstance(child, nn.Linear):
                    setattr(parent, name, _KernelLinear(child))
                elif name == "convolution":
                    setattr(parent, name, _ShiftedSums(*child[:2]))
        if trunk.spectral:
            folded.spectral = _KernelImage(list(_convolutions(trunk.spectral)))
        if trunk.recurrent:
            folded.recurrent = _KernelLstm(trunk.recurrent)

    @torch.inference_mode()
    def __call__(self, features: np.ndarray) -> np.ndarray:
        """(frames, inputs) to (frames, bottleneck)."""
        scale, shift = self._normalisation
        return (scale * self._trunk(torch.from_numpy(features[None]))[0] + shift).numpy()


class _KernelLinear(nn.Module):
    def __init__(self, linear: nn.Linear) -> None:
        super().__init__()
        self._layer = Layer.linear(linear)

    def forward(self, rows: Tensor) -> Tensor:
        """(1, steps, inputs) to (1, steps, outputs)."""
        return torch.from_numpy(self._layer(rows[0, :, None].contiguous().numpy())[None, :, 0])


class _KernelImage(nn.Module):
    def __init__(self, layers: Sequence[Layer]) -> None:
        super().__init__()
        self._layers = layers

    def forward(self, image: Tensor) -> Tensor:
        """(1, channels, bands, frames), both ways."""
        rows = in_turn(self._layers, image[0].permute(2, 1, 0).contiguous().numpy())
        return torch.from_numpy(rows).permute(2, 1, 0)[None]


class _KernelLstm(nn.Module):
    def __init__(self, lstm: nn.LSTM) -> None:
        super().__init__()
        self._layers = [_Recurrence(lstm, n) for n in range(lstm.num_layers)]

    def forward(self, rows: Tensor) -> tuple[Tensor]:
        """(1, steps, inputs) to (1, steps, outputs), in a tuple as torch's is."""
        states = in_turn(self._layers, rows[0, :, None].contiguous().numpy())
        return (torch.from_numpy(states[None, :, 0]),)


class _ShiftedSums(nn.Module):
    """A convolution of each channel alone, with its normalisation and its SiLU."""

    def __init__(self, convolution: nn.Conv2d, norm: nn.BatchNorm1d) -> None:
        super().__init__()
        scale, self._shift = _normalisation(norm)
        self._taps = (scale * convolution.weight[:, 0, 0].T).contiguous()

    def forward(self, row: Tensor) -> Tensor:
        """(1, channels, 1, steps), both ways."""
        steps, reach = row.shape[3], len(self._taps) // 2
        padded = nn.functional.pad(row[0, :, 0].T, (0, 0, reach, reach))
        total = self._shift.repeat(steps, 1)
        for offset, tap in enumerate(self._taps):
            total.addcmul_(padded[offset : offset + steps], tap)
        return nn.functional.silu(total, inplace=True).T[None, :, None]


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
