"""Discriminative segmental cascades for speech recognition."""

from cascade.errors import CascadeError, NoPathError
from cascade.graphs.compose import compose
from cascade.graphs.dense import SegmentSpace
from cascade.graphs.lattice import Lattice
from cascade.graphs.ngram import NgramModel
from cascade.graphs.overlap import OverlapCost
from cascade.graphs.path import Path, Segment

__version__ = "0.1.0"

__all__ = [
    "CascadeError",
    "Lattice",
    "NgramModel",
    "NoPathError",
    "OverlapCost",
    "Path",
    "Segment",
    "SegmentSpace",
    "compose",
]
