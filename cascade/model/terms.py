"""Scores a composed lattice with each of a level's families.

Composition with a long n-gram splits each edge into dozens, and most families give them all one
score. Such a family scores the edge that they came from, their source, once.
"""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from cascade.errors import CascadeError
from cascade.features.base import Feature
from cascade.features.edges import NOTE, Edges
from cascade.graphs.lattice import Lattice
from cascade.networks.streams import Frames


class Terms:
    """The terms of each composed edge's score, which a level's `scales` multiply.

    Args:
        frames: The utterance's streams.
        lattice: The lattice before composition.
        composed: The lattice after it, which may be the same object.
        count: How many terms there are. Each is 0 until it is given.
    """

    def __init__(self, frames: Frames, lattice: Lattice, composed: Lattice, count: int) -> None:
        self.composed, self.sources = composed, Edges.of(frames, lattice)
        self.by_source = torch.zeros(count, len(lattice))
        self._by_edge: dict[int, Tensor] = {}
        self._source = None if composed is lattice else composed.attributes["source"]

    def score(self, term: int, name: str, family: Feature, scales: Tensor) -> None:
        """Fill in one term. A family that annotates sees those before it, times `scales`."""
        edges, shared = self.sources, True
        if self._source is not None and type(family).annotate is not Feature.annotate:
            self._annotate(family, scales)
        if self._source is not None and family.order > 1:
            pairs = None if family.reads_lm or family.order > 2 else self._pairs
            edges, shared = (self._edges, False) if pairs is None else (pairs, True)
        scores = family(edges)
        if scores.shape != (len(edges),):
            raise CascadeError(
                f"feature '{name}' gave shape {tuple(scores.shape)} for {len(edges)} edges; "
                "return one score for each"
            )
        if shared:
            self.by_source[term] = scores
        else:
            self._by_edge[term] = scores.float()

    def total(self, scales: Tensor) -> np.ndarray:
        """Give each composed edge's sum of terms, each times its scale."""
        total = self._spread(scales @ self.by_source)
        for term, scores in self._by_edge.items():
            total.addcmul_(scores, scales[term])
        return total.numpy()

    def matrix(self) -> Tensor:
        """Give all the terms, as (terms, composed edges)."""
        matrix = self._spread(self.by_source)
        for term, scores in self._by_edge.items():
            matrix[term] = scores
        return matrix

    def _spread(self, by_source: Tensor) -> Tensor:
        if self._source is None:
            return by_source
        return torch.from_numpy(by_source.numpy().take(self._source, -1))

    def _annotate(self, family: Feature, scales: Tensor) -> None:
        composed = self.composed
        notes = family.annotate(composed.with_scores(self.total(scales), previous=composed.score))
        composed.attributes |= {NOTE + key: values for key, values in notes.items()}
        self._edges.notes |= {key: torch.from_numpy(values) for key, values in notes.items()}

    @cached_property
    def _edges(self) -> Edges:
        return Edges.of(self.sources.frames, self.composed)

    @cached_property
    def _pairs(self) -> Edges | None:
        """One composed edge for each source, if all of a source's follow the same label.

        They do wherever the level before scored pairs of labels.
        """
        given = self.composed.attributes
        source, before = given["source"], given["history"][:, 0]
        chosen = np.zeros(len(self.sources), np.intp)
        chosen[source] = np.arange(len(before))
        if not np.array_equal(before.take(chosen).take(source), before):
            return None
        return Edges.of(self.sources.frames, self.composed, chosen)
