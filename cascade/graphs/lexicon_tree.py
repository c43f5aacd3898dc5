"""A lexicon as a prefix tree, and the pronunciations that each n-gram history lists."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from cascade._kernels.compose import BRANCH, ENTRY, LexiconGraph, Successors
from cascade.graphs.ngram import NgramModel
from cascade.graphs.pronunciation import score_pronunciations
from cascade.graphs.transcript import Word


class LexiconTree:
    """What a search through a lexicon needs, prepared once for all utterances.

    Its entries are the pronunciations in sorted order, and then the pauses.

    Args:
        spellings: `spellings[w]` are the pronunciations of label w. At least one label has some.
        names: `names[w]` is what `lm` calls label w.
        lm: It scores pauses too, if it knows their names.
        pauses: By silence phone, the label of a pause that is made of it.

    Attributes:
        phones: Each entry's phones, padded with -1: (entries, longest).
        label: Each entry's label.
        log_prob: Each entry's log-probability among the pronunciations of its word.
    """

    def __init__(
        self,
        spellings: Sequence[Word],
        names: Sequence[str],
        lm: NgramModel,
        pauses: Mapping[int, int],
    ) -> None:
        ways = list(chain.from_iterable(spellings))
        phones = _padded([*ways, *([phone] for phone in pauses)])
        label = np.repeat(np.arange(len(spellings)), list(map(len, spellings)))
        log_prob = np.fromiter(chain.from_iterable(map(score_pronunciations, spellings)), float)
        order = np.lexsort(phones[: len(ways)].T[::-1])
        self.phones = np.vstack([phones[order], phones[len(ways) :]])
        self.label = np.append(label[order], list(pauses.values())).astype(np.int32)
        self.log_prob = np.append(log_prob[order], np.zeros(len(pauses)))

        entries = np.empty(len(self.label), ENTRY)
        spoken = [lm.word_id(names[word]) for word in self.label[: len(ways)].tolist()]
        entries["word"] = [*spoken, *(lm._ids.get(names[each], -1) for each in pauses.values())]
        entries["phone"] = self.phones[np.arange(len(entries)), (self.phones >= 0).sum(1) - 1]
        entries["log_prob"] = self.log_prob
        self.lm, self._entries, self._pauses = lm, entries, len(pauses)
        self._branches = _branches(self.phones, len(ways))
        self._successors = _successors(lm, entries[: len(ways)])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_successors"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._successors = _successors(self.lm, self._entries[: len(self._entries) - self._pauses])

    def graph(self) -> LexiconGraph:
        """Start the tree's composition with the n-gram model, for one search to grow."""
        lm = self.lm
        return LexiconGraph(
            lm._automaton, lm._start_state, lm._end_word,
            self._branches, self._entries, self._pauses, self._successors,
        )  # fmt: skip


def _padded(ways: Sequence[Sequence[int]]) -> np.ndarray:
    lengths = np.array(list(map(len, ways)))
    rows = np.full((len(ways), lengths.max()), -1, np.int16)
    rows[np.arange(rows.shape[1]) < lengths[:, None]] = np.fromiter(chain.from_iterable(ways), int)
    return rows


def _branches(phones: np.ndarray, words: int) -> np.ndarray:
    """Lay the tree out breadth first, and add a branch for each row after the first `words`."""
    length = (phones[:words] >= 0).sum(1)
    # How many first phones an entry shares with the one before it.
    differs = np.diff(phones[:words], axis=0, prepend=np.int16(-2)) != 0
    shared = np.where(differs.any(1), differs.argmax(1), phones.shape[1])
    levels = [np.array([(-1, 0, 0, 0, 0, words)], BRANCH)]
    for depth in range(phones.shape[1]):
        opens = np.flatnonzero(shared <= depth)
        real = length[opens] > depth
        level = np.zeros(real.sum(), BRANCH)
        first, last = opens[real], np.append(opens[1:], words)[real]
        ending = np.flatnonzero(length == depth + 1)
        level["phone"], level["first_entry"], level["last_entry"] = (
            phones[first, depth],
            first,
            last,
        )
        level["first_longer"] = first + ending.searchsorted(last) - ending.searchsorted(first)
        above, placed = levels[-1], sum(map(len, levels))
        above["first_child"] = placed + np.searchsorted(first, above["first_entry"])
        above["last_child"] = placed + np.searchsorted(first, above["last_entry"])
        levels.append(level)
    pauses = [(phones[row, 0], 0, 0, row, row + 1, row + 1) for row in range(words, len(phones))]
    return np.concatenate([*levels, np.array(pauses, BRANCH)])


def _successors(lm: NgramModel, entries: np.ndarray) -> Successors:
    """Group the entries by word, from which the kernel lists those that follow each history."""
    by_word = np.argsort(entries["word"], kind="stable").astype(np.int32)
    counts = np.bincount(entries["word"], minlength=len(lm.vocabulary))
    first = np.append(0, np.cumsum(counts)).astype(np.int32)
    return Successors(lm._automaton, first, by_word, entries["log_prob"][by_word])
