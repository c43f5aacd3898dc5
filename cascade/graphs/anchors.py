"""Finds the places where recognised phones and a long transcript's phones surely agree."""

from bisect import bisect_left

import numpy as np

_ORDER = 5  # phones in the shortest n-gram that is matched
_MOST_MATCHES = 1_000_000
_SUPPORT = 4  # matches on either side of an anchor that must agree with it
_MOST_DRIFT, _MOST_APART = 8, 150  # phones between an anchor and those


def find_anchors(heard: np.ndarray, written: np.ndarray) -> np.ndarray:
    """Pair places in two label sequences, however much either has that the other lacks.

    Returns:
        Rows of a place in `heard` and one in `written`, both rising. They lie on the longest chain
        of shared n-grams, where it is dense. There may be none.
    """
    chain = _longest_chain(_shared_ngrams(heard, written))
    steps = chain[_SUPPORT:] - chain[:-_SUPPORT]
    steady = (np.abs(steps[:, 0] - steps[:, 1]) <= _MOST_DRIFT) & (steps[:, 0] <= _MOST_APART)
    return chain[_SUPPORT:-_SUPPORT][steady[_SUPPORT:] & steady[:-_SUPPORT]]


def _shared_ngrams(heard: np.ndarray, written: np.ndarray) -> np.ndarray:
    """List pairs of places, by rising place in `heard` and then by falling place in `written`."""
    order = _ORDER
    while order <= min(len(heard), len(written)):
        grams = [np.lib.stride_tricks.sliding_window_view(each, order) for each in (heard, written)]
        numbers = np.unique(np.vstack(grams), axis=0, return_inverse=True)[1].ravel()
        wanted, offered = np.split(numbers, [len(grams[0])])
        places = np.argsort(offered, kind="stable")
        low, high = (np.searchsorted(offered[places], wanted, side) for side in ("left", "right"))
        if (counts := high - low).sum() <= _MOST_MATCHES:
            place = np.repeat(np.arange(len(wanted)), counts)
            rank = np.arange(len(place)) - (counts.cumsum() - counts)[place]
            return np.column_stack([place, places[high[place] - 1 - rank]])
        order += 1 + order // 4  # The text repeats itself, and longer n-grams do so less.
    return np.zeros((0, 2), np.intp)


def _longest_chain(pairs: np.ndarray) -> np.ndarray:
    """Keep the most pairs that rise in both columns, by Hunt and Szymanski's method."""
    lowest_end: list[int] = []  # of a chain of each length
    lengths = []
    for place in pairs[:, 1].tolist():
        length = bisect_left(lowest_end, place)
        lowest_end[length : length + 1] = [place]
        lengths.append(length)
    kept: list[int] = []
    for index in reversed(range(len(lengths))):
        if lengths[index] == len(lowest_end) - 1 - len(kept):
            kept.append(index)
    return pairs[kept[::-1]]
