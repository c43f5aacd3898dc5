"""The loops over n-grams that building a trie needs, and the check of one that was stored."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint32_t

include "ngram/sorted_search.pxi"


cdef extern from *:
    void prefetch "__builtin_prefetch"(const void *) nogil


cdef enum:
    AHEAD = 12  # rows between the steps that fetch a row's memory, and its search


def descend(
    const int32_t[::1] first_child, const int32_t[::1] word, int32_t[::1] node,
    const int32_t[:] wanted,
):
    """Replace each `node` by its child with the `wanted` word, or by -1. A -1 stays.

    The children of node i are word[first_child[i]:first_child[i + 1]], in rising order.
    """
    if node.shape[0] != wanted.shape[0]:
        raise ValueError("nodes and words differ in number")
    if word.shape[0] == 0:
        node[:] = -1
        return
    cdef const int32_t *words = &word[0]
    cdef int32_t parent = -1, latest = -1, child = -1, soon
    cdef Py_ssize_t row
    with nogil:
        for row in range(node.shape[0]):
            if row + 2 * AHEAD < node.shape[0]:
                prefetch(&first_child[max(node[row + 2 * AHEAD], 0)])
                soon = max(node[row + AHEAD], 0)
                prefetch(words + (<Py_ssize_t>first_child[soon] + first_child[soon + 1]) // 2)
            # In a sorted file, most rows begin as the row before does.
            if node[row] != parent or wanted[row] != latest:
                parent, latest, child = node[row], wanted[row], -1
                if parent >= 0:
                    child = place_of_word(
                        words, first_child[parent], first_child[parent + 1], latest
                    )
            node[row] = child


def counting_order(const int32_t[::1] key, Py_ssize_t keys):
    """Return the rows in rising order of their keys, which are below `keys`. Ties keep order."""
    if key.shape[0] and not 0 <= np.min(key) <= np.max(key) < keys:
        raise ValueError("a key is out of range")
    cdef int32_t[::1] place = np.zeros(keys + 1, np.int32), order = np.empty(len(key), np.int32)
    cdef Py_ssize_t row
    with nogil:
        for row in range(key.shape[0]):
            place[key[row] + 1] += 1
        for row in range(keys):
            place[row + 1] += place[row]
        for row in range(key.shape[0]):
            order[place[key[row]]] = row
            place[key[row]] += 1
    return order.base


def is_sound(
    const int32_t[::1] first_child, const int32_t[::1] word, const float[::1] log_prob,
    const float[::1] backoff, const int32_t[::1] suffix, int order, uint32_t words,
):
    """Tell whether these arrays are a trie of this order that the other kernels can trust.

    They are laid out as Automaton's are, over a vocabulary of `words`. `suffix` may be None.
    """
    cdef Py_ssize_t size = word.shape[0], start = 0, end = 1, entry
    cdef bint linked = suffix is not None, sound = True
    cdef int32_t parent
    if not (
        size > 1 and first_child.shape[0] == size + 1 and first_child[0] == 1 < first_child[1]
        and log_prob.shape[0] == backoff.shape[0] == size and word[0] == 0 and backoff[0] == 0
        and (not linked or suffix.shape[0] == size and suffix[0] == 0)
    ):
        return False
    with nogil:
        # Each pass checks the children of the n-grams start:end, which make up the next order.
        for _ in range(order + 1):
            for parent in range(start, end):
                if not first_child[parent] <= first_child[parent + 1] <= size:
                    sound = False
                    break
                for entry in range(first_child[parent], first_child[parent + 1]):
                    sound &= <uint32_t>word[entry] < words
                    sound &= entry == first_child[parent] or word[entry - 1] < word[entry]
                    sound &= log_prob[entry] < INFINITY and backoff[entry] < INFINITY
                    sound &= not linked or 0 <= suffix[entry] < end
            if not sound:
                break
            start, end = end, first_child[end]
    return sound and start == size
