"""Networks that classify whole segments (Tang §5.2.3)."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn

from cascade.networks.config import SegmentConfig
from cascade.networks.folded import Foldable, Linear, in_turn
from cascade.networks.layers import hidden_layers
from cascade.networks.paper import CEPSTRA, WINDOW, PaperCnn, cepstra
from cascade.networks.streams import Frames

_LENGTHS = 21  # indicators for 0 to 20 frames; longer segments share the last
_LENGTH_ROWS = torch.eye(_LENGTHS)
_PARTS = 5
_BATCH = 2048  # spans


class SegmentNetwork(Foldable[list[Linear]]):
    """The shallow network that scores lattice spans: a class per label, and one for "no phone"."""

    def __init__(self, config: SegmentConfig, widths: Mapping[str, int], labels: int) -> None:
        super().__init__()
        self.config, self.classes = config, labels + 1
        self._window_size = WINDOW * widths["acoustics"] if config.kind == "paper" else 0
        sizes = [CEPSTRA if self._as_cepstra(name) else widths[name] for name in config.streams]
        self._size = self._window_size + _PARTS * sum(sizes) + _LENGTHS
        self.layers = hidden_layers(self._size, config.student, 1, 0.0)
        self.layers.append(nn.Linear(config.student, self.classes))

    def _as_cepstra(self, stream: str) -> bool:
        return self.config.kind == "paper" and stream == "acoustics"

    def inputs(self, frames: Frames, start: Tensor, end: Tensor) -> Tensor:
        """Each span's means over parts in the ratio 3-4-3 and over both boundaries; its length."""
        length = end - start
        outer = ((3 * length + 5) // 10).clamp(min=1)
        inner = outer.minimum((length - 1) // 2)
        lows = torch.stack([start, start + inner, end - outer, start - 2, end - 2], 1).ravel()
        highs = torch.stack([start + outer, end - inner, end, start + 2, end + 2], 1).ravel()
        parts = []
        if self._window_size:
            around = range(-(WINDOW // 2), WINDOW // 2 + 1)
            parts.append(frames.window("acoustics", start + length // 2, around))
        for name in self.config.streams:
            means = frames.mean(name, lows, highs, bounded=True)
            parts.append((cepstra(means) if self._as_cepstra(name) else means).view(len(start), -1))
        parts.append(_LENGTH_ROWS.index_select(0, length.clamp(max=_LENGTHS - 1)))
        return torch.cat(parts, 1)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.layers(inputs)

    def fold(self) -> list[Linear]:
        return [Linear.of(self.layers[0], relu=True), Linear.of(self.layers[-1])]

    def log_probs(self, frames: Frames, start: Tensor, end: Tensor) -> Tensor:
        """(spans, classes)."""
        batches = zip(start.split(_BATCH), end.split(_BATCH), strict=True)
        inputs = (self.inputs(frames, *batch).numpy() for batch in batches)
        logits = np.vstack([in_turn(self.folded, each) for each in inputs])
        return torch.from_numpy(logits).log_softmax(1)

    def teacher(self) -> nn.Module:
        """A new deep classifier on the same inputs."""
        config = self.config
        if config.kind == "paper":
            body: nn.Module = _WindowedCnn(self._window_size, self._size, config)
        else:
            body = hidden_layers(self._size, config.width, 3, config.dropout)
        return nn.Sequential(body, nn.Linear(config.width, self.classes))


class _WindowedCnn(nn.Module):
    def __init__(self, window_size: int, size: int, config: SegmentConfig) -> None:
        super().__init__()
        self._sizes = [window_size, size - window_size]
        self.cnn = PaperCnn(window_size // WINDOW, self._sizes[1], config.planes, config.width)

    def forward(self, inputs: Tensor) -> Tensor:
        window, segmental = inputs.split(self._sizes, 1)
        return self.cnn(window.unflatten(1, (WINDOW, -1)), segmental)
