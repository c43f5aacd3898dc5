from importlib import import_module
from itertools import pairwise

import numpy as np
import pytest

from cascade import CascadeError, NoPathError, OverlapCost, SegmentSpace, _kernels
from cascade._kernels import dense_portable
from tests.enumeration import dense_paths, overlap_cost, random_reference, summarise

SHAPES = [(1, 1, 1), (1, 4, 3), (2, 5, 9), (5, 3, 2), (6, 2, 2), (4, 4, 3), (5, 1, 3)]
needs_avx2 = pytest.mark.skipif(not dense_portable.cpu_has_avx2(), reason="no AVX2 here")


@pytest.fixture(params=["portable", pytest.param("avx2", marks=needs_avx2)])
def build(request, monkeypatch):
    monkeypatch.setattr(_kernels, "dense", import_module(f"cascade._kernels.dense_{request.param}"))


def draw(rng, shape, kind):
    if kind == "ties":
        return rng.integers(-1, 2, shape).astype(float)
    values = rng.normal(size=shape) * (400 if kind == "huge" else 1)
    return np.where(rng.random(shape) < 0.35, -np.inf, values) if kind == "forbidden" else values


def problems(kind, transitions):
    for seed, (frames, max_length, labels) in enumerate(SHAPES * 2):
        rng = np.random.default_rng(seed)
        scores = draw(rng, (frames, max_length, labels), kind)
        shape = {"fixed": (labels, labels), "varying": (frames, labels, labels)}.get(transitions)
        yield scores.astype("fd"[seed % 2]), shape and draw(rng, shape, kind)


def tensor_of(values, shape, missing):
    tensor = np.full(shape, missing)
    for (start, end, label), value in values.items():
        tensor[start, end - start - 1, label] = value
    return tensor


def edges_of(lattice):
    return list(zip(lattice.start, lattice.end, lattice.label, strict=True))


@pytest.mark.parametrize("transitions", ["none", "fixed", "varying"])
@pytest.mark.parametrize("kind", ["normal", "ties", "forbidden", "huge"])
def test_every_query_matches_enumeration(build, kind, transitions):
    for scores, table in problems(kind, transitions):
        space, paths = SegmentSpace(scores, table), dense_paths(scores, table)
        if not paths:
            with pytest.raises(NoPathError):
                space.best_path()
            continue
        log_partition, marginals, posteriors = summarise(paths)
        best, path = max(paths)[0], space.best_path()
        assert path.score == pytest.approx(best)
        assert {parts: score for score, parts in paths}[tuple(path.segments)] == pytest.approx(best)
        assert space.log_partition() == pytest.approx(log_partition, rel=1e-12, abs=1e-12)
        np.testing.assert_allclose(
            space.max_marginals(), tensor_of(marginals, scores.shape, -np.inf), atol=1e-9
        )
        np.testing.assert_allclose(
            space.posteriors(), tensor_of(posteriors, scores.shape, 0.0), atol=1e-10
        )
        for strength in (0, 0.6, 1):
            threshold = (1 - strength) * np.mean(list(marginals.values())) + strength * best
            lattice = space.prune(strength)
            kept = sorted(edge for edge, value in marginals.items() if value >= threshold - 1e-9)
            assert edges_of(lattice) == kept
            assert list(lattice.score) == [scores[s, e - s - 1, y] for s, e, y in kept]
            np.testing.assert_allclose(
                lattice.max_marginals(), [marginals[edge] for edge in kept], atol=1e-9
            )
        whole = space.prune(beam=np.inf)
        assert whole.log_partition() == pytest.approx(log_partition)
        assert whole.best_path().score == pytest.approx(best)
        np.testing.assert_allclose(
            whole.posteriors(), [posteriors[edge] for edge in edges_of(whole)], atol=1e-10
        )


@pytest.mark.parametrize("transitions", ["none", "fixed"])
@pytest.mark.parametrize("scale", [1, -3])
def test_cost_augmented_search_matches_enumeration(build, transitions, scale):
    rng = np.random.default_rng(0)
    for scores, table in problems("normal", transitions):
        reference = random_reference(rng, len(scores), scores.shape[2])
        paths = [
            (score + scale * sum(overlap_cost(part, reference, [0]) for part in parts), parts)
            for score, parts in dense_paths(scores, table)
        ]
        space = SegmentSpace(scores, table).with_cost(OverlapCost(reference, [0]), scale)
        assert tuple(space.best_path().segments) == max(paths)[1]
        assert space.log_partition() == pytest.approx(summarise(paths)[0])


