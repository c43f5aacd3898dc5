"""The spectrogram behind a lattice."""

from typing import NamedTuple

import numpy as np

HIGHEST_FREQUENCY = 8000
_WINDOW, _HOP = 0.008, 0.0025  # seconds: a wide band, which shows formants and bursts
_MAX_COLUMNS = 8000
_RANGE_DB = 55
_UNSATURATED = 0.999  # the share of the picture that is less than black


class Spectrogram(NamedTuple):
    darkness: np.ndarray  # (frequencies from the highest down, columns) uint8
    seconds: float
    top: float  # Hz


def spectrogram(samples: np.ndarray, rate: int) -> Spectrogram:
    width = max(round(_WINDOW * rate), 4)
    columns = int(np.clip(len(samples) / rate / _HOP, 1, _MAX_COLUMNS))
    centres = ((np.arange(columns) + 0.5) * len(samples) / columns).astype(np.intp)
    emphasised = np.append(0, samples[1:] - 0.97 * samples[:-1]).astype(np.float32)
    padded, taper = np.pad(emphasised, (width // 2, width)), np.hanning(width).astype(np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(padded, width)[centres] * taper
    top = min(rate / 2, HIGHEST_FREQUENCY)
    magnitude = np.abs(np.fft.rfft(frames, 2 * width)[:, : round(2 * width * top / rate)])
    decibels = 20 * np.log10(magnitude + 1e-9)
    rank = round(_UNSATURATED * (decibels.size - 1))
    loudest = max(np.partition(decibels, rank, axis=None)[rank], -80)
    level = ((decibels - loudest) / _RANGE_DB + 1).clip(0, 1)
    darkness = (255 * level * np.sqrt(level)).astype(np.uint8)
    return Spectrogram(darkness.T[::-1], len(samples) / rate, top)
