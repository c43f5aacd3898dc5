"""The kernels' layers against torch's own."""

import numpy as np
import pytest
import torch

from cascade._kernels.layers import limit_lanes
from cascade.networks.config import NetworkConfig, SegmentalHead, SegmentConfig
from cascade.networks.frame import FrameNetwork
from cascade.networks.segment import SegmentNetwork
from cascade.networks.spans import SpanScorer
from cascade.networks.streams import MARGIN, Frames

SIZES = [
    {"planes": 1, "width": 2, "blocks": 0, "bottleneck": 1},
    {"planes": 5, "width": 35, "blocks": 5, "bottleneck": 7, "recurrent": 2},
    {"planes": 32, "width": 64, "blocks": 2, "bottleneck": 16, "recurrent": 1},
    {"kind": "conformer", "planes": 3, "width": 9, "blocks": 2, "bottleneck": 7, "recurrent": 1},
    {"kind": "conformer", "planes": 8, "width": 16, "blocks": 1, "bottleneck": 4},
    {"kind": "conformer", "planes": 2, "width": 37, "blocks": 1, "bottleneck": 4, "recurrent": 2},
]


@pytest.fixture(params=[4, 8, 16])
def lanes(request):
    limit_lanes(request.param)
    yield
    limit_lanes(16)


def random_network(sizes, bands, spectral, seed=0):
    torch.manual_seed(seed)
    network = FrameNetwork(NetworkConfig(**sizes), ["frame"], bands, 3, spectral)
    for name, tensor in network.state_dict().items():
        if tensor.ndim == 1:
            tensor.uniform_(*((0.5, 1.5) if name.endswith("var") else (-1, 1)))
    return network.eval()


def features(frames, bands):
    return np.random.default_rng(frames).standard_normal((frames, bands), np.float32)


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize(("bands", "spectral"), [(40, True), (1, True), (23, True), (13, False)])
@torch.no_grad()
def test_a_folded_trunk_gives_what_torch_gives(lanes, sizes, bands, spectral):
    network = random_network(sizes, bands, spectral)
    for frames in (1, 2, 7, 50, 150):
        inputs = features(frames, bands)
        expected = network(torch.from_numpy(inputs)[None])
        np.testing.assert_allclose(network.folded(inputs), expected, atol=2e-5, rtol=1e-4)


@torch.no_grad()
def test_saturated_gates_stay_finite():
    network, inputs = random_network(SIZES[2], 13, False), 1e4 * features(9, 13)
    expected = network(torch.from_numpy(inputs)[None])
    np.testing.assert_allclose(network.folded(inputs), expected, atol=0.02, rtol=1e-3)


@pytest.mark.parametrize("sizes", [SIZES[2], SIZES[3]])
def test_a_weight_that_is_nan_shows_in_the_result(lanes, sizes):
    network = random_network(sizes, 8, True)
    network.trunk.spectral[0].weight.data[0] = np.nan
    assert np.isnan(network.folded(features(20, 8))).all()


@torch.no_grad()
def test_the_streams_are_the_heads_log_probabilities(lanes):
    targets = ["frame", "states", "neighbours"]
    network = FrameNetwork(NetworkConfig(**SIZES[3]), targets, 8, 11, True).eval()
    streams, bottleneck = network.streams(features(30, 8)), network.bottleneck(features(30, 8))
    for target in targets:
        expected = torch.cat(network.log_probs(bottleneck, target), 1)
        np.testing.assert_allclose(streams[target], expected, rtol=1e-3)


@pytest.mark.parametrize(("hidden", "labels", "stride"), [(1, 1, 1), (21, 35, 2), (64, 40, 3)])
@torch.no_grad()
def test_spans_score_as_they_were_trained_in_any_order(lanes, hidden, labels, stride):
    torch.manual_seed(0)
    scorer = SpanScorer(SegmentalHead(hidden=hidden, max_length=7), 6, labels, stride).eval()
    scorer.by_length.normal_()
    rows, ordered = features(13, 6), np.array(np.triu_indices(14, 1))
    for spans in (ordered, np.random.default_rng(0).permutation(ordered, axis=1), ordered[:, :0]):
        start, end = np.ascontiguousarray(spans)
        expected = scorer(scorer.tables(torch.from_numpy(rows)), *map(torch.tensor, (start, end)))
        np.testing.assert_allclose(scorer.scores(rows, start, end), expected, atol=1e-5)
    with pytest.raises(ValueError, match="shapes"):
        scorer.scores(rows, np.array([5]), np.array([14]))


def test_the_folded_copy_follows_loading_and_training():
    network, other = (random_network(SIZES[1], 8, True, seed) for seed in (0, 1))
    inputs = features(20, 8)
    before = network.folded(inputs)
    network.load_state_dict(other.state_dict())
    np.testing.assert_array_equal(network.folded(inputs), other.folded(inputs))
    assert not np.allclose(before, other.folded(inputs))
    network.train()(torch.from_numpy(inputs)[None])
    assert not np.allclose(network.eval().folded(inputs), other.folded(inputs))


@torch.no_grad()
def test_the_segment_network_decodes_as_it_was_trained(lanes):
    network = SegmentNetwork(SegmentConfig(student=40), {"acoustics": 6}, 4).eval()
    frames, start = Frames(30, lambda _: features(30, 6)), torch.arange(25) + MARGIN
    end = start + 1 + start % 5
    expected = network(network.inputs(frames, start, end)).log_softmax(1)
    np.testing.assert_allclose(network.log_probs(frames, start, end), expected, atol=1e-5)
