# A back-off n-gram model as a deterministic automaton with failure transitions.

import numpy as np

cimport cython
from libc.math cimport INFINITY, isnan
from libc.stdint cimport int32_t, uint32_t

include "ngram/sorted_search.pxi"

MAX_MOVES = 1 << 18  # 3 MB, which holds a whole phone trigram


@cython.final
cdef class Automaton:
    """A trie of n-grams in breadth-first order. Entry 0 is the empty history.

    The children of entry i are first_child[i]:first_child[i + 1], sorted by word. With `suffix`,
    the arrays are used as they are, and may be mapped from a file. Without it, the suffixes are
    worked out, and each NaN in `log_prob`, which marks a prefix that the model does not list, is
    filled in by backing off.
    """

    cdef const int32_t[::1] first_child, word
    cdef const float[::1] log_prob, backoff
    cdef const int32_t[::1] suffix  # the entry for the longest shorter history
    cdef int32_t histories  # no entry from this one on has children
    # `step` worked out for the first `tabulated` states, the shortest histories, by state and word
    cdef int32_t[::1] next_state
    cdef double[::1] next_score
    cdef uint32_t tabulated, words

    def __init__(self, first_child, word, log_prob, backoff, suffix=None):
        self.first_child, self.word = first_child, word
        self.log_prob, self.backoff = log_prob, backoff
        self.histories = np.searchsorted(first_child, np.int32(len(word)))
        if suffix is None:
            self.link(log_prob)
        else:
            self.suffix = suffix
        self.tabulate(self.word[self.first_child[1] - 1] + 1)

    def suffixes(self):
        """Return the array that would spare another automaton of this trie all its work."""
        return np.asarray(self.suffix)

    cdef link(self, log_prob):
        """Find each entry's suffix, and fill in any NaN."""
        cdef int32_t[::1] suffix = np.zeros(self.word.shape[0], np.int32)
        cdef const int32_t *first_child = &self.first_child[0]
        cdef const int32_t *word = &self.word[0]
        cdef int32_t parent, entry, state, found
        cdef double score
        self.suffix = suffix
        with nogil:
            for parent in range(self.histories):
                for entry in range(first_child[parent], first_child[parent + 1]):
                    # As `find`, but without the scores, whose cache misses would double the time.
                    state, found = parent, -1
                    while state and found < 0:
                        state = suffix[state]
                        found = place_of_word(
                            word, first_child[state], first_child[state + 1], word[entry]
                        )
                    suffix[entry] = max(found, 0)
                    if isnan(self.log_prob[entry]):
                        score = self.backoff[parent] if parent else -INFINITY
                        if parent:
                            self.find(suffix[parent], word[entry], &score)
                        with gil:
                            log_prob[entry] = score

    cdef tabulate(self, int32_t words):
        self.tabulated, self.words = min(self.histories, MAX_MOVES // words), words
        self.next_state = np.empty(self.tabulated * words, np.int32)
        self.next_score = np.zeros(self.tabulated * words)
        cdef int32_t move
        with nogil:
            for move in range(self.next_state.shape[0]):
                self.next_state[move] = self.settle(
                    self.find(move // words, move % words, &self.next_score[move])
                )

    cdef int32_t find(self, int32_t state, int32_t word, double *score) noexcept nogil:
        """Add log p(word | state) to `score`, and return the n-gram that gave it."""
        cdef int32_t entry
        while True:
            entry = place_of_word(
                &self.word[0], self.first_child[state], self.first_child[state + 1], word
            )
            if entry >= 0:
                score[0] += self.log_prob[entry]
                return entry
            if state == 0:
                score[0] = -INFINITY
                return 0
            score[0] += self.backoff[state]
            state = self.suffix[state]

    cdef int32_t settle(self, int32_t entry) noexcept nogil:
        """Forget as much of a history as cannot change any later score."""
        while (
            entry and self.first_child[entry] == self.first_child[entry + 1]
            and self.backoff[entry] == 0
        ):
            entry = self.suffix[entry]
        return entry

    cdef inline int32_t step(self, int32_t state, int32_t word, double *score) noexcept nogil:
        """Add log p(word | state) to `score`, and return the next state."""
        cdef double searched = 0
        cdef int32_t entry
        if <uint32_t>word >= self.words or not self.tabulated:
            entry = self.find(state, word, &searched)
            score[0] += searched
            return self.settle(entry)
        # As `find`, but the table takes over once the history is short enough.
        while <uint32_t>state >= self.tabulated:
            entry = place_of_word(
                &self.word[0], self.first_child[state], self.first_child[state + 1], word
            )
            if entry >= 0:
                score[0] += searched + self.log_prob[entry]
                return self.settle(entry)
            searched += self.backoff[state]
            state = self.suffix[state]
        score[0] += searched + self.next_score[state * self.words + word]
        return self.next_state[state * self.words + word]

    def walk(self, int32_t state, const int32_t[::1] words, double unknown=-INFINITY):
        """Return each word's log-probability in turn, and the state after the last.

        The word -1 stands for one that is only a unigram, with the log-probability `unknown`.
        """
        cdef double[::1] scores = np.zeros(words.shape[0])
        cdef Py_ssize_t index
        with nogil:
            for index in range(words.shape[0]):
                if words[index] >= 0:
                    state = self.step(state, words[index], &scores[index])
                else:
                    while state:
                        scores[index] += self.backoff[state]
                        state = self.suffix[state]
                    scores[index] += unknown
        return scores.base, state

    def entries(
        self, int32_t start, const int32_t[::1] tail, const int32_t[::1] head,
        const int32_t[::1] word,
    ):
        """Return the n-gram that scores each edge of a composed lattice: 0 where `word` is -1."""
        cdef int32_t[::1] state = np.full(head[head.shape[0] - 1] + 1, start, np.int32)
        cdef int32_t[::1] found = np.zeros(tail.shape[0], np.int32)
        cdef Py_ssize_t edge
        cdef double score = 0
        with nogil:
            for edge in range(tail.shape[0]):
                state[head[edge]] = state[tail[edge]]
                if word[edge] >= 0:
                    found[edge] = self.find(state[tail[edge]], word[edge], &score)
                    state[head[edge]] = self.settle(found[edge])
        return found.base
