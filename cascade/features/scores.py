"""Families that weigh another model's log score for the edge."""

from typing import Any

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from cascade._kernels.span_scores import sums_of_thirds
from cascade.errors import CascadeError
from cascade.features.base import Context, Feature
from cascade.features.ctc_scores import CtcScores
from cascade.features.edges import Edges
from cascade.features.first_pass import FirstPass
from cascade.networks.streams import MARGIN
from cascade.networks.targets import STATES, state_start


class Weighted(Feature):
    """One weight on `value`."""

    class Options(Feature.Options):
        weight: float = Field(1.0, description="the starting weight")

    STREAM: str | None = None

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        self.reads_streams = [self.STREAM] if self.STREAM else []
        for stream in self.reads_streams:
            context.require_phones()
            context.width(stream)
        self.weight = nn.Parameter(torch.tensor(options.weight))

    def value(self, edges: Edges) -> Tensor:
        raise NotImplementedError

    def forward(self, edges: Edges) -> Tensor:
        return self.weight * self.value(edges)


class Previous(Weighted):
    """The edge's score at the level before: the paper's lattice score."""

    def value(self, edges: Edges) -> Tensor:
        return edges.previous


class LanguageModel(Weighted):
    """The label's log-probability under the level's n-gram model."""

    order = 2

    def value(self, edges: Edges) -> Tensor:
        return edges.lm

    def add_to(self, first_pass: FirstPass) -> None:
        """Nothing: the search composes with the model as it goes."""


class Posterior(Weighted):
    """The label's frame log-posterior, summed over the segment as a hybrid decoder does.

    On a CTC model's stream, it is the family `ctc` with its best alignment.
    """

    class Options(Weighted.Options):
        stream: str = Field("frame", description="any stream with a column for each label")

    def __init__(self, options: Options, context: Context) -> None:
        self.STREAM = options.stream
        super().__init__(options, context)
        is_ctc = context.ctc_labels(options.stream) is not None
        self._ctc = CtcScores(options.stream, context.labels.is_silence) if is_ctc else None
        if not is_ctc and context.width(options.stream) != context.num_labels:
            raise CascadeError(f"'{options.stream}' has no column for each label; name another")

    def value(self, edges: Edges) -> Tensor:
        if self._ctc:
            return self._ctc.of_edges(edges)
        return edges.frames.sum(self.options.stream, edges.start, edges.end, edges.label)

    def add_to(self, first_pass: FirstPass) -> None:
        if self._ctc:
            spans = self._ctc.of_every_span(first_pass.frames, self.context.max_length)
            first_pass.add_spans(spans, self.weight)
            return
        values = first_pass.frames.stream(self.options.stream)[MARGIN:-MARGIN]
        first_pass.table("sum").add_(self.weight * values)


class States(Weighted):
    """The log-posterior of the label's first, middle and last third, summed over those thirds."""

    class Options(Weighted.Options):
        mean: bool = Field(False, description="divide by the length, and give a pause 0")

    STREAM = "states"

    def value(self, edges: Edges) -> Tensor:
        bounds = [state_start(edges.start, edges.end, state) for state in range(STATES + 1)]
        columns = [state * self.context.num_labels + edges.label for state in range(STATES)]
        sums = map(edges.frames.sum, ["states"] * STATES, bounds, bounds[1:], columns)
        total = torch.stack(list(sums)).sum(0)
        if self.options.mean:
            return total / (edges.end - edges.start) * ~self.context.is_silence.take(edges.label)
        return total

    def add_to(self, first_pass: FirstPass) -> None:
        frames, (lengths, labels) = first_pass.frames.num_frames, first_pass.by_length.shape
        totals = first_pass.frames.totals("states")[MARGIN:].view(-1, STATES, labels).numpy()
        length = np.arange(1, lengths + 1)
        ends = np.stack([state_start(0 * length, length, 1 + n) for n in range(STATES)], 1)
        factors = np.ones((lengths, labels), np.float32)
        if self.options.mean:
            factors *= ~self.context.labels.is_silence / length[:, None]
        spans = sums_of_thirds(totals, frames, ends, factors)
        first_pass.add_spans(torch.from_numpy(spans), self.weight)


class Neighbours(Weighted):
    """How well the frames on each side of the segment's start predict the label on the other."""

    class Options(Weighted.Options):
        reach: int = Field(3, ge=1, le=MARGIN, description="frames on either side")

    STREAM = "neighbours"
    order, reads_lm = 2, False

    def value(self, edges: Edges) -> Tensor:
        start, label, before = edges.start, edges.label, edges.history[:, 0]
        ahead = self.context.num_labels + 1 + label + 1
        total = edges.frames.sum("neighbours", start, start + self.options.reach, before + 1)
        behind = edges.frames.sum("neighbours", start - self.options.reach, start, ahead)
        total += behind * (before >= 0)
        same_pause = (label == before) & self.context.is_silence.take(label)
        return total.masked_fill_(same_pause, 0) / self.options.reach

    def add_to(self, first_pass: FirstPass) -> None:
        frames, labels, reach = first_pass.frames, self.context.num_labels, self.options.reach
        start = torch.arange(frames.num_frames) + MARGIN
        before = frames.mean("neighbours", start, start + reach)[:, : labels + 1] * self.weight
        ahead = frames.mean("neighbours", start - reach, start)[:, labels + 2 :] * self.weight
        first_pass.table("first")[0].add_(before[0, 0])
        pairs = before[:, 1:, None] + ahead[:, None]
        for pause in self.context.silence:  # the tiles of one pause have no boundary
            pairs[:, pause, pause] = 0
        first_pass.add_transitions(pairs)
