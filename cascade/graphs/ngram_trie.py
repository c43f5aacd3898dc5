"""The arrays in which an n-gram model is held, and how they are built from lists of n-grams."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cascade._kernels import trie_building as kernels
from cascade.errors import CascadeError

MAX_ENTRIES = 2**31 - 2  # entries are numbered in 32 bits


class Ngrams(NamedTuple):
    """The n-grams of one order: word ids (count, n), and natural logs (count,)."""

    words: np.ndarray
    log_prob: np.ndarray
    backoff: np.ndarray


class Trie(NamedTuple):
    """N-grams as a tree, in which the parent of each is the n-gram without its last word.

    Entry 0 is the empty history. Then come the unigrams, the bigrams and so on, each order sorted
    by word ids. The arrays are int32 or float32, and take 20 bytes an entry in all.

    Attributes:
        first_child: The children of entry i are first_child[i]:first_child[i + 1].
        word: Each entry's last word.
        log_prob: The natural log of that word's probability after the parent.
        backoff: The natural log of the entry's back-off weight, as a history.
        suffix: The entry of the longest n-gram that ends as this one does, and is shorter. It is
            None until NgramModel has worked it out.
        unlisted: The entries that are there only as the parents of others. Their `log_prob` is
            NaN until NgramModel has filled it in by backing off.
        order: The length of the longest n-grams, of which there may be none.
    """

    first_child: np.ndarray
    word: np.ndarray
    log_prob: np.ndarray
    backoff: np.ndarray
    suffix: np.ndarray | None
    unlisted: np.ndarray
    order: int

    def bounds(self) -> list[int]:
        """Give the first entry of each order, and then the number of entries."""
        bounds = [1]
        for _ in range(self.order):
            bounds.append(int(self.first_child[bounds[-1]]))
        return bounds

    def is_sound(self, words: int) -> bool:
        """Tell whether a stored trie over `words` words is safe for the kernels, which trust it."""
        inside = (self.unlisted > 0) & (self.unlisted < len(self.word))
        return bool(inside.all()) and kernels.is_sound(*self[:5], self.order, words)

    def with_unigram(self, word: int, log_prob: float) -> "Trie":
        """Return a copy with one more unigram, whose word has a higher id than any other."""
        place = self.first_child[1]
        first_child = np.insert(self.first_child, place, self.first_child[place])
        first_child[1:] += 1
        return Trie(
            first_child,
            np.insert(self.word, place, word),
            np.insert(self.log_prob, place, log_prob),
            np.insert(self.backoff, place, 0),
            None,
            self.unlisted + (self.unlisted >= place),
            self.order,
        )


@dataclass
class _Order:
    """The sorted n-grams of one order. Those with parent i are first[i]:first[i + 1]."""

    first: np.ndarray
    word: np.ndarray
    log_prob: np.ndarray
    backoff: np.ndarray


class TrieBuilder:
    """Builds a trie from n-grams that come in batches, unigrams first, and otherwise in any order.

    An n-gram is kept as its parent and its last word, so memory does not grow with its length.

    Args:
        vocabulary: The words by id. It may grow until the unigrams are finished.
    """

    def __init__(self, vocabulary: Sequence[str]) -> None:
        self._vocabulary = vocabulary
        self._orders: list[_Order] = []
        # The open order's batches, as columns of parent, last word, log-probability and back-off.
        self._columns: tuple[list[np.ndarray], ...] = [], [], [], []
        self._orphans: list[np.ndarray] = []  # the prefixes of its n-grams that have no parent yet

    @property
    def finished_orders(self) -> int:
        return len(self._orders)

    def add(self, ngrams: Ngrams) -> None:
        """Add n-grams of the order after the last finished one, with valid ids and no NaN."""
        words = np.asarray(ngrams.words, np.int32)
        parent = self._find(words[:, :-1])
        if parent.min(initial=0) < 0:
            self._orphans.append(words[parent < 0, :-1])
        logs = (np.asarray(values, np.float32) for values in ngrams[1:])
        for column, values in zip(self._columns, (parent, words[:, -1].copy(), *logs), strict=True):
            column.append(values)

    def finish_order(self) -> None:
        """Sort the n-grams that were added, of which there may be none.

        Raises:
            CascadeError: If one of them is there twice.
        """
        types = np.int32, np.int32, np.float32, np.float32
        parent, *columns = map(_joined, self._columns, types)
        if self._orphans:
            prefixes, adopted = _joined(self._orphans, np.int32), parent < 0
            parent += np.searchsorted(self._insert(prefixes), parent, "right").astype(np.int32)
            parent[adopted] = self._find(prefixes)
        parents = len(self._orders[-1].word) if self._orders else 1
        if len(_out_of_order(parent, columns[0])):
            rising = _sorting_order(parent, parents, columns[0], len(self._vocabulary))
            parent = parent.take(rising)
            for index, column in enumerate(columns):
                columns[index] = column.take(rising)
            for row in _out_of_order(parent, columns[0])[:1]:
                text = self._text(parent[row], columns[0][row])
                raise CascadeError(f"the n-gram '{text}' is listed twice; keep one")
        first = np.zeros(parents + 1, np.int32)
        np.cumsum(np.bincount(parent, minlength=parents), out=first[1:])
        self._orders.append(_Order(first, *columns))

    def trie(self) -> Trie:
        """Join the finished orders, and forget them. Back-offs of the top order become 0."""
        order, sizes = len(self._orders), [len(each.word) for each in self._orders]
        if sum(sizes) >= MAX_ENTRIES:
            raise CascadeError(f"the model passes the limit of {MAX_ENTRIES:,} n-grams; prune it")
        starts = np.cumsum([1, *sizes]).tolist()
        first = [each.first[:-1] + start for each, start in zip(self._orders, starts, strict=False)]
        first.append(np.full(sizes[-1] + 1, starts[-1], np.int32))
        word = [np.zeros(1, np.int32), *(each.word for each in self._orders)]
        log_prob = [np.zeros(1, np.float32), *(each.log_prob for each in self._orders)]
        backoff = [np.zeros(1, np.float32), *(each.backoff for each in self._orders)]
        self._orders.clear()
        integers = _joined(first, np.int32), _joined(word, np.int32)
        logs = _joined(log_prob, np.float32), _joined(backoff, np.float32)
        logs[1][starts[-2] :] = 0
        unlisted = np.flatnonzero(np.isnan(logs[0])).astype(np.int32)
        return Trie(*integers, *logs, None, unlisted, order)

    def _find(self, words: np.ndarray) -> np.ndarray:
        """Give each row's place among the n-grams of its length, or -1. Empty rows give 0."""
        node = np.zeros(len(words), np.int32)
        for order, wanted in zip(self._orders, words.T, strict=False):
            kernels.descend(order.first, order.word, node, wanted)
        return node

    def _insert(self, words: np.ndarray) -> np.ndarray:
        """Add unlisted n-grams to a finished order, and their own missing prefixes below it.

        Returns:
            In rising order, the old places before which they were put.
        """
        words, depth = np.unique(words, axis=0), words.shape[1] - 1
        if (missing := self._find(words[:, :-1]) < 0).any():
            self._insert(words[missing, :-1])
        order, parent = self._orders[depth], self._find(words[:, :-1])
        old_parent = np.repeat(np.arange(len(order.first) - 1), np.diff(order.first))
        places = np.searchsorted(_keys(old_parent, order.word), _keys(parent, words[:, -1]))
        order.first[1:] += np.cumsum(np.bincount(parent, minlength=len(order.first) - 1))
        order.word = np.insert(order.word, places, words[:, -1])
        order.log_prob = np.insert(order.log_prob, places, np.nan)
        order.backoff = np.insert(order.backoff, places, 0)
        for longer in self._orders[depth + 1 : depth + 2]:
            longer.first = np.insert(longer.first, places, longer.first[places])
        return places

    def _text(self, parent: int, word: int) -> str:
        """Spell out an n-gram of the open order."""
        words = [word]
        for order in reversed(self._orders):
            words.append(order.word[parent])
            parent = int(np.searchsorted(order.first, parent, "right")) - 1
        return " ".join(self._vocabulary[each] for each in reversed(words))


def _joined(parts: list[np.ndarray], dtype: type) -> np.ndarray:
    """Concatenate, and empty the list, so that only one column is ever in memory twice."""
    whole = np.concatenate(parts) if parts else np.zeros(0, dtype)
    parts.clear()
    return whole


def _sorting_order(parent: np.ndarray, parents: int, word: np.ndarray, words: int) -> np.ndarray:
    """Sort by word and then by parent. KenLM writes its files sorted by the last word already."""
    if (word[:-1] <= word[1:]).all():
        return kernels.counting_order(parent, parents)
    by_word = kernels.counting_order(word, words)
    return by_word[kernels.counting_order(parent[by_word], parents)]


def _keys(parent: np.ndarray, word: np.ndarray) -> np.ndarray:
    return parent.astype(np.int64) << 32 | word


def _out_of_order(parent: np.ndarray, word: np.ndarray) -> np.ndarray:
    """List the rows that do not sort strictly before the next."""
    tied = (parent[:-1] == parent[1:]) & (word[:-1] >= word[1:])
    return np.flatnonzero(tied | (parent[:-1] > parent[1:]))
