"""Random distortions of normalised acoustic features."""

import numpy as np

from cascade.networks.channels import through_channel
from cascade.networks.config import Augmentation

_FRAMES_PER_MASK = 80


def distorted(
    features: np.ndarray, amount: Augmentation, spectral: bool, random: np.random.Generator
) -> np.ndarray:
    """A distorted copy of (frames, features), at the same tempo."""
    frames, bands = features.shape
    if spectral:
        features = through_channel(features, amount, random)
        position = np.arange(bands) * (1 + random.uniform(-amount.warp, amount.warp))
        ripples = np.cos(np.outer(np.arange(4), np.linspace(0, np.pi, bands)))
        colour = np.asarray(random.normal(0, amount.colour, len(ripples)) @ ripples, np.float32)
        result = interpolated(features.T, position).T + colour
    else:
        result = features + np.asarray(random.normal(0, amount.colour, bands), np.float32)
    for first in range(0, frames, _FRAMES_PER_MASK):
        piece = result[first : first + _FRAMES_PER_MASK]
        piece[:, _run(bands, amount.band_mask, random)] = 0
        piece[_run(_FRAMES_PER_MASK, amount.time_mask, random)] = 0
    return np.ascontiguousarray(result)


def interpolated(rows: np.ndarray, position: np.ndarray) -> np.ndarray:
    """`rows` read at fractional positions, which are held inside it."""
    position = position.clip(0, len(rows) - 1)
    below = position.astype(np.intp)
    lower, upper = rows[below], rows[np.minimum(below + 1, len(rows) - 1)]
    return lower + (upper - lower) * (position - below).astype(np.float32)[:, None]


def _run(size: int, longest: int, random: np.random.Generator) -> slice:
    first = random.integers(size)
    return slice(first, first + random.integers(longest + 1))
