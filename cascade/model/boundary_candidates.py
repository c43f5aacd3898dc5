"""The times that a boundary may take, on a grid of 2 ms, and the features of each.

Stored weights depend on these features, so a change to them needs a new version of the model.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from cascade._kernels.stream_sums import running_sums, span_means
from cascade.data.acoustics import extract, true_frame_shift
from cascade.data.config import AcousticsConfig

STEP, REACH = 0.002, 30  # seconds between a boundary's candidates, and their number on either side
OFFSETS = np.arange(-REACH, REACH + 1, dtype=np.float32)

_BANDS, _BROAD_BANDS = 16, 4
_ANALYSIS = AcousticsConfig(frame_shift=STEP, frame_length=0.008, mel_bins=_BANDS)
_QUIETEST = 0.03  # the share of a band's values that are raised, as digital silence is far below
_SPANS = 3, 7, 15, 25  # steps on either side, over which the spectrum's change is measured
_GENERAL_SPAN = 7
_LONGEST_SIDE, _USUAL_PHONE = 50, 35  # steps. At most the first of a phone's describe it.
_LEAST_DENSITY = 1e-3

GENERAL_FEATURES = 3  # which come first: the posterior's log, the side, and the spectrum's change
FEATURES = 13 + _BROAD_BANDS + len(_SPANS) * (3 + 2 * _BROAD_BANDS)
MEASURES = 2 * _BROAD_BANDS + 2


class Posteriors(NamedTuple):
    """The frames at which the level before allows each boundary, as flat arrays in their order."""

    boundary: np.ndarray  # boundary n is the end of segment n, for all segments but the last
    frame: np.ndarray
    share: np.ndarray

    def means(self) -> np.ndarray:
        """Give each boundary's mean frame."""
        return np.bincount(self.boundary, self.frame * self.share)


class Candidates(NamedTuple):
    """The times that N boundaries may take, which lie at `OFFSETS` steps from each one's centre."""

    centre: np.ndarray  # (N,) seconds
    features: np.ndarray  # (N, offsets, features)
    labels: np.ndarray  # (N, 2): before and after
    measures: np.ndarray  # (N, MEASURES): the spectra and the lengths of those two segments


