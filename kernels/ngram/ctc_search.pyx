"""Prefix beam search of CTC scores with an n-gram model of their labels."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp, log1p
from libc.stdint cimport int32_t, uint64_t

include "backoff_automaton.pxi"

cdef enum:
    BINS = 128  # of the histogram that enforces `max_active`


cdef struct Prefix:  # a string of labels, with the sum over its alignments to the rows so far
    uint64_t key  # a hash of the string
    double on_blank, on_label  # by what the latest row holds, with the n-gram's weighted score
    double total
    int32_t lm_state, label
    int32_t trace  # its last label's entry in the traceback, or that of the one before if `fresh`
    int32_t fresh


PREFIX = np.dtype([
    ("key", "u8"), *((name, "f8") for name in ("on_blank", "on_label", "total")),
    *((name, "i4") for name in ("lm_state", "label", "trace", "fresh")),
])


cdef inline double log_add(double a, double b) noexcept nogil:
    cdef double high = max(a, b), low = min(a, b)
    return high + log1p(exp(low - high)) if low > high - 16 else high


cdef inline uint64_t mixed(uint64_t key, int32_t value) noexcept nogil:
    key = (key + <uint64_t>(value + 2)) * 0x9E3779B97F4A7C15ULL
    return key ^ (key >> 29)


@cython.final
cdef class PrefixSearch:
    """One utterance's search.

    `scores` is (rows, 1 + labels), with the blank first. `word_of[label]` is the model's word, or
    -1 for a label that it does not see. `reward[label]` is added each time that label is said.
    """

    cdef Automaton lm
    cdef const float[:, ::1] scores
    cdef const int32_t[::1] word_of
    cdef const double[::1] reward
    cdef double lm_weight, beam
    cdef Py_ssize_t max_active, num_active, num_reached, num_traces
    cdef Prefix[::1] active, reached
    cdef int32_t[::1] slots  # a hash table of places in `reached`, with -1 where it is empty
    cdef int32_t[:, ::1] traces  # rows of the entry before, the label and its first row

    def __init__(self, Automaton lm, scores, word_of, reward, lm_weight, beam, max_active):
        self.lm, self.scores, self.word_of, self.reward = lm, scores, word_of, reward
        self.lm_weight, self.beam, self.max_active = lm_weight, beam, max_active
        if not scores.shape[1] - 1 == len(word_of) == len(reward) or max_active < 1 or beam <= 0:
            raise ValueError("the shapes do not match, or the beam is empty")
        self.active = np.empty(max_active, PREFIX)
        self.reached = np.empty(max_active * scores.shape[1], PREFIX)
        self.slots = np.empty(4 << len(self.reached).bit_length(), np.int32)
        self.traces = np.empty((max_active * len(scores), 3), np.int32)

    def run(self, int32_t start_state, int32_t end_word):
        """Return the best string's score, its labels, and the row at which each is first said."""
        cdef Py_ssize_t row, index
        cdef int32_t trace = -1
        cdef double best = -INFINITY, closing
        self.active[0], self.num_active = Prefix(0, 0, -INFINITY, 0, start_state, -1, -1, 0), 1
        self.num_traces = 0
        with nogil:
            for row in range(self.scores.shape[0]):
                self.extend(row)
                self.keep_best(row, self.recombine())
            for index in range(self.num_active):
                closing = 0
                if end_word >= 0:
                    self.lm.step(self.active[index].lm_state, end_word, &closing)
                closing = self.active[index].total + self.lm_weight * closing
                if closing > best:
                    best, trace = closing, self.active[index].trace
        said = []
        while trace >= 0:
            said.append(trace)
            trace = self.traces[trace, 0]
        _, labels, rows = self.traces.base[said[::-1]].T
        return best, labels, rows

    cdef inline Py_ssize_t empty_table(self, Py_ssize_t entries) noexcept nogil:
        """Clear enough of `slots` for so many entries, and return the mask of its places."""
        cdef Py_ssize_t size = 4
        while size < 2 * entries:
            size *= 2
        self.slots[:size] = -1
        return size - 1

    cdef void extend(self, Py_ssize_t row) noexcept nogil:
        """Fill `reached` with the active prefixes, and with those that are one label longer."""
        cdef const float *scores = &self.scores[row, 1]
        cdef Py_ssize_t index, slot, mask = self.empty_table(self.num_active)
        cdef double top = -INFINITY, leading = -INFINITY, score, log_prob
        cdef int32_t label, state
        cdef uint64_t key
        cdef const Prefix *old
        cdef Prefix *new
        for index in range(self.num_active):
            old, new = &self.active[index], &self.reached[index]
            new[0] = old[0]
            new.on_blank = old.total + self.scores[row, 0]
            new.on_label = old.on_label + self.scores[row, old.label + 1]
            top, leading = max(top, new.on_blank, new.on_label), max(leading, old.total)
            slot = old.key & mask
            while self.slots[slot] >= 0:
                slot = (slot + 1) & mask
            self.slots[slot] = index
        self.num_reached = self.num_active
        for label in range(self.word_of.shape[0]):
            if leading + scores[label] + self.reward[label] < top - self.beam:
                continue
            for index in range(self.num_active):
                old = &self.active[index]
                # A label that is said again needs a blank before it.
                score = old.on_blank if label == old.label else old.total
                score += scores[label] + self.reward[label]
                if score < top - self.beam:
                    continue
                state, log_prob = old.lm_state, 0
                if self.word_of[label] >= 0:
                    state = self.lm.step(state, self.word_of[label], &log_prob)
                score += self.lm_weight * log_prob
                if not score >= top - self.beam:
                    continue
                top, key = max(top, score), mixed(old.key, label)
                slot = key & mask
                while self.slots[slot] >= 0 and self.reached[self.slots[slot]].key != key:
                    slot = (slot + 1) & mask
                if self.slots[slot] < 0:
                    self.reached[self.num_reached] = Prefix(
                        key, -INFINITY, score, 0, state, label, old.trace, 1
                    )
                    self.num_reached += 1
                    continue
                new = &self.reached[self.slots[slot]]
                if score > new.on_label and score > new.on_blank:  # this is the label's better row
                    new.trace, new.fresh = old.trace, 1
                new.on_label = log_add(new.on_label, score)

    cdef double recombine(self) noexcept nogil:
        """Drop each prefix that one with the same future beats, and return the best total.

        The beam would otherwise fill with strings that differ only in their distant past.
        """
        cdef Py_ssize_t index, slot, mask = self.empty_table(self.num_reached)
        cdef double top = -INFINITY
        cdef Prefix *one
        cdef Prefix *rival
        for index in range(self.num_reached):
            one = &self.reached[index]
            one.total = log_add(one.on_blank, one.on_label)
            top, slot = max(top, one.total), mixed(mixed(0, one.lm_state), one.label) & mask
            while self.slots[slot] >= 0:
                rival = &self.reached[self.slots[slot]]
                if rival.lm_state == one.lm_state and rival.label == one.label:
                    break
                slot = (slot + 1) & mask
            if self.slots[slot] < 0:
                self.slots[slot] = index
                continue
            rival = &self.reached[self.slots[slot]]
            if one.total > rival.total:
                self.slots[slot], one, rival = index, rival, one
            if rival.on_blank >= one.on_blank and rival.on_label >= one.on_label:
                one.total = -INFINITY
        return top

    cdef void keep_best(self, Py_ssize_t row, double top) noexcept nogil:
        """Make the best of `reached` active, and add their new labels to the traceback."""
        cdef int32_t[BINS] counts
        cdef Py_ssize_t index, step, last = 0, room = self.max_active
        cdef double per_bin = BINS / self.beam
        cdef Prefix *one
        for index in range(BINS):
            counts[index] = 0
        for index in range(self.num_reached):
            if (top - self.reached[index].total) * per_bin < BINS:
                counts[<int32_t>((top - self.reached[index].total) * per_bin)] += 1
        while last < BINS and counts[last] <= room:
            room, last = room - counts[last], last + 1
        self.num_active = 0
        for index in range(self.num_reached):
            one = &self.reached[index]
            if not (top - one.total) * per_bin < BINS:
                continue
            step = <int32_t>((top - one.total) * per_bin)
            if step > last or (step == last and not room):
                continue
            room -= step == last
            if one.fresh:
                self.traces[self.num_traces, 0] = one.trace
                self.traces[self.num_traces, 1] = one.label
                self.traces[self.num_traces, 2] = row
                one.trace, one.fresh = self.num_traces, 0
                self.num_traces += 1
            self.active[self.num_active] = one[0]
            self.num_active += 1
