"""Scores that are shared between a source edge's copies, against scoring every copy."""

import numpy as np
import pytest
import torch

import cascade
from cascade.features.base import Feature
from cascade.features.edges import Edges
from cascade.model.terms import Terms
from cascade.networks.streams import Frames


class Spy(Feature):
    """Depends on all that it may read, and counts the edges that it is given."""

    def __init__(self, order, reads_lm):
        super().__init__(None, None)
        self.order, self.reads_lm = order, reads_lm

    def forward(self, edges):
        self.given = len(edges)
        labels = edges.label + (edges.history[:, : self.order - 1] ** 2).sum(1)
        return (labels + 0.1 * edges.start * edges.end + edges.previous).sin() + (
            edges.lm * self.reads_lm
        )


@pytest.mark.parametrize("paired", [False, True])
def test_terms_equal_the_scores_of_every_composed_edge(paired):
    random = np.random.default_rng(0)
    transitions = random.normal(size=(3, 3)) if paired else None
    space = cascade.SegmentSpace(random.normal(size=(9, 3, 3)), transitions)
    lattice = space.prune(0.0).without_transitions()
    lm = cascade.estimate_ngram(random.choice(list("abc"), (30, 8)).tolist(), order=4)
    composed = cascade.compose(lattice, lm, list("abc"), history=2, merge_repeats=[2])
    families = [Spy(1, False), Spy(2, False), Spy(2, True), Spy(3, False)]
    frames, scales = Frames(9, np.zeros), torch.tensor([0.5, 2, -1, 3])

    terms = Terms(frames, lattice, composed, len(families))
    for term, family in enumerate(families):
        terms.score(term, "spy", family, scales)

    few, many = len(lattice), len(composed)
    assert few < many
    assert [family.given for family in families] == [few, few if paired else many, many, many]
    expected = torch.stack([family(Edges.of(frames, composed)) for family in families])
    np.testing.assert_allclose(terms.matrix(), expected, atol=1e-6)
    np.testing.assert_allclose(terms.total(scales), scales @ expected, atol=1e-5)
