"""N-best lists, MBR, rescoring and densities, against enumeration."""

from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cascade import CascadeError, Lattice, SegmentSpace
from cascade.graphs import nbest as nbest_module
from cascade.graphs.mbr import confusion_network
from cascade.graphs.nbest import nbest
from cascade.graphs.rescore import Rescoring
from cascade.graphs.scales import Scales, score_parts
from cascade.graphs.smoothing import estimate_ngram
from cascade.graphs.summary import (
    best_segments,
    log10_paths,
    prune_to_density,
    segment_posteriors,
)
from cascade.graphs.tokens import token_spans
from tests.enumeration import lattice_paths, random_lattice
from tests.lattice_records import random_record, transcript

SEEDS = st.integers(0, 10_000)
SCORING = st.sampled_from([("abcd", ()), ((None, "a", "a", "b"), (0,)), ("ssab", (0, 1))])


def distance(one, other):
    row = list(range(len(other) + 1))
    for token in one:
        above, row = row, [row[0] + 1]
        for place, rival in enumerate(other):
            row.append(min(above[place] + (token != rival), above[place + 1] + 1, row[-1] + 1))
    return row[-1]


@given(SEEDS, SCORING, st.integers(1, 30), st.booleans())
def test_nbest_lists_the_best_distinct_transcripts(seed, scoring, count, ties):
    lattice = random_lattice(np.random.default_rng(seed), 8, 4, epsilon=True)
    if ties:
        lattice = lattice.with_scores(lattice.score.round())
    best = defaultdict(lambda: -np.inf)
    for edges in lattice_paths(lattice):
        said = transcript(lattice, edges, *scoring)
        best[said] = max(best[said], lattice.score[list(edges)].sum())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(nbest_module, "_FIRST_EDGES", 2)  # so that the beam has to widen
        paths = nbest(lattice, count, *scoring)
    said = [tuple(span.token for span in token_spans(path, *scoring)) for path in paths]
    assert len(set(said)) == len(said)
    assert [path.score for path in paths] == pytest.approx(sorted(best.values())[::-1][:count])
    assert [path.score for path in paths] == pytest.approx([best[tokens] for tokens in said])


def test_nbest_pays_transitions_and_refuses_absurd_counts():
    rng = np.random.default_rng(0)
    lattice = SegmentSpace(rng.normal(size=(9, 3, 3)), rng.normal(size=(3, 3))).prune(0)
    first, best = nbest(lattice, 3, "abc")[0], lattice.best_path()
    assert (first.score, first.segments) == (pytest.approx(best.score), best.segments)
    with pytest.raises(CascadeError, match="ask for fewer"):
        nbest(lattice, 40_000_000, "abc")


def test_mbr_can_choose_a_transcript_that_is_on_no_path():
    tail, head = [0, 1, 0, 2, 0, 3], [1, 4, 2, 4, 3, 4]
    score = np.log([0.4, 1, 0.3, 1, 0.3, 1])
    lattice = Lattice(tail, head, [0, 1, 2, 3, 4, 3], score, time=[0, 4, 5, 7, 10])
    network = confusion_network(lattice, "abcde")
    assert network.tokens == ["a", "d"]
    assert network.risk == pytest.approx(1)
    assert dict(network.slots[1].choices) == pytest.approx({"d": 0.6, "b": 0.4})
    assert network.slots[1][1:] == pytest.approx((6, 10), rel=1e-12)


@given(SEEDS, SCORING)
def test_mbr_bounds_the_expected_errors(seed, scoring):
    lattice = random_lattice(np.random.default_rng(seed), 7, 4, epsilon=True)
    network, total = confusion_network(lattice, *scoring), lattice.log_partition()
    expected = sum(
        np.exp(lattice.score[list(edges)].sum() - total)
        * distance(transcript(lattice, edges, *scoring), network.tokens)
        for edges in lattice_paths(lattice)
    )
    assert expected <= network.risk + 1e-6
    # The bound counts each slot's rivals, and at most the tokens that found no slot.
    assert sum(1 - slot.choices[0][1] for slot in network.slots) <= network.risk + 1e-6
    for slot in network.slots:
        assert sum(share for _, share in slot.choices) == pytest.approx(1)
    times = [t for slot in network.slots if slot.choices[0][0] for t in (slot.start, slot.end)]
    assert times == sorted(times)


@given(SEEDS)
def test_a_sausage_is_its_own_confusion_network(seed):
    shares = np.random.default_rng(seed).dirichlet([1, 1, 1], 4)
    tail = np.repeat(np.arange(4), 3)
    lattice = Lattice(tail, tail + 1, np.arange(12), np.log(shares).ravel())
    network = confusion_network(lattice, "abcdefghijkl")
    found = dict(choice for slot in network.slots for choice in slot.choices)
    assert [found[token] for token in "abcdefghijkl"] == pytest.approx(shares.ravel(), abs=1e-6)
    assert network.risk == pytest.approx((1 - shares.max(axis=1)).sum())


NEW = estimate_ngram([list("abcab"), list("ccba"), list("aab")], 3)
OLD = estimate_ngram([list("cab"), list("bbc")], 2)


@given(SEEDS, st.sampled_from([0, 0.3, 1]), st.sampled_from([None, OLD]))
def test_rescoring_gives_every_path_its_interpolated_score(seed, weight, old_lm):
    lattice, expected = random_record(seed).lattice, []
    for edges in map(list, lattice_paths(lattice)):
        words = transcript(lattice, edges, "abc", [0])
        acoustic, given = (lattice.attributes[name][edges].sum() for name in ("acoustic", "lm"))
        old = old_lm.log_probs(words).sum() if old_lm else given
        expected.append(0.5 * acoustic + 3 * (given + weight * (NEW.log_probs(words).sum() - old)))
    rescoring = Rescoring(lattice, NEW, "abc", old_lm=old_lm, merge_repeats=[0])
    result = rescoring.at(Scales(0.5, 3), weight)
    scores = [result.score[list(edges)].sum() for edges in lattice_paths(result)]
    assert sorted(scores) == pytest.approx(sorted(expected))


def test_all_but_a_level_s_lm_feature_counts_as_acoustic():
    lattice = Lattice([0], [1], [0], [-5.0], attributes={"lm": [-1.0], "feature:lm": [-2.0]})
    assert score_parts(lattice) == {"acoustic": [-3], "lm": [-2]}


@pytest.mark.parametrize("density", [0.1, 3, 20, 1e9])
def test_pruning_to_a_density_comes_close_from_below(density):
    lattice = SegmentSpace(np.random.default_rng(0).normal(size=(40, 5, 6))).prune(0)
    pruned, segments = prune_to_density(lattice, density), best_segments(lattice)
    allowed = min(max(density * segments, segments), len(lattice))
    assert allowed - 5 <= len(pruned) <= allowed
    assert pruned.best_path().segments == lattice.best_path().segments


@given(SEEDS)
def test_segment_posteriors_and_path_counts(seed):
    lattice = random_lattice(np.random.default_rng(seed), labels=2)
    paths, expected = lattice_paths(lattice), defaultdict(float)
    for edges in map(np.array, paths):
        for segment in lattice.path(edges, 0).segments:
            expected[segment] += np.exp(lattice.score[edges].sum() - lattice.log_partition())
    rows, posteriors = segment_posteriors(lattice)
    assert dict(zip(map(tuple, rows), posteriors, strict=True)) == pytest.approx(dict(expected))
    assert 10 ** log10_paths(lattice) == pytest.approx(len(paths))
