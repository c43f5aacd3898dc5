"""Puts acoustic features on the scale that the networks expect."""

from collections.abc import Iterable

import numpy as np

_WINDOW = 1000  # frames


def centred(features: np.ndarray) -> np.ndarray:
    """Less the utterance's mean; in a long one, the mean of the nearest _WINDOW frames."""
    frames, window = len(features), min(_WINDOW, len(features))
    if window == frames:
        return features - features.mean(0)
    totals = np.pad(features.cumsum(0, np.float64), ((1, 0), (0, 0)))
    first = np.clip(np.arange(frames) - window // 2, 0, frames - window)
    return features - ((totals[first + window] - totals[first]) / window).astype(np.float32)


def spread(utterances: Iterable[np.ndarray], spectral: bool) -> np.ndarray:
    """Each centred feature's standard deviation. The bands of a spectrogram share one."""
    squares, frames = np.zeros(1), 0
    for features in utterances:
        squares = squares + np.square(centred(features)).sum(0, np.float64)
        frames += len(features)
    if spectral:
        squares[:] = squares.mean()
    return np.sqrt(squares / frames).clip(1e-5).astype(np.float32)
