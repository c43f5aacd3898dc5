"""Families that are linear in a stream's frames (Tang §5.1.2)."""

import torch
from pydantic import Field
from torch import Tensor

from cascade.features.base import Context
from cascade.features.edges import Edges
from cascade.features.first_pass import FirstPass
from cascade.features.lexicalised import Lexicalised
from cascade.networks.streams import MARGIN, Frames

_REACH = 3  # frames on either side of a boundary


class _FrameFeature(Lexicalised):
    class Options(Lexicalised.Options):
        stream: str = Field("frame", description="the stream to read")
        bounded: bool = Field(True, description="map log-probabilities to [0, 1]")

    # The parts of the input, each as a first-pass table and the offset at which it reads.
    TAPS: tuple[tuple[str, int], ...]

    def __init__(self, options: Options, context: Context) -> None:
        super().__init__(options, context, len(self.TAPS) * context.width(options.stream))
        self.reads_streams = [options.stream]

    def forward(self, edges: Edges) -> Tensor:
        start, end, index = edges.spans
        return self.products(self._inputs(edges, start, end), index, edges)

    def _inputs(self, edges: Edges, start: Tensor, end: Tensor) -> Tensor:
        length = end - start
        rows = {
            "first": start,
            "last": end - 1,
            "early": start + length // 6,
            "middle": start + length // 2,
            "late": start + 5 * length // 6,
        }
        wanted = torch.stack([rows[table] + offset for table, offset in self.TAPS], 1)
        values = edges.frames.stream(self.options.stream, self.options.bounded)
        return values.index_select(0, wanted.ravel()).view(len(start), -1)

    def add_to(self, first_pass: FirstPass) -> None:
        values = first_pass.frames.stream(self.options.stream, self.options.bounded)
        weights = self.first_order_weight().T.split(values.shape[1])
        frames = first_pass.frames.num_frames
        tables = {name: first_pass.table(name) for name in dict(self.TAPS)}
        for (name, offset), weight in zip(self.TAPS, weights, strict=True):
            tables[name].addmm_(values.narrow(0, MARGIN + offset, frames), weight)


class Average(_FrameFeature):
    """The stream's mean over the segment."""

    TAPS = (("mean", 0),)

    def _inputs(self, edges: Edges, start: Tensor, end: Tensor) -> Tensor:
        return edges.frames.mean(self.options.stream, start, end, self.options.bounded)


class Samples(_FrameFeature):
    """The middle frame of each third of the segment."""

    TAPS = (("early", 0), ("middle", 0), ("late", 0))


class Boundary(_FrameFeature):
    """The three frames before the segment, and the three after it."""

    TAPS = (
        *(("first", -distance) for distance in range(1, _REACH + 1)),
        *(("last", distance) for distance in range(1, _REACH + 1)),
    )


class Junction(Lexicalised):
    """The frames on either side of the segment's start, by the labels that meet there."""

    class Options(_FrameFeature.Options):
        order: int = Field(2, ge=2, le=8, description="labels that choose the weights")
        reach: int = Field(_REACH, ge=1, le=MARGIN, description="frames on either side")
        hidden: int = Field(0, ge=0, description="tanh units under the weights")

    reads_lm = False

    def __init__(self, options: Options, context: Context) -> None:
        size = 2 * options.reach * context.width(options.stream)
        super().__init__(options, context, size, options.hidden)
        self.reads_streams = [options.stream]

    def _inputs(self, frames: Frames, starts: Tensor) -> Tensor:
        offsets = range(-self.options.reach, self.options.reach)
        return frames.window(self.options.stream, starts, offsets, self.options.bounded)

    def forward(self, edges: Edges) -> Tensor:
        starts, index = torch.unique_consecutive(edges.start, return_inverse=True)
        return self.products(self._inputs(edges.frames, starts), index, edges)

    def add_to(self, first_pass: FirstPass) -> None:
        starts = torch.arange(first_pass.frames.num_frames) + MARGIN
        self.add_pairs(first_pass, self.hidden_layer(self._inputs(first_pass.frames, starts)))
