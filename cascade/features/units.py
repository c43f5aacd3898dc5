"""A detector stream's units, its dictionary, and their n-grams."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from cascade.errors import CascadeError

MAX_ORDER = 3
_BITS = 20  # for each unit of an n-gram's code


class UnitDictionary:
    """Word w has the pronunciations first_way[w]:first_way[w + 1], and an empty one if no other.

    Pronunciation p is unit[first_unit[p]:first_unit[p + 1]]. The `known` units keep their numbers.
    """

    def __init__(
        self,
        known: Iterable[str],
        words: Sequence[str],
        entries: Mapping[str, Sequence[Sequence[str]]],
    ) -> None:
        ways = [entries.get(word) or [()] for word in words]
        flat = [unit for each in ways for way in each for unit in way]
        self.entries, self.names = entries, tuple(dict.fromkeys([*known, *flat]))
        if len(self.names) + 2 > 1 << _BITS:
            raise CascadeError("a stream passes the limit of a million units; merge some")
        self._number = {name: unit for unit, name in enumerate(self.names)}
        self.unit = self.numbers(flat)
        self.first_way = np.cumsum([0, *map(len, ways)])
        self.first_unit = np.cumsum([0, *(len(way) for each in ways for way in each)])

    def numbers(self, units: Iterable[str]) -> np.ndarray:
        """Units that it has never seen share the number past the last."""
        return np.array([self._number.get(unit, len(self.names)) for unit in units], np.int32)

    def ngrams(self, order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Distinct pairs of a word and an n-gram's code, and whether each of its ways has that."""
        way = np.arange(len(self.first_unit) - 1).repeat(np.diff(self.first_unit))
        left = self.first_unit[way + 1] - np.arange(len(way))
        inside = np.arange(order)[:, None] < left
        pairs = np.stack([np.tile(way, (order, 1))[inside], ngram_codes(self.unit, order)[inside]])
        way, code = np.unique(pairs, axis=1)
        word = np.searchsorted(self.first_way, way, "right") - 1
        (word, code), count = np.unique(np.stack([word, code]), axis=1, return_counts=True)
        return word, code, count == np.diff(self.first_way)[word]


def ngram_codes(units: np.ndarray, order: int) -> np.ndarray:
    """Row n - 1 holds a number for the n-gram that starts at each unit, or -1 near the end."""
    codes = np.full((order, len(units)), -1, np.int64)
    codes[0] = units + 1
    for size in range(1, min(order, len(units))):
        codes[size, :-size] = codes[size - 1, :-size] << _BITS | codes[0, size:]
    return codes
