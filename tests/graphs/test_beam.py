import numpy as np
import pytest

from cascade import CascadeError, NgramModel, NoPathError, OverlapCost, SegmentSpace, compose
from cascade.graphs.beam import beam_search
from cascade.graphs.ngram import Ngrams
from tests.enumeration import dense_paths, random_reference
from tests.graphs.ngrams import WORDS, random_model, sentence_score


def forbidding(rng, shape, share):
    return np.where(rng.random(shape) < share, -np.inf, rng.normal(size=shape))


@pytest.mark.parametrize("order", [0, 1, 2, 3, 4])
@pytest.mark.parametrize("seed", range(12))
def test_any_beam_finds_a_real_path_and_an_unlimited_one_the_best(seed, order):
    rng = np.random.default_rng(seed)
    frames = 1 + seed % 6
    scores = forbidding(rng, (frames, 3, 3), 0.5)
    shape = [None, (3, 3), (frames, 3, 3)][seed // 4]
    transitions = shape and forbidding(rng, shape, 0.4)
    lm, table = random_model(rng, order) if order else (None, None)
    totals = {
        parts: score + (0.7 * sentence_score(table, [y for _, _, y in parts]) if lm else 0)
        for score, parts in dense_paths(scores, transitions)
    }
    space, options = SegmentSpace(scores, transitions), {"labels": WORDS[:3], "lm_weight": 0.7}
    for width in (1, 2, None):
        if not totals:
            with pytest.raises(NoPathError):
                beam_search(space, width, lm=lm, **options)
            continue
        path = beam_search(space, width, lm=lm, **options)
        assert path.score == pytest.approx(totals[tuple(path.segments)], abs=1e-5)
        assert width or path.score == pytest.approx(max(totals.values()), abs=1e-5)


@pytest.mark.parametrize("order", [2, 4])
def test_an_unlimited_beam_equals_composition_on_tables_with_a_cost(order):
    rng = np.random.default_rng(order)
    space = SegmentSpace.from_tables(rng.normal(size=(90, 7, 3)), rng.normal(size=(6, 3)))
    space = space.with_cost(OverlapCost(random_reference(rng, 90, 3), [0]), 0.5)
    lm, labels = random_model(rng, order)[0], ["a", "b", None]
    composed = compose(space.prune(beam=np.inf), lm, labels, merge_repeats=[0])
    exact = composed.with_scores(composed.score + 2 * composed.attributes["lm"]).best_path()
    path = beam_search(space, np.inf, lm=lm, labels=labels, lm_weight=2, merge_repeats=[0])
    assert path.segments == exact.segments
    assert path.score == pytest.approx(exact.score)


def plain_beam_search(scores, transitions, width):
    """The docstring's definition. A vertex is a frame and the label that ends there."""
    beam, held, complete = [(0.0, 0, None)], {}, []
    while beam:
        offers = {}
        for total, start, previous in beam:
            for (n, label), score in np.ndenumerate(scores[start, : len(scores) - start]):
                vertex = (start + n + 1, label)
                score += total + (transitions[previous, label] if start else 0)
                if vertex[0] == len(scores):
                    complete.append(score)
                elif score > max(held.get(vertex, -np.inf), offers.get(vertex, -np.inf)):
                    offers[vertex] = score
        beam = sorted(((score, *vertex) for vertex, score in offers.items()), reverse=True)[:width]
        held |= {(end, label): score for score, end, label in beam}
    return max(complete)


@pytest.mark.parametrize("offset", [-1, 0, 1])
def test_narrow_beams_follow_the_definition(offset):
    rng = np.random.default_rng(1)
    scores, transitions = rng.normal(offset, size=(40, 6, 4)), rng.normal(size=(4, 4))
    space, widths = SegmentSpace(scores, transitions), (1, 2, 3, 7, 20)
    found = [beam_search(space, width).score for width in widths]
    assert found == pytest.approx([plain_beam_search(scores, transitions, n) for n in widths])
    assert found[0] < space.best_path().score - 0.1


def test_a_beam_that_dies_on_the_lm_is_widened():
    unigrams = Ngrams(np.arange(3)[:, None], np.zeros(3), np.array([-np.inf, 0, 0]))
    lm = NgramModel(["a", "b", "</s>"], [unigrams, Ngrams(np.array([[0, 0]]), *np.zeros((2, 1)))])
    space = SegmentSpace(np.tile([0.0, -9.0], (5, 1, 1)))  # once in "a", no sentence can end
    assert beam_search(space, 1, lm=lm, labels=["a", "b"]).labels == [1] * 5


@pytest.mark.parametrize(
    ("width", "options", "message"),
    [
        (0, {}, "at least 1"),
        (np.nan, {}, "at least 1"),
        (5, {"lm_weight": np.nan}, "finite"),
        (5, {"labels": ["a"]}, "only 1 are named"),
        (5, {"labels": ["a", "z"]}, "'z' is not in the language model"),
        (5, {"labels": ["a", "b"], "merge_repeats": [2]}, "from 0 to 1"),
    ],
)
def test_bad_input_is_refused(width, options, message):
    lm, _ = random_model(np.random.default_rng(0), 2)
    with pytest.raises(CascadeError, match=message):
        beam_search(SegmentSpace(np.zeros((2, 2, 2))), width, lm=lm, **options)
