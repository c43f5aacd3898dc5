# The pronunciations that each n-gram history lists, in the order of the lexicon's tree.
#
# A large model has tens of millions of histories, and a search visits few. So each list is made
# when it is first wanted, and then serves all utterances and threads.

import numpy as np

cimport cython
from libc.stdint cimport int32_t, uint32_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset


cdef struct Successor:
    int32_t entry
    float score  # the word's log-probability, and that of its pronunciation


cdef struct SuccessorList:
    SuccessorList *made_before
    Successor *items  # in rising order of entry
    int32_t count


cdef extern from *:
    """
    #define load_published(place) __atomic_load_n(place, __ATOMIC_ACQUIRE)
    #define publish(place, list) __atomic_exchange_n(place, list, __ATOMIC_ACQ_REL)
    """
    SuccessorList *load_published(SuccessorList **place) nogil
    SuccessorList *publish(SuccessorList **place, SuccessorList *list) nogil  # gives the old one


@cython.final
cdef class Successors:
    """The lists of one n-gram model and one lexicon.

    The entries of word w are entry[first_entry[w]:first_entry[w + 1]], and `log_prob` is parallel
    to `entry`. Every word of the model has such a range.
    """

    cdef Automaton lm
    cdef const int32_t[::1] first_entry, entry
    cdef const float[::1] log_prob
    cdef SuccessorList **lists  # by state, or NULL; pages that are never written take no memory
    cdef SuccessorList *latest
    cdef SuccessorList empty

    def __cinit__(self, Automaton lm, first_entry, entry, log_prob):
        self.lm, self.first_entry, self.entry, self.log_prob = lm, first_entry, entry, log_prob
        self.lists = <SuccessorList **>calloc(lm.histories, sizeof(SuccessorList *))
        if self.lists == NULL:
            raise MemoryError

    def __dealloc__(self):
        cdef SuccessorList *made
        while self.latest != NULL:
            made, self.latest = self.latest, self.latest.made_before
            free(made)
        free(self.lists)

    cdef inline const SuccessorList *of(self, int32_t state) except NULL nogil:
        if state >= self.lm.histories:
            return &self.empty
        cdef const SuccessorList *found = load_published(&self.lists[state])
        return found if found != NULL else self.make(state)

    cdef const SuccessorList *make(self, int32_t state) except NULL nogil:
        """Two threads may both make a list. They make the same one, and both copies are kept."""
        cdef int32_t low = self.lm.first_child[state], high = self.lm.first_child[state + 1]
        cdef int32_t ngram, word, place, count = 0
        for ngram in range(low, high):
            word = self.lm.word[ngram]
            count += self.first_entry[word + 1] - self.first_entry[word]
        cdef SuccessorList *made = <SuccessorList *>malloc(
            sizeof(SuccessorList) + count * sizeof(Successor)
        )
        if made == NULL:
            with gil:
                raise MemoryError
        made.made_before = publish(&self.latest, made)
        made.items, made.count = <Successor *>(made + 1), 0
        for ngram in range(low, high):
            word = self.lm.word[ngram]
            for place in range(self.first_entry[word], self.first_entry[word + 1]):
                made.items[made.count] = Successor(
                    self.entry[place], self.lm.log_prob[ngram] + self.log_prob[place]
                )
                made.count += 1
        _sort_successors(made.items, count, self.entry.shape[0])
        publish(&self.lists[state], made)
        return made


cdef int _sort_successors(Successor *items, int32_t count, uint32_t entries) except -1 nogil:
    """Sort by entry: a short list by insertion, and a long one by a byte at a time."""
    cdef int32_t index, place, shift = 0
    cdef int32_t[257] first
    cdef Successor item
    if count <= 64:
        for index in range(1, count):
            item, place = items[index], index
            while place and items[place - 1].entry > item.entry:
                items[place] = items[place - 1]
                place -= 1
            items[place] = item
        return 0
    cdef Successor *copy = <Successor *>malloc(count * sizeof(Successor))
    if copy == NULL:
        with gil:
            raise MemoryError
    while shift < 32 and entries >> shift:
        memcpy(copy, items, count * sizeof(Successor))
        memset(first, 0, sizeof(first))
        for index in range(count):
            first[(copy[index].entry >> shift & 255) + 1] += 1
        for index in range(256):
            first[index + 1] += first[index]
        for index in range(count):
            place = copy[index].entry >> shift & 255
            items[first[place]] = copy[index]
            first[place] += 1
        shift += 8
    free(copy)
    return 0
