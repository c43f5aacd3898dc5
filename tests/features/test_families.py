"""Each family against its definition, written out for one edge at a time."""

from itertools import pairwise

import numpy as np
import pytest
import torch

from cascade import CascadeError
from cascade.features.base import TrainingSet
from cascade.features.edges import Edges
from cascade.networks.streams import MARGIN
from tests.enumeration import lattice_paths
from tests.miniature import (
    FIRST_PASS,
    LABELS,
    every_segment,
    miniature,
    random_features,
    streams_of,
)

FRAMES, Y = 7, len(LABELS)


def plain_score(name, family, frames, start, end, labels):
    """`labels` is the edge's own, then those before it."""
    options, label, length = family.options, labels[0], end - start

    def rows(stream, times):
        values = frames.stream(stream)[MARGIN:-MARGIN].numpy()[np.clip(times, 0, FRAMES - 1)]
        bounded = getattr(options, "bounded", False) and stream == "frame"
        return np.maximum(1 + values / 8, 0) if bounded else values

    weight = family.weight.detach().numpy()
    if name == "posterior":
        return weight * rows("frame", range(start, end))[:, label].sum()
    if name == "states":
        thirds = {1: [1], 2: [0, 2], 3: [0, 1, 2]}[length]
        return weight * sum(rows("states", start + i)[k * Y + label] for i, k in enumerate(thirds))
    if name == "neighbours":
        behind = rows("neighbours", range(start, start + 3))[:, labels[1] + 1].mean()
        ahead = rows("neighbours", range(start - 3, start))[:, Y + 2 + label].mean()
        return 0 if label == labels[1] == 0 else weight * (behind + (ahead if start else 0))
    by_labels = weight.reshape(*[Y + 1] * (options.order - 1), -1, weight.shape[1])
    index = (*(y + 1 for y in labels[1 : options.order][::-1]), label) if options.order else 0
    if name in ("bias", "length"):
        return by_labels[index][length - 1 if name == "length" else 0]
    times = {
        "average": range(start, end),
        "samples": [start + (2 * k + 1) * length // 6 for k in range(3)],
        "boundary": [start - 1, start - 2, start - 3, end, end + 1, end + 2],
        "junction": range(start - 3, start + 3),
    }[name]
    inputs = rows(options.stream, list(times))
    return by_labels[index] @ (inputs.mean(0) if name == "average" else inputs.ravel())


@pytest.mark.parametrize(
    "feature",
    [
        *({"kind": kind} for kind in [*FIRST_PASS, "junction", "states", "neighbours"]),
        {"kind": "average", "stream": "bottleneck", "order": 2},
        {"kind": "boundary", "order": 2, "bounded": False},
        {"kind": "bias", "order": 0},
        {"kind": "bias", "order": 3},
        {"kind": "length", "order": 2},
    ],
    ids=lambda feature: "-".join(map(str, feature.values())),
)
def test_a_family_scores_lattice_edges_as_defined(feature):
    cascade = miniature({"features": [feature]})
    level, frames = cascade.levels["level1"], streams_of(cascade, random_features(FRAMES))
    space = level.space(frames, every_segment(FRAMES))
    history = space.attributes.get("history", np.zeros((len(space), 0), int))
    expected = [
        plain_score(feature["kind"], level.families[0], frames, start, end, [label, *earlier])
        for start, end, label, earlier in zip(
            space.start, space.end, space.label, history, strict=True
        )
    ]
    assert np.std(expected) > 0 or feature.get("order") == 0
    np.testing.assert_allclose(space.score, expected, 1e-4, 1e-4)


@pytest.mark.parametrize(
    "extra",
    [
        [],
        ["junction"],
        [{"kind": "bias", "order": 0}, {"kind": "bias", "order": 2}],
        [{"kind": "parts", "hidden": 3}, {"kind": "junction", "hidden": 2, "reach": 5}],
        [{"kind": "window", "hidden": 2}],
    ],
)
def test_the_first_pass_equals_the_same_features_on_a_lattice(extra):
    cascade = miniature({"features": FIRST_PASS + extra})
    level, frames = cascade.levels["level1"], streams_of(cascade, random_features(FRAMES))
    dense, explicit = level.space(frames, None), level.space(frames, every_segment(FRAMES))
    assert dense.log_partition() == pytest.approx(explicit.log_partition(), 1e-5, 1e-3)
    assert dense.best_path().segments == explicit.best_path().segments


def test_rescoring_paths_of_several_utterances_with_gradients_gives_their_scores():
    features = [*FIRST_PASS, "previous", "lm", "junction", "states", "neighbours", "segment"]
    cascade = miniature({"features": ["bias"]}, {"features": features, "lm": {"order": 3}})
    level = cascade.levels["level2"]
    level.scales.uniform_(0.5, 2)
    parts, expected = [], []
    for length in (4, 3):
        frames = streams_of(cascade, random_features(length, seed=length))
        space = level.space(frames, every_segment(length))
        for edges in map(np.array, lattice_paths(space)[::17]):
            parts.append(level.path_edges(frames, space, space.path(edges, 0.0)))
            expected.extend(space.score[edges])
    scores = level(Edges.joined(parts))
    assert scores.requires_grad
    np.testing.assert_allclose(scores.detach(), expected, 1e-4, 1e-4)


def test_the_segment_network_runs_once_for_each_distinct_span(monkeypatch):
    cascade = miniature({"features": ["bias"]}, {"features": ["segment", "lm"], "lm": {}})
    batches, inputs = [], cascade.encoders["segment"].network.inputs

    def counted(frames, start, end):
        batches.append(len(start))
        return inputs(frames, start, end)

    monkeypatch.setattr(cascade.encoders["segment"].network, "inputs", counted)
    lattice = every_segment(FRAMES)
    cascade.levels["level2"].space(streams_of(cascade, random_features(FRAMES)), lattice)
    assert batches == [len(lattice) // Y]


def test_the_length_prior_peaks_at_each_labels_usual_length():
    level = miniature({"features": [{"kind": "length", "prior": 1}]}).levels["level1"]
    level.families[0].start_from(TrainingSet(np.array([(0, 1, 1), (0, 3, 2), (0, 9, 0)] * 50)))
    weight = level.families[0].weight
    assert weight[1:].argmax(1).tolist() == [0, 2]
    assert torch.all(weight[0] == weight[0, 0])


@pytest.mark.parametrize(("order", "expected"), [(0, [20, 20, 20]), (1, [10, 20, 30])])
def test_the_bias_prior_expects_as_many_segments_as_the_training_set_has(order, expected):
    cascade = miniature(
        {"features": [{"kind": "bias", "order": order, "prior": 1}]}, max_length=200
    )
    level = cascade.levels["level1"]
    level.start_from(TrainingSet(np.array([(0, 30, y) for y in (0, 1, 1, 2, 2, 2)] * 100)))
    space = level.space(streams_of(cascade, random_features(1800)), None)
    assert space.posteriors().sum((0, 1)) == pytest.approx(expected, rel=0.05)


def test_too_many_weights_are_refused():
    with pytest.raises(CascadeError, match="lower the order"):
        miniature({"features": [{"kind": "length", "order": 8}]}, max_length=10**6)


def walles_inputs(frames, start, end):
    """Two averaged parts, the first, middle and last frames, and the log length."""
    rows, whole = (frames.stream(name)[MARGIN:].numpy() for name in ("acoustics", "deltas"))
    halves = {1: [[0], [0]], 2: [[0], [1]], 3: [[0, 1], [1, 2]]}[end - start]
    sampled = whole[[start, (start + end) // 2, end - 1]].ravel()
    means = [rows[start + np.array(half)].mean(0) for half in halves]
    return np.concatenate([sampled, *means, [np.log(end - start) - 2]])


def test_the_two_segment_transition_reads_both_segments_of_every_path():
    both = {"kind": "parts", "parts": 2, "inner_frames": 1, "order": 2}
    cascade = miniature({"features": [both, both | {"segment": "before", "name": "before"}]})
    level, frames = cascade.levels["level1"], streams_of(cascade, random_features(4))
    own, before = (f.weight.detach().numpy().reshape(Y + 1, Y, -1) for f in level.families)
    space = level.space(frames, every_segment(4))
    paths = lattice_paths(space)
    assert len(paths) == len(lattice_paths(every_segment(4)))
    for edges in paths:
        segments = space.path(np.array(edges), 0.0).segments
        expected = own[0, segments[0].label] @ walles_inputs(frames, *segments[0][:2])
        for first, second in pairwise(segments):
            pair = first.label + 1, second.label
            expected += own[pair] @ walles_inputs(frames, *second[:2])
            expected += before[pair] @ walles_inputs(frames, *first[:2])
        assert space.score[list(edges)].sum() == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("bigram", [0, 0.5])
def test_the_segmental_head_scores_the_first_pass_and_a_lattice_alike(bigram):
    feature = {"kind": "segmental", "bigram": bigram, "reward": 0.3}
    cascade = miniature({"features": [feature]}, biphone={"segmental": {"hidden": 4}})
    cascade.encoders["biphone"].network.spans.bigram.normal_()
    level, frames = cascade.levels["level1"], streams_of(cascade, random_features(FRAMES))
    dense, lattice = level.space(frames, None), level.space(frames, every_segment(FRAMES))
    assert dense.log_partition() == pytest.approx(lattice.log_partition(), abs=1e-3)
    assert dense.best_path().segments == lattice.best_path().segments
    assert [name for name, _ in level.named_parameters()] == ["features.0.weight"]
