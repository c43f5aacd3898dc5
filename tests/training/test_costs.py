import numpy as np
import pytest

from cascade import count_errors
from cascade.training.costs import TokenCost
from tests.enumeration import dense_paths, random_reference


def speech(segments):
    return [str(label) for *_, label in segments if label]


@pytest.mark.parametrize("seed", range(6))
def test_a_paths_token_cost_bounds_its_edit_distance_and_the_reference_is_free(seed):
    reference = np.array(random_reference(np.random.default_rng(seed), 5, 3))
    cost = TokenCost(reference, [0], 3)
    assert not cost(*reference.T).any()
    for _, path in dense_paths(np.zeros((5, 5, 3))):
        assert cost(*np.array(path).T).sum() >= count_errors(speech(reference), speech(path)).errors


@pytest.mark.parametrize(
    ("path", "errors"),
    [
        ([(0, 3, 0), (3, 8, 0), (8, 17, 1), (17, 22, 1), (22, 30, 2)], 0),
        ([(0, 10, 0), (10, 22, 1), (22, 30, 2)], 1),
        ([(0, 10, 2), (10, 16, 1), (16, 22, 1), (22, 30, 2)], 1),
        ([(0, 10, 0), (10, 16, 2), (16, 22, 1), (22, 30, 0)], 2),
    ],
)
def test_with_roughly_right_boundaries_it_is_the_edit_distance(path, errors):
    cost = TokenCost(np.array([(0, 10, 0), (10, 16, 1), (16, 22, 1), (22, 30, 2)]), [0], 3)
    assert cost(*np.array(path).T).sum() == errors
