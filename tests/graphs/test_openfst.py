"""OpenFst as a second opinion, on spaces too large to enumerate."""

import numpy as np
import pytest

from cascade import NgramModel, SegmentSpace, compose
from cascade.graphs.ngram import Ngrams

pynini = pytest.importorskip("pynini")
SHAPES = [(1, 3, 4), (4, 9, 5), (60, 8, 11)]


def acceptor(arcs, finals, arc_type="standard"):
    fst = pynini.Fst(arc_type)
    fst.add_states(1 + max(head for _, head, _, _ in arcs))
    fst.set_start(0)
    for state in finals:
        fst.set_final(state)
    for tail, head, label, score in arcs:
        weight = pynini.Weight(fst.weight_type(), -float(score))
        fst.add_arc(tail, pynini.Arc(label + 1, label + 1, weight, head))
    return fst


def dense_fst(scores, arc_type="standard"):
    arcs = [
        (t, t + n + 1, y, score)
        for (t, n, y), score in np.ndenumerate(scores)
        if t + n < len(scores) and score > -np.inf
    ]
    return acceptor(arcs, [len(scores)], arc_type)


def bigram_fst(first, transitions, arc_type="standard"):
    arcs = [(0, y + 1, y, score) for y, score in enumerate(first)]
    arcs += [(p + 1, y + 1, y, score) for (p, y), score in np.ndenumerate(transitions)]
    return acceptor(arcs, range(1, len(first) + 1), arc_type)


def total(fst):
    return -float(pynini.shortestdistance(fst, delta=1e-9, reverse=True)[fst.start()])


def draw(shape):
    rng = np.random.default_rng(shape)
    scores = rng.integers(-40, 8, shape) / 8  # exact in OpenFst's floats, and full of ties
    scores[:, 1:][rng.random(scores[:, 1:].shape) < 0.2] = -np.inf
    return scores, rng.integers(-16, 0, (shape[2], shape[2])) / 8


@pytest.mark.parametrize("shape", SHAPES)
def test_best_score_and_log_partition(shape):
    scores, transitions = draw(shape)
    plain, linked = SegmentSpace(scores), SegmentSpace(scores, transitions)
    for arc_type, query in [
        ("standard", lambda space: space.best_path().score),
        ("log64", SegmentSpace.log_partition),
    ]:
        fst = dense_fst(scores, arc_type)
        assert query(plain) == pytest.approx(total(fst), rel=1e-5)
        bigram = bigram_fst(np.zeros(shape[2]), transitions, arc_type)
        assert query(linked) == pytest.approx(total(fst @ bigram), rel=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_pruning_keeps_the_same_edges(shape):
    scores, _ = draw(shape)
    theirs = dense_fst(scores).prune(weight=2.01).connect()  # in place, states stay in order
    ours = SegmentSpace(scores).prune(beam=2.01)
    expected = [
        (state, arc.nextstate, arc.ilabel - 1, -float(arc.weight))
        for state in theirs.states()
        for arc in theirs.arcs(state)
    ]
    assert sorted(zip(ours.tail, ours.head, ours.label, ours.score, strict=True)) == sorted(
        expected
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_composition(shape):
    scores, transitions = draw(shape)
    labels, first = [str(y) for y in range(shape[2])], transitions[0]
    pairs = np.array(list(np.ndindex(transitions.shape)))
    unigrams = Ngrams(np.arange(len(labels))[:, None], first, np.zeros(len(labels)))
    lm = NgramModel(labels, [unigrams, Ngrams(pairs, transitions.ravel(), np.zeros(len(pairs)))])
    composed = compose(SegmentSpace(scores).prune(beam=2.01), lm, labels)
    theirs = pynini.prune(dense_fst(scores), weight=2.01) @ bigram_fst(first, transitions)
    assert len(composed) == sum(map(theirs.num_arcs, theirs.states()))
    rescored = composed.with_scores(composed.score + composed.attributes["lm"])
    assert rescored.best_path().score == pytest.approx(total(theirs))
