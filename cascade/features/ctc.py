"""The family that scores a segment, or a word, under a CTC model."""

from typing import Literal, NamedTuple, Self

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from cascade._kernels.ctc_spans import every_span, spelt_spans
from cascade.errors import CascadeError
from cascade.features.base import Context
from cascade.features.edges import Edges
from cascade.features.first_pass import FirstPass
from cascade.features.scores import Weighted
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


class Ctc(Weighted):
    """The log-probability that a CTC model's rows within the segment say its label, once.

    The rows hold any blanks, the label one or more times, and any blanks again. So a segment's
    boundaries may lie anywhere between its spike and its neighbours'. Each row of a pause holds the
    blank or that silence label, so pauses tile a run of blanks of any length at no cost.

    Two like labels need a blank between them, and a segment does not know its neighbours' labels.
    So an alignment that puts the label next to a row outside, where that same label is the
    likeliest, pays for that row to take its second choice. One spike then never passes for two,
    and with `alignments: best` the best path says just what greedy decoding does.

    Among a word level's `features`, it scores the word's whole spelling over the word's rows.
    """

    class Options(Weighted.Options):
        stream: str = Field("ctc", description="a stream that has a blank")
        alignments: Literal["best", "all"] = Field(
            "best", description="whether to take the best one within the segment, or their sum"
        )

    def __init__(self, options: Options, context: Context) -> None:
        super().__init__(options, context)
        context.width(options.stream)
        if (labels := context.ctc_labels(options.stream)) is None:
            raise CascadeError(
                f"the stream '{options.stream}' has no blank; name a CTC model's as `stream`, or "
                "use the feature `posterior`"
            )
        self.reads_streams, self._silent = [options.stream], labels.is_silence
        self._total, self._of_words = options.alignments == "all", bool(context.dictionaries)

    def value(self, edges: Edges) -> Tensor:
        if self._of_words and not edges.spelt:
            raise CascadeError("`ctc` needs words' spellings; set `words.search: first_pass`")
        rows, touching, first = _ModelRows.of(edges.frames, self.options.stream, self._silent)
        strings = edges.spelt[0] if self._of_words else edges.label.numpy()[:, None]
        scores = spelt_spans(
            rows, touching, self._silent.view(np.uint8),
            first[edges.start.numpy()], first[edges.end.numpy()],
            np.ascontiguousarray(strings, np.int64), self._total, LEAST_LOG_POSTERIOR,
        )  # fmt: skip
        return torch.from_numpy(scores)

    def add_to(self, first_pass: FirstPass) -> None:
        rows, touching, first = _ModelRows.of(first_pass.frames, self.options.stream, self._silent)
        spans = every_span(
            rows, touching, self._silent.view(np.uint8), first[MARGIN:-MARGIN],
            self.context.max_length, self._total, LEAST_LOG_POSTERIOR,
        )  # fmt: skip
        first_pass.add_spans(self.weight * torch.from_numpy(spans))
