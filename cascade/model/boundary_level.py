"""The last level of alignment, which places each boundary on a grid of 2 ms.

Stored weights depend on the features here, so a change to those needs a new version of the model.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from cascade.data.acoustics import extract, true_frame_shift
from cascade.data.config import AcousticsConfig
from cascade.evaluation.phone_sets import built_in_classes

STEP, REACH = 0.002, 30  # seconds between a boundary's candidates, and their number on either side
OFFSETS = np.arange(-REACH, REACH + 1, dtype=np.float32)
TOLERANCE = 0.02  # seconds, within which a boundary counts as right

_WINDOW, _BANDS, _BROAD_BANDS = 0.008, 16, 4
_SPANS = 3, 7, 15, 25  # steps on either side, over which the spectrum's change is measured
_LONGEST_SIDE = 50  # steps of a phone that describe it
_LEAST_PHONE = 0.001  # seconds
_LEAST_DENSITY = 1e-3
_MISS = 0.03  # seconds that an error counts for besides its size, once it passes the tolerance
_UNTRAINED_POWER = 6  # of a confidence, as a model is surer of its own habits than people would be

# A model with no corrections weighs only these features, which are the first ones.
_GENERAL_WEIGHTS = 3.0, 0.9, 0.9  # the posterior's log, the side's, and the change over 7 steps
_FEATURES = 13 + _BROAD_BANDS + len(_SPANS) * (3 + 2 * _BROAD_BANDS)
_MEASURES = 2 * _BROAD_BANDS + 2
# What each kind of context is multiplied by. The smaller it is, the less its weights stray from 0.
_OF_LABEL, _OF_CLASS, _OF_CLASS_PAIR, _OF_MEASURE = 0.2, 0.4, 0.6, 0.3


class Candidates(NamedTuple):
    """The times that N boundaries may take, which lie at `OFFSETS` steps from each one's centre."""

    centre: np.ndarray  # (N,) seconds
    features: np.ndarray  # (N, offsets, features)
    labels: np.ndarray  # (N, 2): before and after
    measures: np.ndarray  # (N, measures): the spectra and the lengths of those two segments


class BoundaryLevel(NamedTuple):
    """Scores a boundary's candidates. Its context, such as the labels, decides the weights."""

    classes: np.ndarray  # by label, with the filler last: a number for vowels, one for stops …
    weights: np.ndarray  # (contexts, features), on top of the general ones

    @classmethod
    def untrained(cls, names: Sequence[str]) -> Self:
        """Make the level that has only the general weights, for labels of these names."""
        named = built_in_classes(names)
        classes = np.unique([*(named.get(name, "") for name in names), ""], return_inverse=True)[1]
        return cls(classes, np.zeros((_count_contexts(classes), _FEATURES), np.float32))

    def fits(self, labels: int) -> bool:
        """Tell whether the arrays, as they were stored, suit each other and this many labels."""
        sound = self.classes.shape == (labels + 1,) and self.classes.min() >= 0
        return bool(sound and self.weights.shape == (_count_contexts(self.classes), _FEATURES))

    def contexts(self, found: Candidates) -> np.ndarray:
        """Describe each boundary by what lies on its two sides: (N, contexts)."""
        classes, count = self.classes[found.labels], self.classes.max() + 1
        parts = [
            np.ones((len(classes), 1)),
            _OF_LABEL * _indicators(found.labels, len(self.classes)),
            _OF_CLASS * _indicators(classes, count),
            _OF_CLASS_PAIR * _indicators(classes[:, :1] * count + classes[:, 1:], count**2),
            _OF_MEASURE * found.measures,
        ]
        return np.hstack(parts, dtype=np.float32)

    def scores(self, found: Candidates) -> np.ndarray:
        """Score the candidates, as (N, offsets)."""
        weights = self.contexts(found) @ self.weights
        weights[:, : len(_GENERAL_WEIGHTS)] += _GENERAL_WEIGHTS
        return (found.features @ weights[..., None])[..., 0]

    def place(self, found: Candidates, seconds: float) -> tuple[np.ndarray, np.ndarray]:
        """Put each boundary where its expected cost is least, in order between 0 and `seconds`.

        Returns:
            The times in seconds, and the probability that each is right within `TOLERANCE`.
        """
        posterior = softmax(self.scores(found), 1)
        error = STEP * np.abs(OFFSETS - OFFSETS[:, None])
        best = (posterior @ (error + _MISS * _is_missed(error))).argmin(1)
        times = _in_order(found.centre + STEP * (best - REACH), seconds)
        missed = _is_missed(np.abs((found.centre - times)[:, None] + STEP * OFFSETS))
        sure = (1 - (posterior * missed).sum(1)).clip(0, 1)
        return times, sure if self.weights.any() else sure**_UNTRAINED_POWER


def _is_missed(error: np.ndarray) -> np.ndarray:
    """Give 1 past the tolerance, 0 within it, and a half for a candidate that is just on it."""
    return ((error - TOLERANCE) / STEP + 0.5).clip(0, 1)


def _count_contexts(classes: np.ndarray) -> int:
    count = int(classes.max()) + 1
    return 1 + 2 * len(classes) + 2 * count + count**2 + _MEASURES


def _indicators(numbers: np.ndarray, size: int) -> np.ndarray:
    return (numbers[..., None] == np.arange(size)).reshape(len(numbers), numbers.shape[1] * size)


