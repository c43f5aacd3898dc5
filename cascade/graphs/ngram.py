"""Back-off n-gram models."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from cascade._kernels.compose import Automaton
from cascade.errors import CascadeError
from cascade.graphs.ngram_trie import Ngrams as Ngrams
from cascade.graphs.ngram_trie import Trie, TrieBuilder

SENTENCE_START = "<s>"
SENTENCE_END = "</s>"
UNKNOWN_WORDS = ("<unk>", "<UNK>")
MAX_ORDER = 32


class NgramModel:
    """A back-off n-gram model. `read_arpa` and `estimate_ngram` are the usual ways to get one.

    Back-off is a failure transition: it is taken only where the longer n-gram is absent, so every
    sentence has one path and its exact probability. `word in model` tests the vocabulary.

    Args:
        vocabulary: The distinct words. A word's id is its place in this list.
        ngrams: One `(words, log_prob, backoff)` for each order n, from 1 up: word ids of shape
            (count, n), then natural logs of shape (count,). There must be unigrams.

    Attributes:
        order: The length of the longest n-grams.
    """

    def __init__(self, vocabulary: Sequence[str], ngrams: Sequence[Ngrams]) -> None:
        _check(vocabulary, ngrams)
        builder = TrieBuilder(vocabulary)
        for table in ngrams:
            builder.add(table)
            builder.finish_order()
        self._hold(vocabulary, builder.trie())

    @classmethod
    def _from_trie(cls, vocabulary: Sequence[str], trie: Trie) -> Self:
        """Make a model of a sound trie. If that has its suffixes, no n-gram is visited."""
        model = cls.__new__(cls)
        model._hold(vocabulary, trie)
        return model

    def _hold(self, vocabulary: Sequence[str], trie: Trie) -> None:
        self.vocabulary, self.order = tuple(vocabulary), trie.order
        self._automaton = Automaton(*trie[:5])
        self._arrays = trie._replace(suffix=self._automaton.suffixes())
        start, self._end_word = map(self._search_vocabulary, (SENTENCE_START, SENTENCE_END))
        self._start_state = self._automaton.walk(0, np.array([start], np.int32))[1]

    def _search_vocabulary(self, word: str) -> int:
        """Give one word's id or -1, which is far quicker than making `_ids`."""
        return self.vocabulary.index(word) if word in self.vocabulary else -1

    @cached_property
    def _ids(self) -> dict[str, int]:
        return dict(zip(self.vocabulary, range(len(self.vocabulary)), strict=True))

    @cached_property
    def _listed(self) -> np.ndarray:
        """By entry, whether it was given, and is not there only as the prefix of another."""
        listed = np.ones(self.num_entries, bool)
        listed[self._arrays.unlisted] = False
        return listed

    def __reduce__(self) -> tuple[Any, ...]:
        return NgramModel._from_trie, (self.vocabulary, self._arrays)

    def _trie(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """List, breadth first, each n-gram's first child, last word, log-prob and back-off."""
        return self._arrays[:4]

    def ngrams(self) -> Iterator[Ngrams]:
        """Yield `(words, log_prob, backoff)` for each order, as the constructor takes them.

        The n-grams are sorted by word id, and any missing prefixes are filled in.
        """
        first_child, word, log_prob, backoff = self._trie()
        words, parents = np.zeros((1, 0), np.int32), slice(0, 1)
        for _ in range(self.order):
            children = first_child[parents.start : parents.stop + 1]
            parents = own = slice(children[0], children[-1])
            words = np.column_stack([words.repeat(np.diff(children), 0), word[own]])
            yield Ngrams(words.copy(), log_prob[own].copy(), backoff[own].copy())

    @property
    def num_entries(self) -> int:
        """The number of n-grams of all orders, plus one for the empty history."""
        return len(self._arrays.word)

    def unigrams(self, words: Sequence[str]) -> np.ndarray:
        """Look up the probabilities of words with no history.

        Args:
            words: N words. An unknown one is read as in `word_id`.

        Returns:
            Natural logs, shape (N,).
        """
        first_child, word, log_prob, _ = self._trie()
        table = np.full(len(self.vocabulary), -np.inf)
        table[word[1 : first_child[1]]] = log_prob[1 : first_child[1]]
        return table[list(map(self.word_id, words))]

    def _renamed(self, names: Mapping[str, str]) -> Self:
        """Return the same model with these words under other names, which it must not yet have."""
        if not names:
            return self
        model = type(self).__new__(type(self))
        vars(model).update(vars(self), vocabulary=tuple(names.get(w, w) for w in self.vocabulary))
        vars(model).pop("_ids", None)
        return model

    def __contains__(self, word: object) -> bool:
        return word in self._ids

    def word_id(self, word: str) -> int:
        """Look up a word's place in the vocabulary.

        Args:
            word: Any word. One that the model lacks is read as <unk> or <UNK>.

        Raises:
            CascadeError: If the model has neither the word nor an unknown word.
        """
        for candidate in (word, *UNKNOWN_WORDS):
            if candidate in self._ids:
                return self._ids[candidate]
        raise CascadeError(
            f"'{word}' is not in the language model, which has no <unk>; add one of them to it"
        )

    def log_probs(self, words: Sequence[str]) -> np.ndarray:
        """Score a sentence word by word, from the history <s>.

        Args:
            words: The sentence's N words, without <s> and </s>. N may be 0. An unknown word is
                read as in `word_id`.

        Returns:
            Natural logs, shape (N + 1,). The last is that of the sentence end, or 0 if the model
            has no </s>.
        """
        return self._score_ids(list(map(self.word_id, words)))

    def _score_ids(self, ids: Sequence[int], unknown: float = -np.inf) -> np.ndarray:
        """Score as `log_probs` does. The id -1 is a unigram with the log-probability `unknown`."""
        sentence = np.array([*ids, self._end_word], np.int32)
        scores = self._automaton.walk(self._start_state, sentence, unknown)[0]
        if self._end_word < 0:
            scores[-1] = 0
        return scores


def _check(vocabulary: Sequence[str], ngrams: Sequence[Ngrams]) -> None:
    if not ngrams or not len(ngrams[0].words) or len(set(vocabulary)) != len(vocabulary):
        raise CascadeError("an n-gram model needs unigrams, and a vocabulary without repeats")
    for order, (words, log_prob, backoff) in enumerate(ngrams, 1):
        if words.shape != (len(log_prob), order) or backoff.shape != log_prob.shape:
            raise CascadeError(f"the {order}-grams' arrays do not have matching shapes")
        if words.min(initial=0) < 0 or words.max(initial=0) >= len(vocabulary):
            raise CascadeError(f"a {order}-gram has a word outside the vocabulary")
        if not ((log_prob < np.inf).all() and (backoff < np.inf).all()):
            raise CascadeError(f"a {order}-gram has a weight of NaN or +inf; correct it")
