"""The frame network's trunks in folded layers. Each mirrors its trunk's `forward`.

Each takes one utterance from (frames, inputs) to (frames, bottleneck), and includes the
normalisation that follows the trunk. benchmarks/networks.py times them beside torch and ONNX
Runtime.
"""

from typing import Any

import numpy as np
from torch import nn

from cascade._kernels.layers import attend, gated_convolution
from cascade.networks.conformer import HEAD_SIZE, SLOPES, ConformerTrunk
from cascade.networks.conv import ConvTrunk
from cascade.networks.folded import (
    Convolution,
    LayerNorm,
    Linear,
    Lstm,
    as_array,
    in_turn,
    scale_and_shift,
)
from cascade.networks.layers import Residual


class FoldedConvTrunk:
    """A trunk of convolutions."""

    def __init__(self, trunk: ConvTrunk, norm: nn.BatchNorm1d) -> None:
        self._planes: Any = trunk.spectral[0].out_channels if trunk.spectral else None
        self._layers = _convolutions(trunk.spectral) + _convolutions(trunk.temporal, self._planes)
        self._recurrent = Lstm(trunk.recurrent) if trunk.recurrent else None
        self._two_frames = _two_frames(trunk.two_frames, norm)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        image = features[:, :, None] if self._planes else features[:, None]
        hidden = in_turn(self._layers, image)[:, 0]
        if self._recurrent:
            hidden = np.hstack([hidden, self._recurrent(hidden)])
        return self._two_frames(hidden).reshape(2 * len(hidden), -1)[: len(features)]


class FoldedConformer:
    """A Conformer trunk."""

    def __init__(self, trunk: ConformerTrunk, norm: nn.BatchNorm1d) -> None:
        *blocks, last_norm = trunk.blocks
        self._spectral = _convolutions(trunk.spectral)
        self._slow: list[Any] = [Linear.of(trunk.down), *map(_Block, blocks), LayerNorm(last_norm)]
        self._recurrent = Lstm(trunk.recurrent) if trunk.recurrent else None
        self._up, self._around = Linear.of(trunk.up), Linear.of(trunk.around, silu=True)
        self._two_frames = _two_frames(trunk.two_frames, norm)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        frames, steps = len(features), -(-len(features) // 4)
        image = np.zeros((4 * steps, features.shape[1], 1), np.float32)
        image[:frames, :, 0] = features
        fast = in_turn(self._spectral, image).reshape(2 * steps, -1)
        slow = in_turn(self._slow, fast.reshape(steps, -1))
        if self._recurrent:
            states = self._recurrent(slow)
            slow[:, : states.shape[1]] += states
        hidden = self._around(fast, added=self._up(slow))
        return self._two_frames(hidden).reshape(4 * steps, -1)[:frames]


class _Block:
    """A Conformer block, on (steps, width)."""

    def __init__(self, block: Any) -> None:
        self._gates = LayerNorm(block.gates[0]), Linear.of(block.gates[1])
        scale, shift = scale_and_shift(block.convolution[1])
        self._filters = as_array(scale * block.convolution[0].weight[:, 0, 0].T), as_array(shift)
        self._convolved, self._attended = Linear.of(block.convolved), Linear.of(block.attended)

        norm, projection = block.queries
        gain = projection.bias.new_ones(len(projection.bias))
        gain[: len(gain) // 3] = HEAD_SIZE**-0.5  # the kernel takes its queries scaled
        scaled = Linear(gain[:, None] * projection.weight, gain * projection.bias)
        self._queries, self._slopes = (LayerNorm(norm), scaled), np.array(SLOPES, np.float32)

        norm, widen, _, narrow = block.feed_forward
        self._widen = LayerNorm(norm), Linear.of(widen, silu=True)
        self._narrow = Linear.of(narrow)

    def __call__(self, hidden: np.ndarray) -> np.ndarray:
        filtered = gated_convolution(in_turn(self._gates, hidden), *self._filters)
        hidden = self._convolved(filtered, added=hidden)
        parts = in_turn(self._queries, hidden).reshape(len(hidden), 3, len(SLOPES), HEAD_SIZE)
        hidden = self._attended(attend(parts, self._slopes), added=hidden)
        return self._narrow(in_turn(self._widen, hidden), added=hidden)


def _convolutions(layers: nn.Sequential | None, planes: int | None = None) -> list[Convolution]:
    found, listed = [], list(layers or ())
    for place, layer in enumerate(listed):
        if isinstance(layer, Residual):
            found.append(Convolution(layer[0], layer[1], None, residual=True))
        elif isinstance(layer, nn.Conv1d | nn.Conv2d):
            found.append(Convolution(layer, listed[place + 1], planes, residual=False))
    return found


def _two_frames(layer: nn.Linear, norm: nn.BatchNorm1d) -> Linear:
    """Fold a trunk's last layer, whose outputs are two frames of the bottleneck."""
    scale, shift = (each.repeat(2) for each in scale_and_shift(norm))
    return Linear(scale[:, None] * layer.weight, scale * layer.bias + shift)
