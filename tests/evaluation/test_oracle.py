from functools import cache
from itertools import groupby

import numpy as np
import pytest

from cascade import Lattice
from cascade.errors import CascadeError, NoPathError
from cascade.evaluation import oracle
from cascade.evaluation.oracle import oracle_path
from tests.enumeration import lattice_paths, random_lattice


@cache
def levenshtein(ref, hyp):
    if not ref or not hyp:
        return len(ref) + len(hyp)
    paired = levenshtein(ref[1:], hyp[1:]) + (ref[0] != hyp[0])
    return min(paired, levenshtein(ref[1:], hyp) + 1, levenshtein(ref, hyp[1:]) + 1)


def spoken(labels, tokens, merged):
    runs = groupby(label for label in labels if label >= 0)
    kept = [label for first, run in runs for label in ([first] if first in merged else run)]
    return tuple(tokens[label] for label in kept if tokens[label] is not None)


@pytest.mark.parametrize("merged", [(), (0,), (0, 1, 2)])
@pytest.mark.parametrize("tokens", [("a", "b", "c"), ("a", None, "a"), (None, "b", "z")])
def test_it_is_the_best_scoring_of_the_closest_paths(tokens, merged):
    rng = np.random.default_rng(0)
    for trial in range(40):
        lattice = random_lattice(rng, epsilon=trial % 2)
        reference = tuple(rng.choice(list("abc"), rng.integers(7)).tolist())
        errors, loss, edges = min(
            (
                levenshtein(reference, spoken(lattice.label[list(edges)], tokens, merged)),
                -lattice.score[list(edges)].sum(),
                edges,
            )
            for edges in lattice_paths(lattice)
        )
        found, path = oracle_path(lattice, reference, tokens, merged)
        assert (found, tuple(path.edges)) == (errors, edges)
        assert path.score == pytest.approx(-loss)


def test_ties_in_score_still_give_a_whole_path():
    rng = np.random.default_rng(1)
    for _ in range(60):
        lattice = random_lattice(rng, epsilon=True)
        lattice = lattice.with_scores(np.zeros(len(lattice)))
        errors, path = oracle_path(lattice, "abab", "abc", [0])
        assert tuple(path.edges) in lattice_paths(lattice)
        assert levenshtein(tuple("abab"), spoken(path.label, "abc", [0])) == errors


def test_transitions_count_in_the_score_and_can_forbid():
    transitions = np.array([[-2.0, -np.inf], [0, 0]])
    lattice = Lattice.from_segments([0, 1, 1], [1, 2, 2], [0, 0, 1], [1, 1, 1], transitions)
    errors, path = oracle_path(lattice, "ab", "ab")
    assert (errors, path.labels, path.score) == (1, [0, 0], 0)
    assert lattice.label[path.edges].tolist() == [0, 0]


def test_bad_input_is_refused(monkeypatch):
    lattice = Lattice.from_segments([0, 1], [1, 2], [0, 1], [0, 0])
    with pytest.raises(NoPathError):
        oracle_path(lattice.with_scores([0, -np.inf]), "ab", "ab")
    with pytest.raises(CascadeError, match="label 1"):
        oracle_path(lattice, "ab", "a")
    monkeypatch.setattr(oracle, "MAX_ORACLE_CELLS", 10)
    with pytest.raises(CascadeError, match="limit"):
        oracle_path(lattice, "ab", "ab")
