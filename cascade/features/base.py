"""The base of every feature family."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from cascade.errors import CascadeError, nearest
from cascade.features.edges import Edges
from cascade.graphs.dense import TABLES
from cascade.networks.segment import SegmentNetwork
from cascade.networks.streams import Frames
from cascade.settings import Settings


@dataclass(frozen=True)
class Context:
    """What a family may know of its cascade when it is built."""

    num_labels: int
    max_length: int
    silence: tuple[int, ...]
    widths: Mapping[str, int]  # of the streams
    segment_network: SegmentNetwork | None = None

    def width(self, stream: str) -> int:
        if stream not in self.widths:
            raise CascadeError(
                f"this level has no stream '{stream}'; did you mean "
                f"'{nearest(stream, self.widths)}'? Streams other than 'frame' and 'acoustics' "
                "come from biphone_network and its targets"
            )
        return self.widths[stream]


class FirstPass:
    """The tables of SegmentSpace.from_tables for one utterance, which families add to."""

    def __init__(self, frames: Frames, context: Context) -> None:
        self.frames = frames
        self.tables = torch.zeros(frames.num_frames, len(TABLES), context.num_labels)
        self.by_length = torch.zeros(context.max_length, context.num_labels)
        self.transitions: Tensor | None = None

    def table(self, name: str) -> Tensor:
        return self.tables[:, TABLES.index(name)]

    def add_transitions(self, scores: Tensor) -> None:
        self.transitions = scores if self.transitions is None else self.transitions + scores


class Feature(nn.Module):
    """A feature family: `forward` gives each edge a score, which its level adds to the others'.

    `order` is how many labels it reads: with 2, the edge's own and the one before. A family of
    order 1 scores each lattice edge once, however often composition splits it. Subclass `Options`
    to take settings from YAML. Define `add_to` as well to serve at the first level.
    """

    class Options(Settings):
        pass

    order = 1

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__()
        self.options, self.context = options, context

    def start_from(self, segments: np.ndarray) -> None:
        """Set starting weights from the training set's rows of start, end and label."""

    def forward(self, edges: Edges) -> Tensor:
        raise NotImplementedError

    def add_to(self, first_pass: FirstPass) -> None:
        """Add the same scores as `forward` gives, for every possible edge at once."""
        raise CascadeError("this feature needs a lattice; move it to a later level")
