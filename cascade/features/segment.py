"""The segment network's view of an edge (Tang §5.2.3)."""

import torch
from pydantic import Field
from torch import Tensor, nn

from cascade.features.base import Context, MissingInputError
from cascade.features.edges import Edges
from cascade.features.lexicalised import Lexicalised
from cascade.networks.streams import to_unit_range

_LEAST_LOG_PROB = -12.0


class SegmentScores(Lexicalised):
    """All the network's log-probabilities by label, and one shared weight on the label's own."""

    class Options(Lexicalised.Options):
        weight: float = Field(1.0, description="the starting weight of the label's own score")
        bounded: bool = Field(True, description="map log-probabilities to [0, 1]")

    reads_streams = ("segment",)

    def __init__(self, options: Options, context: Context) -> None:
        context.require_phones()
        if "segment" not in context.encoders:
            raise MissingInputError(
                "this needs segment_network, which serves from the second level on"
            )
        network = context.encoders["segment"].network
        super().__init__(options, context, network.classes)
        self._log_probs = network.log_probs
        self.own_weight = nn.Parameter(torch.tensor(options.weight))

    def forward(self, edges: Edges) -> Tensor:
        start, end, index = edges.spans
        log_probs = self._log_probs(edges.frames, start, end)
        own = log_probs[index, edges.label].clamp(min=_LEAST_LOG_PROB)
        inputs = to_unit_range(log_probs) if self.options.bounded else log_probs
        return self.own_weight * own + self.products(inputs, index, edges)
