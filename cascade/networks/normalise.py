"""Puts acoustic features on the scale that the networks expect."""

from collections.abc import Iterable

import numpy as np

_WINDOW = 1000  # frames
_BLOCK = 20_000  # frames at a time, so that hours of audio need little memory
_DECILES = np.array([0.1, 0.9])
_DIGITAL_SILENCE = -15.0  # log-mel energies of samples that are all zero lie below this


def centred(features: np.ndarray, spectral: bool) -> np.ndarray:
    """Less the utterance's mean; in a long one, the mean of the nearest _WINDOW frames.

    A spectrogram's mean is that of its louder frames, so that pauses do not move it.
    """
    frames, counted = len(features), np.ones(len(features), bool)
    if spectral:
        features, counted = _speech(features)
    mean = features[counted].mean(0)
    if frames <= _WINDOW:
        return features - mean
    totals = np.zeros((frames + 1, features.shape[1] + 1))
    np.multiply(features, counted[:, None], out=totals[1:, :-1])
    totals[1:, -1] = counted
    totals.cumsum(0, out=totals)
    result = np.empty(features.shape, np.result_type(features, np.float32))
    for low in range(0, frames, _BLOCK):
        rows = np.arange(low, min(low + _BLOCK, frames))
        first = np.clip(rows - _WINDOW // 2, 0, frames - _WINDOW)
        sums = totals[first + _WINDOW] - totals[first]
        # The overall mean counts as one frame, for windows that hold no speech.
        means = (sums[:, :-1] + mean) / (sums[:, -1:] + 1)
        result[rows] = features[rows] - means.astype(np.float32)
    return result


def _speech(log_mel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spectrogram with digital silence raised to its own noise floor, and its louder frames."""
    energy = log_mel.mean(1)
    live = energy > _DIGITAL_SILENCE
    ranked = np.sort(energy[live] if live.any() else energy)  # cheaper than np.quantile
    quiet, loud = np.interp(_DECILES * (len(ranked) - 1), np.arange(len(ranked)), ranked)
    if live.any() and not live.all():
        log_mel = np.where(live[:, None], log_mel, log_mel[live & (energy <= quiet)].mean(0))
    return log_mel, energy >= min((quiet + loud) / 2, energy.max())


def spread(utterances: Iterable[np.ndarray], spectral: bool) -> np.ndarray:
    """Each centred feature's root mean square. The bands of a spectrogram share one."""
    squares, frames = np.zeros(1), 0
    for features in utterances:
        squares = squares + np.square(centred(features, spectral)).sum(0, np.float64)
        frames += len(features)
    if spectral:
        squares[:] = squares.mean()
    return np.sqrt(squares / frames).clip(1e-5).astype(np.float32)
