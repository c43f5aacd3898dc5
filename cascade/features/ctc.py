"""The family that scores a segment, or a word, under a CTC model."""

from typing import Literal

from pydantic import Field
from torch import Tensor

from cascade.errors import CascadeError
from cascade.features.base import Context
from cascade.features.ctc_scores import CtcScores
from cascade.features.edges import Edges
from cascade.features.first_pass import FirstPass
from cascade.features.scores import Weighted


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
                f"the stream '{options.stream}' has no blank; name a CTC model's as `stream`, give "
                "one's as data.posteriors, or use the feature `posterior`"
            )
        self.reads_streams, self._of_words = [options.stream], bool(context.dictionaries)
        self._scores = CtcScores(options.stream, labels.is_silence, options.alignments == "all")

    def value(self, edges: Edges) -> Tensor:
        if self._of_words and not edges.spelt:
            raise CascadeError("`ctc` needs words' spellings; set `words.search: first_pass`")
        return self._scores.of_edges(edges, edges.spelt[0] if self._of_words else None)

    def add_to(self, first_pass: FirstPass) -> None:
        spans = self._scores.of_every_span(first_pass.frames, self.context.max_length)
        first_pass.add_spans(spans, self.weight)