def expand(tables, by_length):
    frames, (max_length, labels) = len(tables), by_length.shape
    scores = np.full((frames, max_length, labels), -np.inf)
    for t in range(frames):
        for n in range(1, min(max_length, frames - t) + 1):
            span = tables[t : t + n].astype(float)
            thirds = sum(span[(2 * k + 1) * n // 6, 4 + k] for k in range(3))
            pooled = span[:, 0].sum(0) + span[:, 1].mean(0)
            scores[t, n - 1] = pooled + span[0, 2] + span[-1, 3] + thirds + by_length[n - 1]
    return scores


@pytest.mark.parametrize("shape", [*SHAPES, (40, 7, 11), (21, 7, 16), (22, 21, 3)])
def test_tables_score_like_the_tensor_they_stand_for(build, shape):
    rng = np.random.default_rng(1)
    tables, by_length = rng.normal(size=(shape[0], 7, shape[2])), rng.normal(size=shape[1:])
    by_length[1:2, 0] = -np.inf
    fused, plain = (
        SegmentSpace.from_tables(tables, by_length),
        SegmentSpace(expand(tables, by_length)),
    )
    np.testing.assert_allclose(fused.max_marginals(), plain.max_marginals(), atol=1e-4)
    assert fused.best_path().segments == plain.best_path().segments
    assert edges_of(fused.prune(0.5)) == edges_of(plain.prune(0.5))


def restricted_tables(rng, frames, max_length, labels):
    """Tables in which the two shortest lengths, and others here and there, are forbidden."""
    by_length = draw(rng, (max_length, labels), "forbidden")
    by_length[:2] = -np.inf
    return rng.normal(size=(frames, 7, labels)), by_length


@pytest.mark.parametrize("shape", [(30, 6, 8), (29, 13, 5), (23, 19, 70)])
@pytest.mark.parametrize("scale", [0, 1, -2.5])
def test_tables_search_and_prune_like_a_tensor_with_the_cost_in_it(build, shape, scale):
    rng = np.random.default_rng(shape)
    tables, by_length = restricted_tables(rng, *shape)
    reference, scores = random_reference(rng, shape[0], 4), expand(tables, by_length)
    for t, n in np.argwhere(scores.max(2) > -np.inf):
        costs = [overlap_cost((t, t + n + 1, y), reference, [0]) for y in range(5)]
        scores[t, n] += scale * np.take(costs, np.arange(shape[2]), mode="clip")
    fused = SegmentSpace.from_tables(tables, by_length)
    fused, plain = fused.with_cost(OverlapCost(reference, [0]), scale), SegmentSpace(scores)
    assert fused.best_path().score == pytest.approx(plain.best_path().score, abs=1e-3)
    assert fused.best_path().segments == plain.best_path().segments
    assert edges_of(fused.prune(beam=9)) == edges_of(plain.prune(beam=9))
    marginals = plain.max_marginals()
    mean = marginals[marginals > -np.inf].mean()
    assert (marginals > mean + 1e-4).sum() <= len(fused.prune(0)) <= (marginals > mean - 1e-4).sum()


def test_a_huge_penalty_on_a_length_does_not_overflow_the_mean(build):
    tables = np.random.default_rng(5).normal(size=(9, 7, 20))
    space = SegmentSpace.from_tables(tables, np.repeat([[0], [-3e38]], 20, axis=1))
    assert edges_of(space.prune(1)) == space.best_path().segments


@pytest.mark.parametrize("labels", [1, 3, 8, 13])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_bad_value_is_found_anywhere_in_the_tables(build, labels, value):
    for place in np.ndindex(3, 7, labels):
        tables = np.zeros((3, 7, labels))
        tables[place] = value
        with pytest.raises(CascadeError, match=f"at frame {place[0]}"):
            SegmentSpace.from_tables(tables, np.zeros((2, labels)))


@pytest.mark.parametrize("size", [1, 30, 400])
@pytest.mark.parametrize("forbidden", [[], [3]])
def test_fixed_transitions_act_like_the_same_ones_given_per_frame(build, size, forbidden):
    rng = np.random.default_rng(size)
    scores, transitions = 4 * size * rng.normal(size=(60, 4, 21)), size * rng.normal(size=(21, 21))
    transitions[:, forbidden] = transitions[forbidden] = -np.inf
    fixed = SegmentSpace(scores, transitions)
    varying = SegmentSpace(scores, np.tile(transitions, (60, 1, 1)))
    np.testing.assert_array_equal(fixed.max_marginals(), varying.max_marginals())
    assert fixed.log_partition() == pytest.approx(varying.log_partition(), rel=1e-13)
    np.testing.assert_allclose(fixed.posteriors(), varying.posteriors(), rtol=1e-9, atol=1e-200)


@pytest.mark.parametrize("transitions", ["none", "fixed", "varying"])
@pytest.mark.parametrize("kind", ["normal", "forbidden", "huge"])
def test_posteriors_in_floats_match_enumeration(build, kind, transitions):
    for scores, table in problems(kind, transitions):
        scores = scores.astype(np.float32)
        if not (paths := dense_paths(scores, table)):
            continue
        log_partition, _, posteriors = summarise(paths)
        crossings = np.zeros((len(scores), scores.shape[2], scores.shape[2]))
        for score, parts in paths:
            for (*_, before), (start, _, label) in pairwise(parts):
                crossings[start, before, label] += np.exp(score - log_partition)
        total, segments, crossed = SegmentSpace(scores, table)._posteriors(by_frame=True)
        assert segments.dtype == np.float32 and total == pytest.approx(log_partition, abs=1e-6)
        np.testing.assert_allclose(segments, tensor_of(posteriors, scores.shape, 0.0), atol=1e-6)
        if table is not None:
            np.testing.assert_allclose(crossed, crossings, atol=1e-6)


def test_posteriors_in_floats_do_not_drift_along_a_long_input():
    rng = np.random.default_rng(6)
    scores = (3 * rng.normal(size=(50_000, 4, 3)) - 20).astype(np.float32)
    space = SegmentSpace(scores, rng.normal(size=(3, 3)))
    np.testing.assert_allclose(space._posteriors()[1], space.posteriors(), atol=2e-6)
    assert np.float32(1e-30) * np.float32(1e-10) > 0  # subnormals are back


@pytest.mark.parametrize("shape", [(1, 1, 1), (4, 7, 3), (15, 13, 11), (9, 2, 16)])
def test_table_gradients_are_the_transpose_of_scoring(build, shape):
    rng = np.random.default_rng(7)
    tables, by_length = rng.normal(size=(shape[0], 7, shape[2])), rng.normal(size=shape[1:])
    weights = rng.normal(size=shape)
    by_table, by_size = _kernels.dense.table_gradients(weights)
    for table in range(7):
        alone = tables * (np.arange(7) == table)[:, None]
        expected = (weights * np.nan_to_num(expand(alone, by_length), neginf=0)).sum((0, 1))
        found = (by_table * alone).sum((0, 1)) + (by_size * by_length).sum(0)
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_tables_stay_precise_at_the_end_of_a_long_input():
    rng = np.random.default_rng(2)
    tables = (rng.normal(size=(200_000, 7, 2)) - 8).astype(np.float32)
    lattice = SegmentSpace.from_tables(tables, np.zeros((6, 2))).prune(1)
    tail = expand(tables[-100:], np.zeros((6, 2)))
    for (start, end, label), score in zip(
        edges_of(lattice)[-10:], lattice.score[-10:], strict=True
    ):
        assert score == pytest.approx(tail[start - len(tables), end - start - 1, label], abs=1e-4)


@needs_avx2
@pytest.mark.parametrize("labels", [21, 34, 48, 51])  # the last three have code of their own
@pytest.mark.parametrize("forbidding", [False, True])
def test_avx2_and_portable_kernels_agree_to_the_bit(monkeypatch, labels, forbidding):
    rng = np.random.default_rng(3)
    tables, by_length = restricted_tables(rng, 90, 14, labels)
    by_length = by_length if forbidding else by_length.clip(-9)
    cost = OverlapCost(random_reference(rng, 90, labels), [0])
    results = []
    for name in ("portable", "avx2"):
        monkeypatch.setattr(_kernels, "dense", import_module(f"cascade._kernels.dense_{name}"))
        plain = SegmentSpace.from_tables(tables, by_length)
        linked = SegmentSpace.from_tables(tables, by_length, tables[:labels, 0])
        tally = _kernels.dense.peak_forward(plain._scores, True)[2]
        paths = [space.with_cost(cost, 0.3).best_path().score for space in (plain, linked)]
        lattices = [space.prune(0.7).score for space in (plain, linked)]
        sums = [linked.posteriors(), *linked._posteriors(), *plain._posteriors()[:2]]
        folded = _kernels.dense.table_gradients(sums[0])
        results.append([tally, paths, *lattices, *sums, *folded, linked.max_marginals()])
    for portable, vectorised in zip(*results, strict=True):
        np.testing.assert_array_equal(portable, vectorised)


def test_overlap_cost_on_worked_examples():
    cost = OverlapCost([(0, 4, 0), (4, 7, 1)])
    assert list(cost([1, 1, 2], [5, 5, 6], [0, 2, 1])) == [2, 5, 3]
    pause = OverlapCost([(0, 9, 0), (9, 12, 1)], silence=[0])
    assert list(pause([0, 4, 6], [4, 9, 10], [0, 0, 0])) == [0, 0, 1]


def test_spans_past_the_end_may_hold_anything():
    scores = np.zeros((3, 3, 2))
    scores[2, 1], scores[1, 2] = np.nan, np.inf
    assert SegmentSpace(scores).log_partition() == pytest.approx(np.log(2 + 2 * 4 + 8))


def test_pruning_keeps_the_best_path_when_large_scores_cancel():
    scores = np.random.default_rng(4).normal(size=(40, 1, 3))
    scores[:20] += 1e7
    scores[20:] -= 1e7
    space = SegmentSpace(scores)
    assert space.prune(1).best_path().segments == space.best_path().segments


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: SegmentSpace(np.full((2, 2, 2), np.nan)), r"scores\[0, 0, 0\] is NaN"),
        (lambda: SegmentSpace(np.full((2, 2, 2), np.inf)), r"\+inf"),
        (lambda: SegmentSpace(np.zeros((0, 2, 2))), "at least 1"),
        (lambda: SegmentSpace(np.zeros((2, 2))), "shape"),
        (lambda: SegmentSpace([[["a"]]]), "real numbers"),
        (lambda: SegmentSpace(np.zeros((2, 2, 2)), np.zeros((3, 3))), "transitions have shape"),
        (lambda: SegmentSpace(np.zeros((2, 2, 2)), np.full((2, 2), np.nan)), "NaN"),
        (lambda: SegmentSpace(np.zeros((2, 2, 2))).prune(1.5), "from 0 to 1"),
        (lambda: SegmentSpace(np.zeros((2, 2, 2))).prune(), "either"),
        (lambda: SegmentSpace(np.full((2, 2, 2), -np.inf)).prune(0.5), "no path"),
        (lambda: SegmentSpace(np.full((2, 2, 2), -np.inf)).posteriors(), "no path"),
        (lambda: SegmentSpace.from_tables(np.full((2, 7, 1), np.nan), [[0]]), "frame 0"),
        (lambda: SegmentSpace(np.zeros((2, 2, 2))).with_cost(OverlapCost([(0, 2, 5)])), "labels"),
        (lambda: OverlapCost([(0, 2, 0), (3, 4, 0)]), "gaps"),
    ],
)
def test_bad_input_is_refused(action, message):
    with pytest.raises(CascadeError, match=message):
        action()


@pytest.mark.parametrize("transitions", ["none", "fixed", "varying"])
@pytest.mark.parametrize("kind", ["normal", "forbidden", "huge"])
def test_the_sweep_in_floats_agrees_with_the_one_in_doubles(build, kind, transitions):
    rng = np.random.default_rng(0)
    for frames, max_length, labels in [(1, 1, 1), (9, 4, 3), (40, 13, 8), (3000, 7, 19)]:
        scores = draw(rng, (frames, max_length, labels), kind).astype(np.float32)
        scores[:, 0, 0] = 0
        shape = {"fixed": (labels, labels), "varying": (frames, labels, labels)}.get(transitions)
        links = shape and rng.normal(size=shape)
        tables, by_length = rng.normal(size=(frames, 7, labels)), scores[0]
        for space in (
            SegmentSpace(scores, links),
            SegmentSpace.from_tables(tables, by_length, links),
        ):
            single, double = space._posteriors(), space._posteriors(dtype=np.float64)
            assert single[0] == pytest.approx(double[0], 1e-6, 1e-4)
            np.testing.assert_allclose(single[1], double[1], atol=5e-4)
            if links is not None:
                np.testing.assert_allclose(single[2], double[2], 5e-4, 5e-4)
