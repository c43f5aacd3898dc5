"""Scores edges, or all segments, under a CTC stream. The family `ctc` explains the scores."""

from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from cascade._kernels.ctc_spans import every_span, spelt_spans
from cascade.features.edges import Edges
from cascade.networks.ctc import BLANK, holds_row
from cascade.networks.streams import LEAST_LOG_POSTERIOR, MARGIN, Frames


class _ModelRows(NamedTuple):
    """A CTC stream as the kernels read it, with each of the model's rows once."""

    log_posteriors: np.ndarray  # (R, labels + 1), with the blank last
    touching: np.ndarray  # (R, labels): what a segment pays to say its label right beside this row
    first: np.ndarray  # by row of the `Frames`, the first of these rows from there on

    @classmethod
    def of(cls, frames: Frames, stream: str, silent: np.ndarray) -> Self:
        values = frames.stream(stream).numpy()
        margin = np.concatenate(
            [np.pad(np.zeros(each.num_frames, bool), MARGIN, constant_values=True)
             for each in frames.utterances]
        )  # fmt: skip
        kept = holds_row(values) | margin
        rows = np.ascontiguousarray(values[kept, : BLANK + 1])
        runner_up = np.partition(rows, -2, axis=1)[:, -2:-1]
        touching = np.minimum(runner_up - rows[:, :-1], 0)
        touching[margin[kept]] = touching[:, silent] = 0
        return cls(rows, touching, np.append(0, np.cumsum(kept)))


class CtcScores(NamedTuple):
    stream: str
    silent: np.ndarray  # by label
    total: bool = False  # whether a segment's alignments are summed, or the best one is taken

    def of_edges(self, edges: Edges, strings: np.ndarray | None = None) -> Tensor:
        """Score each edge as saying its label, or its row of `strings`, padded with -1."""
        rows, touching, first = _ModelRows.of(edges.frames, self.stream, self.silent)
        strings = edges.label.numpy()[:, None] if strings is None else strings
        scores = spelt_spans(
            rows, touching, self.silent.view(np.uint8),
            first[edges.start.numpy()], first[edges.end.numpy()],
            np.ascontiguousarray(strings, np.int64), self.total, LEAST_LOG_POSTERIOR,
        )  # fmt: skip
        return torch.from_numpy(scores)

    def of_every_span(self, frames: Frames, max_length: int) -> Tensor:
        """Score one utterance's segments: (frames, lengths, labels)."""
        rows, touching, first = _ModelRows.of(frames, self.stream, self.silent)
        spans = every_span(
            rows, touching, self.silent.view(np.uint8), first[MARGIN:-MARGIN], max_length,
            self.total, LEAST_LOG_POSTERIOR,
        )  # fmt: skip
        return torch.from_numpy(spans)
