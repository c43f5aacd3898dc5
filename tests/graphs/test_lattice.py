import numpy as np
import pytest

from cascade import CascadeError, Lattice, OverlapCost
from tests.enumeration import (
    lattice_paths,
    overlap_cost,
    random_lattice,
    random_reference,
    summarise,
)


@pytest.mark.parametrize("seed", range(30))
def test_every_query_matches_enumeration(seed):
    lattice = random_lattice(np.random.default_rng(seed), nodes=2 + seed % 7, epsilon=True)
    assert (lattice.tail < lattice.head).all()
    paths = [(lattice.score[list(edges)].sum(), edges) for edges in lattice_paths(lattice)]
    log_partition, marginals, posteriors = summarise(paths)
    marginals = np.array([marginals[edge] for edge in range(len(lattice))])
    assert tuple(lattice.best_path().edges) == max(paths)[1]
    assert lattice.log_partition() == pytest.approx(log_partition)
    np.testing.assert_allclose(lattice.max_marginals(), marginals)
    np.testing.assert_allclose(lattice.posteriors(), [posteriors[e] for e in range(len(lattice))])
    numbered = lattice.with_scores(lattice.score, number=np.arange(len(lattice)))
    threshold = (marginals.mean() + marginals.max()) / 2
    kept = numbered.prune(0.5).attributes["number"]
    assert list(kept) == list(np.flatnonzero(marginals >= threshold - 1e-9))


@pytest.mark.parametrize("seed", range(10))
def test_costs_match_their_definition(seed):
    rng = np.random.default_rng(seed)
    lattice = random_lattice(rng)
    reference = random_reference(rng, lattice.num_frames, 3)
    edges = zip(lattice.start, lattice.end, lattice.label, strict=True)
    np.testing.assert_allclose(
        lattice.with_cost(OverlapCost(reference, [1])).score - lattice.score,
        [overlap_cost(edge, reference, [1]) for edge in edges],
        atol=1e-12,
    )


def test_stranded_edges_are_dropped_and_attributes_follow():
    lattice = Lattice(
        [2_000_000_000, 5, 5, 7, 3],
        [9, 2_000_000_000, 4, 9, 5],
        [1, 0, 2, 3, 4],
        [0, 0, 9, 9, 9],
        initial=5,
        final=9,
        attributes={"name": list("abcde")},
    )
    assert list(lattice.attributes["name"]) == ["b", "a"]
    assert lattice.best_path().labels == [0, 1]


def test_segments_become_nodes_at_their_boundaries():
    lattice = Lattice.from_segments([10, 0, 0], [30, 10, 30], [1, 0, 2], [1, 1, 1.5])
    assert lattice.best_path().segments == [(0, 10, 0), (10, 30, 1)]


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: Lattice([0, 1, 2, 2], [1, 2, 1, 3], [0] * 4, [0] * 4), "cycle"),
        (lambda: Lattice([0, 1], [1, 1], [0, 0], [0, 0]), "cycle"),
        (lambda: Lattice([0, 2], [1, 3], [0, 0], [0, 0]), "no path"),
        (lambda: Lattice([], [], [], []), "no edges"),
        (lambda: Lattice([0], [1], [0], [np.nan]), "NaN"),
        (lambda: Lattice([0], [1], [0], [-np.inf]).best_path(), "no path"),
        (lambda: Lattice([0], [1], [0, 1], [0]), "one length"),
        (lambda: Lattice([-1], [1], [0], [0]), "between"),
        (lambda: Lattice([0], [1], [0], [0], time=[0]), "no time"),
        (lambda: Lattice([0], [1], [0], [0], time=[3, 2]), "back in time"),
        (lambda: Lattice([0], [1], [0], [0]).start, "no times"),
        (lambda: Lattice([0], [1], [3], [0], transitions=np.zeros((2, 2))), "transitions have"),
    ],
)
def test_bad_input_is_refused(action, message):
    with pytest.raises(CascadeError, match=message):
        action()
