"""Kaldi's log-mel energies and MFCCs, with Lhotse's defaults.

Importing Lhotse takes longer than decoding a sentence, so they are computed here. Each operation is
rounded as Lhotse rounds it, which keeps a seed's results what they were with Lhotse's features.
"""

import math

import numpy as np
import torch
from torch import Tensor

from cascade.data.config import AcousticsConfig

_PRE_EMPHASIS = 0.97
_LOWEST, _BELOW_NYQUIST = 20.0, 400.0  # the filters' range, in Hz
_LIFTER = 22
_CACHED_SAMPLES = 1 << 16  # so many are transformed at once, and stay in the processor's cache


class Filterbank:
    """Computes the features that `config` asks for, at `rate` Hz and every `hop` samples."""

    def __init__(self, config: AcousticsConfig, rate: int, hop: int) -> None:
        self._hop, self._length = hop, math.floor(config.frame_length * rate)
        self._points = 1 << (self._length - 1).bit_length()  # of the Fourier transform
        self._window = torch.hann_window(self._length, periodic=False).pow(0.85)  # Povey's
        self._filters = _mel_filters(config.mel_bins, self._points, rate)
        self._cepstra = config.cepstra if config.kind == "mfcc" else None

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """Turn float32 samples, at least a window of them, into (frames, values).

        Frame t is centred on the middle of the t-th hop, and the ends are mirrored.
        """
        frames = (len(samples) + self._hop // 2) // self._hop
        before = max(self._length - self._hop, 0) // 2
        mirrored = samples[:before][::-1], samples, samples[: -self._length - 1 : -1]
        windows = torch.from_numpy(np.concatenate(mirrored)).unfold(0, self._length, self._hop)
        power = torch.empty(frames, self._points // 2 + 1)
        block = max(_CACHED_SAMPLES // self._points, 1)
        for some, out in zip(windows[:frames].split(block), power.split(block), strict=True):
            torch.square(torch.fft.rfft(self._tapered(some)).abs(), out=out)
        features = (power @ self._filters).clamp_(min=torch.finfo(torch.float32).eps).log_()
        return (_cepstra(features, self._cepstra) if self._cepstra else features).numpy()

    def _tapered(self, windows: Tensor) -> Tensor:
        """Remove each window's mean, stress its high frequencies, taper it and pad it."""
        centred = windows - windows.mean(1, keepdim=True)
        damped = _PRE_EMPHASIS * centred
        centred[:, 1:] -= damped[:, :-1]  # the first sample does not matter, as its taper is 0
        padded = torch.zeros(len(windows), self._points)
        torch.mul(centred, self._window, out=padded[:, : self._length])
        return padded


def _mel(hertz: float | np.ndarray) -> np.ndarray:
    return 1127.0 * np.log(1 + hertz / 700)


def _mel_filters(bands: int, points: int, rate: int) -> Tensor:
    """Give triangles that are evenly spaced in mels, as (points / 2 + 1, bands)."""
    low, high = float(_mel(_LOWEST)), float(_mel(rate / 2 - _BELOW_NYQUIST))
    corners = low + torch.arange(bands + 2)[:, None] * ((high - low) / (bands + 1))
    left, centre, right = corners[:-2], corners[1:-1], corners[2:]
    mel = torch.from_numpy(_mel(rate / points * np.arange(points // 2, dtype=np.float32)))
    heights = torch.min((mel - left) / (centre - left), (right - mel) / (right - centre))
    return torch.nn.functional.pad(heights.clamp(min=0), (0, 1)).T


def _cepstra(log_mel: Tensor, count: int) -> Tensor:
    """Take the first values of the orthonormal cosine transform, and even out their sizes."""
    bands, order = log_mel.shape[1], torch.arange(float(count))
    cosines = torch.cos(math.pi / bands * (torch.arange(float(bands))[:, None] + 0.5) * order)
    cosines[:, 0] *= 1 / math.sqrt(2)
    cosines *= math.sqrt(2 / bands)
    return (log_mel @ cosines) * (1 + _LIFTER / 2 * torch.sin(math.pi * order / _LIFTER))
