import numpy as np
import pytest

from cascade.data.acoustics import adapt_stored, count_frames, extract, resample
from cascade.data.config import AcousticsConfig
from cascade.errors import CascadeError

NOISE = np.random.default_rng(0).normal(0, 0.1, 8000 * 31).astype(np.float32)


@pytest.mark.parametrize("kind", ["fbank", "mfcc"])
def test_a_long_recording_equals_lhotse_in_one_piece(kind):
    from lhotse import Fbank, FbankConfig, Mfcc, MfccConfig

    peer, config = (Fbank, FbankConfig) if kind == "fbank" else (Mfcc, MfccConfig)
    expected = peer(config(sampling_rate=8000, num_filters=40)).extract(NOISE * 32768, 8000)
    np.testing.assert_allclose(
        extract(NOISE, 8000, AcousticsConfig(kind=kind)), expected, atol=1e-3
    )


@pytest.mark.parametrize(
    ("rate", "shift", "length", "bands"),
    [(16000, 0.01, 0.025, 40), (16000, 0.002, 0.008, 16), (44100, 0.02, 0.02, 80)],
)
@pytest.mark.parametrize("samples", [3601, 4079, 4080, 30000])
def test_other_windows_and_lengths_equal_lhotse(rate, shift, length, bands, samples):
    from lhotse import Fbank, FbankConfig

    sound = np.append(NOISE[: samples - 1000], np.zeros(1000, np.float32))
    peer = Fbank(FbankConfig(rate, length, shift, num_filters=bands))
    config = AcousticsConfig(frame_shift=shift, frame_length=length, mel_bins=bands)
    expected = peer.extract(sound * 32768, rate)
    np.testing.assert_allclose(extract(sound, rate, config), expected, atol=1e-4)


@pytest.mark.parametrize("rate", [8000, 11025, 16010, 44100, 48000])
@pytest.mark.parametrize("samples", [1, 2, 441, 5003])
def test_resampling_equals_scipy(rate, samples, monkeypatch):
    from scipy.signal import resample_poly

    monkeypatch.setattr("cascade.data.resampling._BLOCK", 2000)
    expected = resample_poly(NOISE[:samples], 16000, rate)
    np.testing.assert_allclose(resample(NOISE[:samples], rate, 16000), expected, atol=1e-6)


@pytest.mark.parametrize("rate", [8000, 22050, 44100])
def test_any_rate_gives_the_features_of_the_models_rate(rate):
    def tones(rate):
        hertz = np.arange(110, 3000, 130)
        return 0.01 * np.sin(2 * np.pi * np.outer(np.arange(rate) / rate, hertz)).sum(axis=1)

    config = AcousticsConfig(sample_rate=16000)
    got, expected = extract(tones(rate), rate, config), extract(tones(16000), 16000, config)
    np.testing.assert_allclose(got[2:-2, :24], expected[2:-2, :24], atol=0.05)


@pytest.mark.parametrize("rate", [8000, 11025, 22050])
@pytest.mark.parametrize("length", [130, 300, 5000, 5111])
def test_frames_can_be_counted_beforehand(rate, length):
    features = extract(NOISE[:length], rate, AcousticsConfig())
    assert features.shape == (count_frames(length, rate, AcousticsConfig()), 40)


def test_quiet_audio_stays_above_the_floor():
    loud, quiet = (extract(NOISE[:4000] * gain, 8000, AcousticsConfig()) for gain in (1, 1e-3))
    np.testing.assert_allclose(loud - quiet, np.log(1e6), atol=1e-2)


@pytest.mark.parametrize("samples", [NOISE[:0], NOISE[:10], np.full(800, np.nan), np.ones((9, 2))])
def test_bad_samples_are_refused(samples):
    with pytest.raises(CascadeError):
        extract(samples, 8000, AcousticsConfig())


def test_posteriors_of_any_scale_become_finite_logs():
    linear, log = (AcousticsConfig(kind="stored", posteriors=scale) for scale in ("linear", "log"))
    expected = np.log([[0.25, 0.75, 1e-10]])
    np.testing.assert_allclose(
        adapt_stored(np.array([[0.25, 0.75, 0]]), linear, None), expected, 1e-5
    )
    logits = np.array([[5, 5 + np.log(3), -np.inf]])
    np.testing.assert_allclose(adapt_stored(logits, log, None), expected, 1e-5)
    with pytest.raises(CascadeError, match="look like logs"):
        adapt_stored(expected, linear, None)
