"""The state features of Walles's segmental CRFs (§4.4, §4.5 and §3.9)."""

from typing import Literal

import torch
from pydantic import Field
from torch import Tensor

from cascade.errors import CascadeError
from cascade.features.base import Context
from cascade.features.edges import Edges, distinct_spans
from cascade.features.first_pass import FirstPass
from cascade.features.lexicalised import Lexicalised
from cascade.networks.streams import Frames


class Parts(Lexicalised):
    """Means over equal parts of a segment, whole frames at and between its ends, and its length.

    With `order: 2`, once for the edge's own segment and once for the one before, this is the
    transition factor of the L²-SCRF.
    """

    class Options(Lexicalised.Options):
        parts: int = Field(3, ge=0, le=16, description="equal parts to average `stream` over")
        stream: str = Field("acoustics", description="the stream to average")
        inner_frames: int = Field(
            0,
            ge=0,
            le=16,
            description="evenly spaced frames to read between the first and the last",
        )
        frame_stream: str = Field("deltas", description="the stream to read whole frames from")
        log_length: bool = Field(True, description="add the log of the length")
        hidden: int = Field(0, ge=0, description="tanh units in a hidden layer under the weights")
        segment: Literal["own", "before"] = Field(
            "own",
            description="with `before` and `order: 2`, it reads the previous segment: the L²-SCRF",
        )

    def __init__(self, options: Options, context: Context) -> None:
        size = options.parts * context.width(options.stream) + options.log_length
        size += (options.inner_frames + 2) * context.width(options.frame_stream)
        super().__init__(options, context, size, options.hidden)
        self.reads_streams = options.stream, options.frame_stream
        self.reads_segment_before = options.segment == "before"
        if self.reads_segment_before and self.order < 2:
            raise CascadeError("the segment before is known only with `order: 2` or more; set it")

    def _inputs(self, frames: Frames, start: Tensor, end: Tensor) -> Tensor:
        options, first, length = self.options, start[:, None], (end - start).clamp_(min=1)[:, None]
        steps = torch.arange(options.inner_frames + 2)
        rows = first + (2 * steps * (length - 1) + steps[-1]) // (2 * steps[-1])
        inputs = [frames.stream(options.frame_stream, True).index_select(0, rows.ravel())]
        if options.parts:
            cuts = torch.arange(options.parts + 1) * length
            low, high = first + cuts[:, :-1] // options.parts, first - -cuts[:, 1:] // options.parts
            inputs.append(frames.mean(options.stream, low.ravel(), high.ravel(), True))
        if options.log_length:
            inputs.append(length.log() - 2)  # about centred, for phones at 100 frames a second
        return torch.cat([part.view(len(start), -1) for part in inputs], 1)

    def forward(self, edges: Edges) -> Tensor:
        if not self.reads_segment_before:
            start, end, index = edges.spans
            return self.products(self._inputs(edges.frames, start, end), index, edges)
        low = edges.start - edges.length_before.clamp(min=1)
        start, end, index = distinct_spans(edges.frames, low, edges.start)
        scores = self.products(self._inputs(edges.frames, start, end), index, edges)
        return scores * (edges.length_before > 0)

    def add_to(self, first_pass: FirstPass) -> None:
        inputs = self.hidden_layer(self._inputs(first_pass.frames, *first_pass.every_span()))
        first_pass.add_spans(inputs @ self.first_order_weight().T)
