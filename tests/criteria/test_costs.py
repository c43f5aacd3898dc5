import numpy as np
import pytest

from cascade import CascadeError, SegmentSpace
from cascade.criteria import costs
from cascade.criteria.costs import edit_costs, local_cost
from tests.criteria.plain import path_cost
from tests.enumeration import dense_paths, lattice_paths, random_lattice, random_reference


@pytest.mark.parametrize("seed", range(4))
def test_a_paths_token_cost_bounds_its_edit_distance_and_the_reference_is_free(seed):
    reference = np.array(random_reference(np.random.default_rng(seed), 5, 3))
    cost = local_cost("tokens", reference, [0], 3)
    assert not cost(*reference.T).any()
    for _, path in dense_paths(np.zeros((5, 5, 3))):
        assert cost(*np.array(path).T).sum() >= path_cost("edit", path, reference)


def test_with_roughly_right_boundaries_the_token_cost_is_the_edit_distance():
    reference = np.array([(0, 10, 0), (10, 16, 1), (16, 22, 1), (22, 30, 2)])
    paths = [
        [(0, 3, 0), (3, 8, 0), (8, 17, 1), (17, 22, 1), (22, 30, 2)],
        [(0, 10, 0), (10, 22, 1), (22, 30, 2)],
        [(0, 10, 2), (10, 16, 1), (16, 22, 1), (22, 30, 2)],
        [(0, 10, 0), (10, 16, 2), (16, 22, 1), (22, 30, 0)],
    ]
    cost = local_cost("tokens", reference, [0], 3)
    assert [cost(*np.array(path).T).sum() for path in paths] == [0, 1, 1, 2]


@pytest.mark.parametrize("seed", range(15))
def test_edit_costs_add_up_to_each_paths_distance_and_keep_the_paths(seed):
    random = np.random.default_rng(seed)
    lattice = random_lattice(random, nodes=8, labels=4)
    reference = np.array(random_reference(random, lattice.num_frames, 4))
    split, edge_costs = edit_costs(lattice, reference, [0])
    paths = [list(path) for path in lattice_paths(split)]
    for path in paths:
        assert edge_costs[path].sum() == path_cost("edit", split.label[path, None], reference)
    before = sorted(lattice.score[list(path)].sum() for path in lattice_paths(lattice))
    assert sorted(split.score[path].sum() for path in paths) == pytest.approx(before)


def test_edit_costs_past_their_limit_are_refused(monkeypatch):
    random = np.random.default_rng(0)
    lattice = SegmentSpace(random.normal(size=(60, 4, 6))).prune(0.0)
    monkeypatch.setattr(costs, "MAX_SPLIT_EDGES", 50_000)
    with pytest.raises(CascadeError, match="limit of 50,000 edges"):
        edit_costs(lattice, np.array(random_reference(random, 60, 6)), [0])
