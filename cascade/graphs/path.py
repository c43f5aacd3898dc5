"""A path through a space."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

EPSILON = -1  # the label of an edge that says nothing


class Segment(NamedTuple):
    """The frames [start, end) under one label."""

    start: int
    end: int
    label: int


@dataclass(frozen=True, eq=False)
class Path:
    """A score, and arrays over the path's edges in order. `edges` indexes a lattice's edges."""

    score: float
    start: np.ndarray
    end: np.ndarray
    label: np.ndarray
    edges: np.ndarray | None = None

    @property
    def segments(self) -> list[Segment]:
        """The labelled spans, without ε edges."""
        rows = zip(self.start.tolist(), self.end.tolist(), self.label.tolist(), strict=True)
        return [Segment(*row) for row in rows if row[2] != EPSILON]

    @property
    def labels(self) -> list[int]:
        """The labels, without ε."""
        return self.label[self.label != EPSILON].tolist()
