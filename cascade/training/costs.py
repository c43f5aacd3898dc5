"""A cost that counts wrong labels and all but ignores boundaries."""

from collections.abc import Collection

import numpy as np


class TokenCost:
    """Errors by edge, against `reference` rows of start, end and label.

    An edge claims the reference segments whose middle frame it covers. One with its own label is
    free, and each of the others is an error; a claim on none is an insertion. Silence neither
    counts nor is counted. A path's cost is thus never below its edit distance, and equals it when
    its boundaries are roughly right.
    """

    def __init__(self, reference: np.ndarray, silence: Collection[int], labels: int) -> None:
        self._speech = np.ones(labels, bool)
        self._speech[list(silence)] = False
        start, end, label = reference[self._speech[reference[:, 2]]].T
        # Per frame boundary, the middles before it; per count of those, how many have each label.
        self._passed = np.searchsorted((start + end) // 2, np.arange(reference[-1, 1] + 1))
        self._seen = np.pad(label[:, None] == np.arange(labels), ((1, 0), (0, 0))).cumsum(0)

    def __call__(self, start: np.ndarray, end: np.ndarray, label: np.ndarray) -> np.ndarray:
        first, last = self._passed.take(start), self._passed.take(end)
        labels = len(self._speech)
        matched = self._seen.take(last * labels + label) > self._seen.take(first * labels + label)
        return np.maximum(last - first, self._speech.take(label)) - matched
