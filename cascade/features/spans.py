"""The scores of the frame network's segmental head, as a family."""

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from cascade.features.base import Context, MissingInputError
from cascade.features.edges import Edges
from cascade.features.first_pass import FirstPass
from cascade.features.scores import Weighted
from cascade.networks.streams import MARGIN


class Segmental(Weighted):
    """The score that the network learned to give the span and its label, by the segmental loss."""

    class Options(Weighted.Options):
        bigram: float = Field(
            0.0, description="share to add of the label bigram that it was trained beside"
        )
        reward: float = Field(
            0.0, description="for a segment of speech, as a best path is one of many alignments"
        )

    STREAM = "bottleneck"
    reads_lm = False

    def __init__(self, options: Options, context: Context) -> None:
        super().__init__(options, context)
        giver = next(each for each in context.encoders.values() if self.STREAM in each.streams)
        scorer = getattr(getattr(giver, "network", None), "spans", None)
        if scorer is None:
            raise MissingInputError(
                "this needs a segmental head; set `segmental: {}` on the network that gives the "
                "stream `bottleneck`"
            )
        # In a tuple, its weights stay the encoder's, and the level neither trains nor stores them.
        self._scorer, self.order = (scorer,), 2 if options.bigram else 1
        self._rewards = options.reward * ~context.is_silence

    @torch.no_grad()
    def value(self, edges: Edges) -> Tensor:
        (scorer,), (start, end, index) = self._scorer, edges.spans
        spans = scorer.scores(edges.frames.stream("bottleneck").numpy(), start.numpy(), end.numpy())
        scores = torch.from_numpy(spans).take(index * spans.shape[1] + edges.label)
        scores += self._rewards.take(edges.label)
        if self.options.bigram:
            before = edges.history[:, 0]
            scores += self.options.bigram * scorer.bigram[before, edges.label] * (before >= 0)
        return scores

    def add_to(self, first_pass: FirstPass) -> None:
        (scorer,), frames, lengths = self._scorer, first_pass.frames, len(first_pass.by_length)
        start = np.arange(MARGIN, MARGIN + frames.num_frames)
        end = np.minimum(start[:, None] + np.arange(1, lengths + 1), start[-1] + 1)
        rows = frames.stream("bottleneck").numpy()
        spans = scorer.scores(rows, start.repeat(lengths), end.ravel())
        first_pass.add_spans(torch.from_numpy(spans), self.weight)
        first_pass.by_length += self.weight * self._rewards
        if self.options.bigram:
            first_pass.add_transitions(self.weight * self.options.bigram * scorer.bigram)