class FineSpectrum:
    """A wide-band spectrogram of one stretch of audio, with a row for about every `STEP`.

    Args:
        samples: One channel, or None for a model that takes no audio. The spectrum is then flat.
        rate: Of the samples, in Hz.
    """

    def __init__(self, samples: np.ndarray | None, rate: int) -> None:
        rows = np.zeros((1, _BANDS)) if samples is None else extract(samples, rate, _ANALYSIS)
        bands = np.array(rows.T, np.float32, order="C")  # numpy reduces long rows much faster
        rank = round(_QUIETEST * (len(rows) - 1))
        np.maximum(bands, np.partition(bands, rank)[:, rank, None], out=bands)
        bands -= bands.mean(1, keepdims=True)
        bands /= np.sqrt(np.vecdot(bands, bands) / len(rows)).mean() + 1e-3
        self._totals = running_sums(bands.T.copy())
        self._rows_per_step = STEP / true_frame_shift(rate, _ANALYSIS)

    def mean(self, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Average the spans from step `first` to step `last`, as (*shape, bands)."""
        rows = len(self._totals) - 1
        low, high = (np.rint(each * self._rows_per_step).astype(np.int64) for each in (first, last))
        low = np.minimum(np.maximum(low, 0), rows - 1)
        high = np.minimum(np.maximum(high, low + 1), rows)
        return span_means(self._totals, low.ravel(), high.ravel()).reshape(*low.shape, _BANDS)

    def change(self, time: np.ndarray, span: int) -> np.ndarray:
        """Give the mean of the `span` steps after each time, less that of those before it."""
        return np.subtract(self.mean(time, time + span), self.mean(time - span, time))


def candidates(
    label: np.ndarray,
    coarse: Posteriors,
    frames: int,
    frame_shift: float,
    spectrum: FineSpectrum,
    features: int = FEATURES,
) -> Candidates:
    """Describe the times around each boundary's posterior mean.

    Args:
        label: Of the segments, which tile the frames.
        coarse: Where the level before put the boundaries between them.
        frames: How many there are.
        frame_shift: The seconds between them.
        spectrum: Of the same stretch of audio.
        features: How many to compute, from the first.
    """
    steps = frame_shift / STEP  # in a frame. All times here are in steps.
    mean = steps * coarse.means()
    centre = np.rint(mean)
    time, edges = centre[:, None] + OFFSETS, np.concatenate([[0], centre, [steps * frames]])
    lengths = np.stack([centre - edges[:-2], edges[2:] - centre], 1).clip(1, _LONGEST_SIDE)
    before = spectrum.mean(centre - 0.75 * lengths[:, 0], centre - 0.25 * lengths[:, 0])
    after = spectrum.mean(centre + 0.25 * lengths[:, 1], centre + 0.75 * lengths[:, 1])

    def columns() -> Iterator[np.ndarray]:
        yield np.log(_density(coarse, time / steps) + _LEAST_DENSITY) / 3
        yield from _spectral_features(spectrum, time, before[:, None], after[:, None])
        yield from _timing_features(time, mean, edges)

    stacked = np.stack(list(islice(columns(), features)), dtype=np.float32)
    return Candidates(
        STEP * centre,
        np.moveaxis(stacked - stacked.mean(2, keepdims=True), 0, 2),
        np.stack([label[:-1], label[1:]], 1),
        np.hstack([_broad(before), _broad(after), np.log(lengths / _USUAL_PHONE)]),
    )


def _density(coarse: Posteriors, frame: np.ndarray) -> np.ndarray:
    """Smooth each boundary's posterior, and give it at the (N, offsets) times `frame`."""
    distance = (frame[coarse.boundary] - coarse.frame[:, None]) / 0.6
    parts = coarse.share[:, None] * np.exp(-np.square(distance.clip(-9, 9), dtype=np.float32) / 2)
    return np.add.reduceat(parts, np.searchsorted(coarse.boundary, np.arange(len(frame))))


def _spectral_features(
    spectrum: FineSpectrum, time: np.ndarray, before: np.ndarray, after: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield (N, offsets) arrays, from the typical spectra on the two sides, (N, 1, bands)."""
    way = after - before
    progress = _along(spectrum.mean(time, time + 1), way) - _along((before + after) / 2, way)
    # This peaks where the spectrum has gone half of the way from one side's to the other's.
    yield -(progress / (_along(way, way) + 0.5)).clip(-0.5, 0.5).cumsum(1) / 5
    changes = {}
    for span in sorted(_SPANS, key=lambda span: span != _GENERAL_SPAN):
        changes[span] = spectrum.change(time, span)
        yield np.log(_size(changes[span]) + 0.1)
    here = spectrum.mean(time - 3, time + 3)
    yield from (2 * _size(here - before), 2 * _size(here - after))
    yield from np.moveaxis(_broad(here), 2, 0)
    for change in map(changes.__getitem__, _SPANS):
        yield 2 * _size(change)
        yield 2 * _along(change, way) / _BANDS / (_size(way) + 0.025)
        rise = 2 * np.moveaxis(_broad(change), 2, 0)
        yield from (*rise.clip(min=0), *(-rise).clip(min=0))


def _timing_features(time: np.ndarray, mean: np.ndarray, edges: np.ndarray) -> Iterator[np.ndarray]:
    """Yield (N, offsets) arrays, from the boundaries' means, and `edges` that add the two ends."""
    offset = (time - mean[:, None]) / 10
    yield from (offset, np.abs(offset), np.tanh(2 * offset))
    # People divide a glide from its vowel by rules of proportion, as the sound does not tell.
    left, right = (each.clip(4, 150) for each in (time - edges[:-2, None], edges[2:, None] - time))
    logs = np.log(left / _USUAL_PHONE), np.log(right / _USUAL_PHONE)
    for ratio in (2 * left / (left + right) - 1, *logs):
        yield from (2.5 * ratio, 2.5 * ratio**2)


def _along(spectra: np.ndarray, way: np.ndarray) -> np.ndarray:
    """Multiply (N, any, bands) by each boundary's own (N, 1, bands)."""
    return (spectra @ way.swapaxes(1, 2))[..., 0]


def _size(spectra: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...b,...b->...", spectra, spectra) / _BANDS)


def _broad(spectra: np.ndarray) -> np.ndarray:
    """Average the bands of the last axis in groups."""
    group = _BANDS // _BROAD_BANDS
    return spectra @ (np.eye(_BROAD_BANDS, dtype=np.float32).repeat(group, 0) / group)
