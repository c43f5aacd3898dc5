"""The graphs of alignment, against enumeration."""

from itertools import combinations, pairwise, product

import numpy as np
import pytest

from cascade.graphs.anchors import _longest_chain, find_anchors
from cascade.graphs.lenient import Prices, lenient_transcript, strict_transcript
from cascade.graphs.pronunciation import Pronunciation
from cascade.graphs.token_lattice import Occupancy, tiled, token_lattice
from cascade.graphs.transcript import Transcript

PAUSE, FILLER = 0, 9


def best_score(transcript, labels):
    """Of the routes through the graph that spell `labels`."""
    score = np.where(transcript.initial & (transcript.label == labels[0]), 0, -np.inf)
    for label in labels[1:]:
        onward = np.full_like(score, -np.inf)
        np.maximum.at(onward, transcript.target, score[transcript.source] + transcript.score)
        score = np.where(transcript.label == label, onward, -np.inf)
    return (score + transcript.final_score)[transcript.final].max()


@pytest.mark.parametrize(
    ("labels", "score"),
    [
        ([1, 2, 3, 4, 5, 6], 0),
        ([0, 1, 2, 0, 3, 4, 5, 6, 0], 0),
        ([9, 1, 2, 0, 9, 0, 3, 4, 5, 6, 9], -3 * 100),
        ([1, 2, 4, 5, 6], -10 - 1),
        ([1, 2, 9, 4, 5, 6], -100 - 10 - 1),
        ([1, 2, 5, 6], -10 - 2),
        ([0, 6], -10 - 4),
        ([1, 2, 0, 6], -2 * 10 - 3),
        ([1, 3, 4, 5, 6], -np.inf),
        ([1, 2, 4, 3, 5, 6], -np.inf),
    ],
)
def test_straying_from_a_transcript_has_its_price(labels, score):
    words = [[[1, 2]], [[3]], [[4]], [[5]], [[6]]]
    transcript = lenient_transcript(words, [PAUSE], FILLER, Prices(-100, -10, -1))
    assert best_score(transcript, labels) == score


def test_the_strict_graph_is_the_general_one_but_for_repeats():
    words = [[Pronunciation([1, 2], 0.5), [3]], [[4]], [[1], Pronunciation([2, 2, 3], 0.25)]]
    strict, general = strict_transcript(words, [PAUSE, 8]), Transcript.of(words, [PAUSE, 8])
    for field in ("label", "word", "initial", "final"):
        np.testing.assert_array_equal(getattr(strict, field), getattr(general, field))
    np.testing.assert_array_equal(*(each.final_score[each.final] for each in (strict, general)))
    links = [
        sorted(zip(each.source, each.target, each.score, strict=True)) for each in (strict, general)
    ]
    assert links[0] == [link for link in links[1] if link[0] != link[1]]


def test_an_unpruned_token_lattice_has_every_alignment_once():
    transcript, frames = Transcript.of([[[1], [2, 3]], [[4]]], [PAUSE]), 5
    frame, state = np.divmod(np.arange(frames * len(transcript.label)), len(transcript.label))
    best = np.flatnonzero(np.isin(transcript.label, [1, 4])).repeat([2, 3])
    lattice = token_lattice(transcript, Occupancy(frame, state, np.ones(len(frame)), 1), best)
    spellings = product([[], [0]], [[1], [2, 3]], [[], [0]], [[4]], [[], [0]])
    sizes = [sum(map(len, parts)) for parts in spellings]
    paths = sum(len(list(combinations(range(1, frames), size - 1))) for size in sizes)
    assert np.exp(lattice.log_partition()) == pytest.approx(paths)

    tiles = tiled(lattice, 2)
    assert (tiles.end - tiles.start).max() == 2
    assert np.exp(tiles.log_partition()) == pytest.approx(paths)
    lengths = np.bincount(tiles.attributes["whole"], tiles.end - tiles.start)
    np.testing.assert_array_equal(lengths, lattice.end - lattice.start)


@pytest.mark.parametrize("seed", range(5))
def test_the_chain_of_matches_is_a_longest_one(seed):
    pairs = {tuple(pair) for pair in np.random.default_rng(seed).integers(7, size=(11, 2))}
    pairs = sorted(pairs, key=lambda pair: (pair[0], -pair[1]))

    def rises(chain):
        return all(a[0] < b[0] and a[1] < b[1] for a, b in pairwise(chain))

    longest = max(n for n in range(len(pairs)) if any(map(rises, combinations(pairs, n))))
    found = _longest_chain(np.array(pairs))
    assert len(found) == longest and rises(found)


def test_anchors_follow_a_text_that_repeats_itself_across_a_gap():
    random = np.random.default_rng(0)
    written = np.tile(random.integers(30, size=300), 6)
    heard = np.where(random.random(len(written)) < 0.2, 30, written)
    anchors = find_anchors(np.insert(heard, 1000, random.integers(30, size=700)), written)
    assert len(anchors) > 300
    np.testing.assert_array_equal(anchors[:, 0] - anchors[:, 1], 700 * (anchors[:, 1] >= 1000))
    assert not len(find_anchors(heard[:3], written))
