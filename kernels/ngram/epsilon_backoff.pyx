"""Scores a lattice's paths as an n-gram graph with ε back-off arcs does, such as Kaldi's G.fst.

Such a graph may back off even where the longer n-gram exists, so it has several paths for one
sentence, and a decoder takes the best. Here the graph is determinised as the lattice is walked: a
state is every history that the words so far can have reached, each with its best score.
"""

from array import array

import numpy as np

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy

include "ngram/sorted_search.pxi"

cdef enum:
    MAX_HISTORIES = 34  # one of each length up to the highest order, and the empty one


# States are compared as bytes, so these structures must have no padding.
cdef struct History:
    int64_t entry  # in the trie
    double score  # relative to the best of the state


cdef struct State:
    int32_t last_label  # kept only while it is a label whose repeats merge, else -1
    int32_t count
    History histories[MAX_HISTORIES]  # longest first, down to the empty one


cdef inline bytes packed(const State *state):
    return PyBytes_FromStringAndSize(<const char *>state, 8 + state.count * sizeof(History))


@cython.final
cdef class BackoffGraph:
    """A trie of n-grams, laid out as Automaton's is.

    `listed` is 0 for a prefix that the model lacks. As in Kaldi's arpa2fst, the n-grams that
    extend such a prefix cannot be reached.
    """

    cdef const int32_t[::1] first_child, word
    cdef const float[::1] log_prob, backoff
    cdef const uint8_t[::1] listed

    def __init__(self, first_child, word, log_prob, backoff, listed):
        self.first_child, self.word, self.listed = first_child, word, listed
        self.log_prob, self.backoff = log_prob, backoff

    cdef int32_t child(self, int64_t entry, int32_t word) noexcept nogil:
        """The n-gram that extends `entry` by `word`, or 0 if there is none."""
        cdef int32_t child = place_of_word(
            &self.word[0], self.first_child[entry], self.first_child[entry + 1], word
        )
        return child if child >= 0 and self.listed[child] else 0

    cdef double advance(self, State *state, int32_t word) noexcept nogil:
        """Move `state` past a word and any back-offs, and return the gain in its best score."""
        cdef History reached[MAX_HISTORIES]
        cdef double score, backed_off = -INFINITY, best
        cdef int32_t index, entry, count = 0
        for index in range(state.count):
            entry = self.child(state.histories[index].entry, word)
            if entry:
                score = max(state.histories[index].score + self.log_prob[entry], backed_off)
                backed_off = score + self.backoff[entry]
                # From a history that no n-gram extends, backing off is the only way on.
                if self.first_child[entry] < self.first_child[entry + 1]:
                    reached[count] = History(entry, score)
                    count += 1
        reached[count] = History(0, backed_off)
        state.count, best = count + 1, backed_off
        for index in range(count):
            best = max(best, reached[index].score)
        for index in range(state.count):
            score = reached[index].score - best if best > -INFINITY else 0
            state.histories[index] = History(reached[index].entry, score)
        return best

    cdef double finish(self, const State *state, int32_t end_word) noexcept nogil:
        """Return the best score of ending the sentence in `state`."""
        cdef double best = -INFINITY
        cdef int32_t index, entry
        for index in range(state.count):
            entry = self.child(state.histories[index].entry, end_word)
            if entry:
                best = max(best, state.histories[index].score + self.log_prob[entry])
        return best

    cdef void begin(self, State *state, int32_t start_word) noexcept nogil:
        """Make `state` the one after <s>, whose own probability is never paid."""
        cdef int32_t entry = self.child(0, start_word)
        state.last_label, state.count = -1, 2 if entry else 1
        state.histories[0] = History(entry, 0)
        state.histories[1] = History(0, self.backoff[entry])

    def compose(
        self, const int32_t[::1] tail, const int32_t[::1] head, const int32_t[::1] label,
        const int32_t[::1] word_of, const uint8_t[::1] merges, int32_t start_word,
        int32_t end_word, Py_ssize_t max_edges,
    ):
        """Split a lattice's nodes by state. Return None if that passes `max_edges`.

        Edges are in a Lattice's order, and the other arguments are as for Context. Return the
        node that each new node came from and, over the new edges, their tails, their heads, the
        edges that they came from, and scores that sum to the graph's best along every path.
        """
        cdef Py_ssize_t last = head[head.shape[0] - 1], node, edge, created = 1
        cdef Py_ssize_t[::1] first = np.searchsorted(tail, np.arange(last + 2, dtype=np.int32))
        cdef State here, there
        cdef double score
        cdef bytes key
        cdef dict numbers
        self.begin(&here, start_word)
        # The states at each node that is reached but not yet left, numbered as they are created.
        cdef dict waiting = {0: {packed(&here): 0}}
        visited, origins = array("i"), array("i")
        tails, heads, sources, scores = array("i"), array("i"), array("q"), array("d")
        for node in range(last + 1):
            for key, number in waiting.pop(node).items():
                if len(tails) + first[node + 1] - first[node] > max_edges:
                    return None
                memcpy(&here, PyBytes_AS_STRING(key), len(key))
                for edge in range(first[node], first[node + 1]):
                    there, score = here, 0
                    if label[edge] >= 0 and label[edge] != here.last_label:
                        there.last_label = label[edge] if merges[label[edge]] else -1
                        if word_of[label[edge]] >= 0:
                            score = self.advance(&there, word_of[label[edge]])
                    if head[edge] == last:
                        score += self.finish(&there, end_word) if end_word >= 0 else 0
                        there.last_label, there.count = -1, 0
                    numbers = waiting.setdefault(head[edge], {})
                    target = numbers.setdefault(packed(&there), created)
                    created += <Py_ssize_t>target == created
                    tails.append(len(visited))
                    heads.append(target)
                    sources.append(edge)
                    scores.append(score)
                visited.append(number)
                origins.append(node)
        # The order of visiting is topological, so it gives the nodes their final numbers.
        renumbered = np.argsort(visited).astype(np.int32)
        return (
            np.asarray(origins), np.asarray(tails), renumbered[np.asarray(heads)],
            np.asarray(sources), np.asarray(scores),
        )
