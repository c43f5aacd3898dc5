"""The base of every feature family."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor, nn

from cascade.errors import CascadeError, nearest
from cascade.features.edges import Edges
from cascade.features.first_pass import FirstPass
from cascade.networks.segment import SegmentNetwork
from cascade.networks.streams import DELTAS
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
        if stream == DELTAS:
            return 3 * self.widths["acoustics"]
        if stream not in self.widths:
            raise CascadeError(
                f"this level has no stream '{stream}'; did you mean "
                f"'{nearest(stream, self.widths)}'? Streams other than 'frame' and 'acoustics' "
                "come from biphone_network and its targets"
            )
        return self.widths[stream]


class Feature(nn.Module):
    """A feature family: `forward` gives each edge a score, which its level adds to the others'.

    `order` is how many labels it reads: with 2, the edge's own and the one before. A family of
    order 1 scores each lattice edge once, however often composition splits it. Subclass `Options`
    to take settings from YAML. Define `add_to` as well to serve at the first level.
    """

    class Options(Settings):
        pass

    order = 1
    reads_segment_before = False  # whether it needs `edges.length_before`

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
