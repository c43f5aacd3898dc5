"""The last level of alignment, which chooses each boundary's time among its candidates."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from cascade.evaluation.phone_sets import built_in_classes
from cascade.model.boundary_candidates import (
    FEATURES,
    GENERAL_FEATURES,
    MEASURES,
    OFFSETS,
    REACH,
    STEP,
    Candidates,
)

TOLERANCE = 0.02  # seconds, within which a boundary counts as right

_LEAST_PHONE = 0.001  # seconds
_MISS = 0.03  # seconds that an error counts for besides its size, once it passes the tolerance
_UNTRAINED_POWER = 6  # of a confidence, as a model is surer of its own habits than people would be

_GENERAL_WEIGHTS = np.array([3.0, 0.9, 0.9], np.float32)  # the same for all phones and models
# What each kind of context is multiplied by. The smaller it is, the less its weights stray from 0.
_OF_LABEL, _OF_CLASS, _OF_CLASS_PAIR, _OF_MEASURE = 0.2, 0.4, 0.6, 0.3


class BoundaryLevel(NamedTuple):
    """Scores a boundary's candidates. Its context, such as the labels, decides the weights."""

    classes: np.ndarray  # by label, with the filler last: a number for vowels, one for stops …
    weights: np.ndarray  # (contexts, features), on top of the general ones

    @classmethod
    def untrained(cls, names: Sequence[str]) -> Self:
        """Make the level that has only the general weights, for labels of these names."""
        named = built_in_classes(names)
        classes = np.unique([*(named.get(name, "") for name in names), ""], return_inverse=True)[1]
        return cls(classes, np.zeros((_count_contexts(classes), FEATURES), np.float32))

    def fits(self, labels: int) -> bool:
        """Tell whether the arrays, as they were stored, suit each other and this many labels."""
        sound = self.classes.shape == (labels + 1,) and self.classes.min() >= 0
        return bool(sound and self.weights.shape == (_count_contexts(self.classes), FEATURES))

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
        return _general_scores(found) + (found.features @ weights[..., None])[..., 0]


def place_boundaries(
    level: BoundaryLevel | None, found: Candidates, seconds: float
) -> tuple[np.ndarray, np.ndarray]:
    """Put each boundary where its expected cost is least, in order between 0 and `seconds`.

    With no `level`, only the general features are read.

    Returns:
        The times in seconds, and the probability that each is right within `TOLERANCE`.
    """
    scores = level.scores(found) if level else _general_scores(found)
    posterior = np.exp(scores - scores.max(1, keepdims=True))
    posterior /= posterior.sum(1, keepdims=True)
    error = STEP * np.abs(OFFSETS - OFFSETS[:, None])
    best = (posterior @ (error + _MISS * _is_missed(error))).argmin(1)
    times = _in_order(found.centre + STEP * (best - REACH), seconds)
    missed = _is_missed(np.abs((found.centre - times)[:, None] + STEP * OFFSETS))
    sure = (1 - (posterior * missed).sum(1)).clip(0, 1)
    return times, sure if level else sure**_UNTRAINED_POWER


def _general_scores(found: Candidates) -> np.ndarray:
    return np.einsum("nof,f->no", found.features[..., :GENERAL_FEATURES], _GENERAL_WEIGHTS)


def _is_missed(error: np.ndarray) -> np.ndarray:
    """Give 1 past the tolerance, 0 within it, and a half for a candidate that is just on it."""
    return ((error - TOLERANCE) / STEP + 0.5).clip(0, 1)


def _count_contexts(classes: np.ndarray) -> int:
    count = int(classes.max()) + 1
    return 1 + 2 * len(classes) + 2 * count + count**2 + MEASURES


def _indicators(numbers: np.ndarray, size: int) -> np.ndarray:
    return (numbers[..., None] == np.arange(size)).reshape(len(numbers), numbers.shape[1] * size)


def _in_order(times: np.ndarray, seconds: float) -> np.ndarray:
    """Move boundaries that have crossed to halfway between them, and leave each phone some time."""
    room = _LEAST_PHONE * np.arange(1, len(times) + 1)
    slack = (times - room).clip(0, max(seconds - _LEAST_PHONE * (len(times) + 1), 0))
    return room + (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