def _in_order(times: np.ndarray, seconds: float) -> np.ndarray:
    """Move boundaries that have crossed to halfway between them, and leave each phone some time."""
    room = _LEAST_PHONE * np.arange(1, len(times) + 1)
    slack = (times - room).clip(0, max(seconds - _LEAST_PHONE * (len(times) + 1), 0))
    return room + (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2


class FineSpectrum:
    """A wide-band spectrogram of one stretch of audio, with a row for about every `STEP`.

    Args:
        samples: One channel, or None for a model that takes no audio. The spectrum is then flat.
        rate: Of the samples, in Hz.
    """

    def __init__(self, samples: np.ndarray | None, rate: int) -> None:
        config = AcousticsConfig(frame_shift=STEP, frame_length=_WINDOW, mel_bins=_BANDS)
        rows = np.zeros((1, _BANDS)) if samples is None else extract(samples, rate, config)
        rows = np.maximum(rows, np.quantile(rows, 0.03, axis=0))  # digital silence is far below
        rows = (rows - rows.mean(0)) / (rows.std(0).mean() + 1e-3)
        self._totals = np.pad(rows, ((1, 0), (0, 0))).cumsum(0, np.float64)
        self._rows_per_step = STEP / true_frame_shift(rate, config)

    def mean(self, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Average the spans from step `first` to step `last`, as (*shape, bands)."""
        rows = len(self._totals) - 1
        low, high = (np.rint(each * self._rows_per_step).astype(np.intp) for each in (first, last))
        low = low.clip(0, rows - 1)
        high = high.clip(low + 1, rows)
        sums = (self._totals[high] - self._totals[low]).astype(np.float32)
        return sums / (high - low).astype(np.float32)[..., None]


class Posteriors(NamedTuple):
    """The frames at which the level before allows each boundary, as flat arrays."""

    boundary: np.ndarray  # boundary n is the end of segment n, for all segments but the last
    frame: np.ndarray
    share: np.ndarray


def candidates(
    label: np.ndarray, coarse: Posteriors, frames: int, frame_shift: float, spectrum: FineSpectrum
) -> Candidates:
    """Describe the times around each boundary's posterior mean.

    Args:
        label: Of the segments, which tile the frames.
        coarse: Where the level before put the boundaries between them.
        frames: How many there are.
        frame_shift: The seconds between them.
        spectrum: Of the same stretch of audio.
    """
    steps = frame_shift / STEP  # in a frame. All times here are in steps.
    mean = steps * np.bincount(coarse.boundary, coarse.frame * coarse.share, len(label) - 1)
    centre = np.rint(mean).astype(np.intp)
    time = centre[:, None] + OFFSETS
    distance = (time[coarse.boundary] - steps * coarse.frame[:, None]) / (0.6 * steps)
    density = np.zeros(time.shape)
    np.add.at(density, coarse.boundary, coarse.share[:, None] * np.exp(-(distance**2) / 2))

    edges = np.concatenate([[0], centre, [steps * frames]])
    lengths = np.stack([centre - edges[:-2], edges[2:] - centre], 1).clip(1, _LONGEST_SIDE)
    before = spectrum.mean(centre - 0.75 * lengths[:, 0], centre - 0.25 * lengths[:, 0])
    after = spectrum.mean(centre + 0.25 * lengths[:, 1], centre + 0.75 * lengths[:, 1])
    offset = (time - mean[:, None]) / 10
    side, change, *others = _spectral_features(spectrum, time, before[:, None], after[:, None])
    columns = [np.log(density + _LEAST_DENSITY) / 3, side, change, *others]
    columns += [offset, np.abs(offset), np.tanh(2 * offset)]
    # People divide a glide from its vowel by rules of proportion, as the sound does not tell.
    left, right = (each.clip(4, 150) for each in (time - edges[:-2, None], edges[2:, None] - time))
    for ratio in (2 * left / (left + right) - 1, np.log(left / 35), np.log(right / 35)):
        columns += [2.5 * ratio, 2.5 * ratio**2]
    features = np.stack(columns, 2, dtype=np.float32)
    return Candidates(
        STEP * centre,
        features - features.mean(1, keepdims=True),
        np.stack([label[:-1], label[1:]], 1),
        np.hstack([_broad(before), _broad(after), np.log(lengths / 35)]),
    )


def _spectral_features(
    spectrum: FineSpectrum, time: np.ndarray, before: np.ndarray, after: np.ndarray
) -> list[np.ndarray]:
    """Give (N, offsets) arrays, from the typical spectra on the two sides, (N, 1, bands)."""
    way, here = after - before, spectrum.mean(time - 3, time + 3)
    progress = ((spectrum.mean(time, time + 1) - (before + after) / 2) * way).sum(2)
    # This peaks where the spectrum has gone half of the way from one side's to the other's.
    side = -(progress / (np.square(way).sum(2) + 0.5)).clip(-0.5, 0.5).cumsum(1) / 5
    changes, others = [], [2 * _size(here - before), 2 * _size(here - after)]
    others += list(np.moveaxis(_broad(here), 2, 0))
    for span in _SPANS:
        change = spectrum.mean(time, time + span) - spectrum.mean(time - span, time)
        size, rise = _size(change), 2 * np.moveaxis(_broad(change), 2, 0)
        changes.append(np.log(size + 0.1))
        others += [2 * size, 2 * (change * way).mean(2) / (_size(way) + 0.025)]
        others += [*rise.clip(min=0), *(-rise).clip(min=0)]
    return [side, changes.pop(1), *changes, *others]


def _size(spectra: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...b,...b->...", spectra, spectra) / _BANDS)


def _broad(spectra: np.ndarray) -> np.ndarray:
    """Average the bands of the last axis in groups."""
    group = _BANDS // _BROAD_BANDS
    return spectra @ (np.eye(_BROAD_BANDS, dtype=np.float32).repeat(group, 0) / group)
