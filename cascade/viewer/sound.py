"""The spectrogram behind a lattice."""

from typing import NamedTuple

import numpy as np

HIGHEST_FREQUENCY = 8000
_WINDOW, _HOP = 0.008, 0.0025  # seconds: a wide band, which shows formants and bursts
_MAX_COLUMNS = 8000
_RANGE_DB = 55


class Spectrogram(NamedTuple):
    darkness: np.ndarray  # (frequencies from the highest down, columns) uint8
    seconds: float
    top: float  # Hz


def spectrogram(samples: np.ndarray, rate: int) -> Spectrogram:
    width = max(round(_WINDOW * rate), 4)
    columns = int(np.clip(len(samples) / rate / _HOP, 1, _MAX_COLUMNS))
    centres = ((np.arange(columns) + 0.5) * len(samples) / columns).astype(np.intp)
    emphasised = np.append(0, samples[1:] - 0.97 * samples[:-1])
    padded = np.pad(emphasised, (width // 2, width))
    frames = np.lib.stride_tricks.sliding_window_view(padded, width)[centres] * np.hanning(width)
    top = min(rate / 2, HIGHEST_FREQUENCY)
    magnitude = np.abs(np.fft.rfft(frames, 2 * width))[:, : round(2 * width * top / rate)]
    decibels = 20 * np.log10(magnitude + 1e-9)
    loudest = max(np.quantile(decibels, 0.999), -80)
    darkness = ((decibels - loudest) / _RANGE_DB + 1).clip(0, 1) ** 1.5
    return Spectrogram((255 * darkness.T[::-1]).astype(np.uint8), len(samples) / rate, top)
