"""The scores of every segment of one utterance, as families add to them."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from cascade import _kernels
from cascade._kernels.span_scores import with_tables
from cascade.criteria.spaces import Weights
from cascade.graphs.dense import TABLES, SegmentSpace
from cascade.networks.streams import MARGIN, Frames


class FirstPass:
    """The tables of SegmentSpace.from_tables; and `spans`, (T, L, Y), for what they cannot hold."""

    def __init__(self, frames: Frames, max_length: int, labels: int) -> None:
        self.frames = frames
        self.tables = torch.zeros(frames.num_frames, len(TABLES), labels)
        self.by_length = torch.zeros(max_length, labels)
        self.spans: Tensor | None = None
        self.transitions: Tensor | None = None

    def table(self, name: str) -> Tensor:
        return self.tables.select(1, TABLES.index(name))

    def every_span(self) -> tuple[Tensor, Tensor]:
        """The rows of each start and length's span, cut off at the last frame: (T·L,) each."""
        frames, lengths = self.frames.num_frames, len(self.by_length)
        start = torch.arange(frames).repeat_interleave(lengths)
        end = (start + torch.arange(lengths).repeat(frames) + 1).clamp(max=frames)
        return start + MARGIN, end + MARGIN

    def add_spans(self, scores: Tensor, weight: Tensor | float = 1.0) -> None:
        """Add `weight` times a score for each start, length and label."""
        scores, weight = scores.view(-1, *self.by_length.shape), torch.as_tensor(weight)
        self.spans = weight * scores if self.spans is None else self.spans.addcmul_(scores, weight)

    def add_transitions(self, scores: Tensor) -> None:
        self.transitions = scores if self.transitions is None else self.transitions + scores

    def space(self) -> SegmentSpace:
        spans, transitions = (
            None if own is None else own.detach().numpy() for own in (self.spans, self.transitions)
        )
        tables, by_length = self.tables.detach().numpy(), self.by_length.detach().numpy()
        if spans is None:
            return SegmentSpace.from_tables(tables, by_length, transitions)
        spans = np.ascontiguousarray(spans, np.float32)
        total = with_tables(spans, SegmentSpace.from_tables(tables, by_length)._scores)
        return SegmentSpace(total, transitions)

    def gradients(self, weights: Weights, parameters: Sequence[Tensor]) -> tuple[Tensor, ...]:
        """Of the sum of the space's scores times `weights`."""
        outputs = (self.tables, self.by_length, self.spans, self.transitions)
        arrays = (*_kernels.dense.table_gradients(weights.edges), *weights)
        pairs = [
            (output, torch.from_numpy(array).float().view(output.shape))
            for output, array in zip(outputs, arrays, strict=True)
            if output is not None and output.requires_grad
        ]
        learned, outer = zip(*pairs, strict=True)
        return torch.autograd.grad(learned, parameters, outer, materialize_grads=True)
