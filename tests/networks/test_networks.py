import numpy as np
import pytest
import scipy.fft
import torch

from cascade.networks import frame
from cascade.networks.augment import distorted
from cascade.networks.config import Augmentation, NetworkConfig, SegmentConfig
from cascade.networks.frame import FrameNetwork
from cascade.networks.normalise import centred
from cascade.networks.paper import cepstra
from cascade.networks.segment import SegmentNetwork
from cascade.networks.streams import MARGIN, Frames
from cascade.networks.targets import frame_targets
from tests.miniature import BANDS, SMALL, random_features

SEGMENTS = np.array([(0, 1, 2), (1, 5, 0), (5, 7, 1)])


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ("frame", [[2, 0, 0, 0, 0, 1, 1]]),
        ("states", [[5, 0, 3, 3, 6, 1, 7]]),
        ("neighbours", [[0, 3, 3, 3, 3, 1, 1], [1, 2, 2, 2, 2, 0, 0]]),
        ("biphone", [[8, 3, 3, 2, 2, 5, 4]]),
    ],
)
def test_frame_targets(target, expected):
    assert frame_targets(target, SEGMENTS, 3).T.tolist() == expected


@pytest.mark.parametrize(("kind", "spectral"), [("conv", True), ("conv", False), ("paper", True)])
@pytest.mark.parametrize("frames", [1, 2, 301])
def test_running_in_blocks_changes_nothing(kind, spectral, frames, monkeypatch):
    network = FrameNetwork(NetworkConfig(kind=kind, **SMALL), ["frame"], BANDS, 3, spectral).eval()
    features = random_features(frames) / 30
    whole = network.streams(features)["frame"]
    monkeypatch.setattr(frame, "_BLOCK", 100)
    assert whole.shape == (frames, 3)
    np.testing.assert_allclose(np.exp(whole).sum(1), 1, 5e-3)
    np.testing.assert_allclose(network.streams(features)["frame"], whole, atol=2e-3)


def test_the_papers_cnn_sees_fifteen_frames():
    network = FrameNetwork(
        NetworkConfig(kind="paper", planes=4, width=32), ["frame"], BANDS, 3, True
    )
    features = random_features(40) / 30
    before = network.eval().bottleneck(features)
    features[20] += 5
    changed = (network.bottleneck(features) - before).abs().amax(1) > 1e-5
    assert changed.nonzero().ravel().tolist() == list(range(13, 28))


def test_cepstra_are_the_cosine_transform():
    log_mel = np.random.default_rng(0).normal(size=(5, 40))
    expected = scipy.fft.dct(log_mel, norm="ortho")[:, 1:13]
    np.testing.assert_allclose(cepstra(torch.from_numpy(log_mel))[:, 1:], expected, atol=1e-4)


def test_the_segmental_input_is_three_four_three_with_boundaries_and_length():
    network = SegmentNetwork(SegmentConfig(), {"acoustics": 1}, 3)
    ramp = Frames(60, lambda _: np.arange(60.0)[:, None])
    start, end = (torch.tensor([(10, 20), (10, 11), (10, 12), (10, 40)]) + MARGIN).T
    inputs = network.inputs(ramp, start, end)
    assert inputs[:, :5].tolist() == [
        [11, 14.5, 18, 9.5, 19.5],
        [10, 10, 10, 9.5, 10.5],
        [10, 10.5, 11, 9.5, 11.5],
        [14, 24.5, 35, 9.5, 39.5],
    ]
    assert inputs[:, 5:].argmax(1).tolist() == [10, 1, 2, 20]


def test_a_long_recording_is_centred_locally():
    steps = np.repeat([0.0, 50.0], 3000)[:, None].astype(np.float32)
    away_from_the_step = np.delete(centred(steps, False), slice(2400, 3600))
    assert np.abs(away_from_the_step).max() < 0.1


def test_padding_with_digital_silence_leaves_the_speech_as_it_was():
    noise = np.random.default_rng(0).normal(size=(200, 8))
    spoken = (noise + np.repeat([3, 15], 100)[:, None]).astype(np.float32)
    padded = centred(np.pad(spoken, ((300, 300), (0, 0)), constant_values=-15.9), True)
    np.testing.assert_allclose(padded[300:-300], centred(spoken, True), atol=1e-4)
    assert -14 < padded[0].mean() < -12


def test_no_distortion_changes_nothing_and_some_leaves_the_input_alone():
    features, random = random_features(100), np.random.default_rng(0)
    none = Augmentation(warp=0, band_mask=0, time_mask=0, colour=0)
    np.testing.assert_array_equal(distorted(features, none, True, random), features)
    assert (distorted(features, Augmentation(), True, random) != features).any()
    np.testing.assert_array_equal(features, random_features(100))
