from itertools import groupby

import numpy as np
import pytest

from cascade import CascadeError, NgramModel, SegmentSpace, compose
from cascade.graphs.ngram import Ngrams
from tests.enumeration import lattice_paths, random_lattice
from tests.graphs.ngrams import WORDS, random_model, sentence_score


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("history", [None, 0, 2])
@pytest.mark.parametrize("seed", range(4))
def test_each_path_survives_once_with_its_score_and_history(seed, history, order):
    rng = np.random.default_rng(seed)
    lattice, (lm, table) = random_lattice(rng, epsilon=True), random_model(rng, order)
    composed = compose(lattice, lm, WORDS[:3], history=history)
    source, width = composed.attributes["source"], order - 1 if history is None else history
    paths = [list(edges) for edges in lattice_paths(composed)]
    assert sorted(tuple(source[edges]) for edges in paths) == sorted(lattice_paths(lattice))
    for name in ("start", "end", "label", "score"):
        np.testing.assert_array_equal(getattr(composed, name), getattr(lattice, name)[source])
    for edges in paths:
        said = []
        for edge in edges:
            assert list(composed.attributes["history"][edge]) == (said[::-1] + [-1] * 4)[:width]
            said += [composed.label[edge]] * int(composed.label[edge] >= 0)
        expected = pytest.approx(sentence_score(table, said), abs=1e-5)
        assert composed.attributes["lm"][edges].sum() == expected
        assert lm.log_probs([WORDS[label] for label in said]).sum() == expected


def test_repeats_merge_and_hidden_labels_are_skipped():
    rng = np.random.default_rng(5)
    lm, table = random_model(rng, 3)
    composed = compose(random_lattice(rng, 8), lm, ["a", "b", None], merge_repeats=[0])
    for edges in map(list, lattice_paths(composed)):
        runs = [(label, len(list(run))) for label, run in groupby(composed.label[edges])]
        said = [y for y, count in runs if y != 2 for _ in range(1 if y == 0 else count)]
        assert composed.attributes["lm"][edges].sum() == pytest.approx(
            sentence_score(table, said), abs=1e-5
        )


def test_a_large_composition_keeps_the_total_weight():
    rng = np.random.default_rng(6)
    lattice = SegmentSpace(rng.normal(size=(200, 5, 3))).prune(beam=np.inf)
    composed = compose(lattice, random_model(rng, 4)[0], WORDS[:3])
    assert composed.num_nodes > 5000
    assert composed.log_partition() == pytest.approx(lattice.log_partition())


def test_limits_and_unknown_labels_are_refused():
    rng = np.random.default_rng(7)
    lattice, (lm, _) = random_lattice(rng), random_model(rng, 2)
    with pytest.raises(CascadeError, match="limit of 5 edges"):
        compose(lattice, lm, WORDS[:3], max_edges=5)
    with pytest.raises(CascadeError, match="'z' is not in the language model"):
        compose(lattice, lm, ["a", "b", "z"])
    with pytest.raises(CascadeError, match="only 1 labels"):
        compose(lattice, lm, ["a"])
    with pytest.raises(CascadeError, match="listed twice"):
        NgramModel(["a"], [Ngrams(np.zeros((2, 1), int), np.zeros(2), np.zeros(2))])


def test_histories_beyond_the_table_of_moves_score_like_those_in_it():
    rng, size = np.random.default_rng(8), 1000
    pairs = np.column_stack([np.arange(size), rng.permutation(size)])
    unigram, backoff, bigram = rng.normal(size=(3, size)).astype(np.float32)
    ngrams = [Ngrams(pairs[:, :1], unigram, backoff), Ngrams(pairs, bigram, np.zeros(size))]
    lm = NgramModel([str(word) for word in range(size)], ngrams)
    for first, second in pairs[::20]:
        other = (second + 1) % size
        assert lm.log_probs([str(first), str(second)])[1] == bigram[first]
        expected = pytest.approx(float(backoff[first]) + float(unigram[other]))
        assert lm.log_probs([str(first), str(other)])[1] == expected
