"""The segmental head: scores every span of a frame network's bottleneck for every label."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from cascade._kernels.layers import span_scores
from cascade.networks.config import SegmentalHead
from cascade.networks.folded import Foldable, Linear, as_array

_DIRECT_SHARE = 0.25  # a frame's share of a score is small, as a segment sums several


class SpanTables(NamedTuple):
    """What each frame gives to the spans that touch it. Each has a row for every frame."""

    first: Tensor  # to the hidden layer of a span that starts with it
    last: Tensor  # to that of a span that ends with it
    inside: Tensor  # to that of a span that holds it, as a share of the mean
    direct: Tensor  # to each label's score, for a span that holds it

    def rows(self, first: int, last: int) -> "SpanTables":
        return SpanTables(*(table[first:last] for table in self))


class SpanScorer(Foldable[tuple[Linear, np.ndarray, Linear]]):
    """A hidden layer over a span's first frame, last frame, mean and length; and a frame sum.

    The layer's inputs are projected once for each frame, so a span costs only additions and the
    output layer. Unlike a frame's posterior, a score is not normalised: the segmental loss trains
    it against all other segmentations, beside a label bigram that stays fixed.

    Args:
        config: Its sizes.
        inputs: The width of the bottleneck.
        labels: The number of labels.
        stride: The frames in one step of the grid that it is trained on. Lengths within one step
            share their weights.
    """

    bigram: Tensor  # log p(label | label before), with the label before as the row

    def __init__(self, config: SegmentalHead, inputs: int, labels: int, stride: int) -> None:
        super().__init__()
        self.config, self.stride = config, stride
        self._sizes = [config.hidden] * 3 + [labels]
        self.project = nn.Linear(inputs, sum(self._sizes))
        self.by_length = nn.Parameter(torch.zeros(-(-config.max_length // stride), config.hidden))
        self.output = nn.Linear(config.hidden, labels)
        self.register_buffer("bigram", torch.zeros(labels, labels))

    def tables(self, bottleneck: Tensor) -> SpanTables:
        """Project (frames, inputs)."""
        first, last, inside, direct = self.project(bottleneck).float().split(self._sizes, 1)
        return SpanTables(first, last, inside, direct * _DIRECT_SHARE)

    def _lengths(self, frames: Tensor) -> Tensor:
        return self.by_length[((frames - 1) // self.stride).clamp(0, len(self.by_length) - 1)]

    def forward(self, tables: SpanTables, start: Tensor, end: Tensor) -> Tensor:
        """Score the spans of rows [start, end), as (spans, labels)."""
        totals = _running_sums(torch.cat([tables.inside, tables.direct], 1))
        sums = totals.index_select(0, end) - totals.index_select(0, start)
        inside, direct = sums.float().split(self._sizes[2:], 1)
        ends = tables.first.index_select(0, start) + tables.last.index_select(0, end - 1)
        hidden = ends + self._lengths(end - start) + inside / (end - start)[:, None]
        return self.output(hidden.relu()) + direct

    def fold(self) -> tuple[Linear, np.ndarray, Linear]:
        """Give the projection, the hidden layer's term for each length, and the output layer."""
        gain = torch.ones_like(self.project.bias)
        gain[-self._sizes[-1] :] = _DIRECT_SHARE
        project = Linear(gain[:, None] * self.project.weight, gain * self.project.bias)
        by_length = self.by_length.repeat_interleave(self.stride, 0)
        return project, as_array(by_length), Linear.of(self.output)

    def scores(self, bottleneck: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Give what `forward` gives once trained, by the kernels, from (frames, inputs).

        `start` and `end` are int64, and are quickest in order of start and then end.
        """
        project, by_length, output = self.folded
        return span_scores(project(bottleneck), by_length, output.panels, output.bias, start, end)

    @torch.no_grad()
    def every_span(self, tables: SpanTables, lengths: int, step: int = 1) -> Tensor:
        """Score all spans on a grid of `step` frames, for training.

        The result is (starts, lengths, labels). Entry [t, l - 1] is for the rows [step × t,
        step × (t + l)), and means nothing if that passes the last row. Sums are taken in single
        precision, so pass at most a few thousand rows.
        """
        starts = len(tables.first) // step
        frames = step * torch.arange(1, lengths + 1, device=tables.first.device)

        def at_ends(table: Tensor) -> Tensor:
            """View the row at each span's end, from a table with a row for each end."""
            return pad(table, (0, 0, 0, lengths - 1)).unfold(0, lengths, 1)[:starts].mT

        def sums(table: Tensor) -> Tensor:
            totals = _running_sums(table)[::step].float().contiguous()
            return (at_ends(totals[1:]) - totals[:starts, None]).contiguous()

        hidden = torch.addcmul(self._lengths(frames), sums(tables.inside), 1 / frames[:, None])
        hidden += tables.first[::step][:starts, None]
        hidden += at_ends(tables.last[step - 1 :: step])
        scores = sums(tables.direct).add_(self.output.bias)
        scores.flatten(0, 1).addmm_(hidden.relu_().flatten(0, 1), self.output.weight.T)
        return scores


def _running_sums(rows: Tensor) -> Tensor:
    """Sum the rows before each row, and all of them. Doubles keep long recordings exact."""
    precision = torch.float32 if rows.is_mps else torch.float64
    return pad(rows, (0, 0, 1, 0)).cumsum(0, dtype=precision)
