# The best scores from each frame to the end, over all segmentations and with no lexicon. The word
# search measures its hypotheses against them.

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t


cdef extern from "ngram/largest_sum.h" nogil:
    float largest_sum(const float *first, const float *second, Py_ssize_t count)


@cython.final
cdef class BackwardScores:
    """`scores` is (T, L, Y), and `transitions` is (1 or T, Y, Y). Both are floats.

    onward[t, y] is the best score from frame t to the end that starts with label y, and
    beyond[t, p] is the best after label p, with the transition paid. Both have T + 1 rows.
    """

    cdef const float[:, :, ::1] scores, transitions
    cdef const float[:, ::1] no_transitions  # for the first frame
    cdef double[:, ::1] onward, beyond
    cdef float[::1] below_best  # a row of `onward` less its best, which floats can hold
    cdef Py_ssize_t frames, lengths, labels

    def __init__(self, scores, transitions):
        self.scores, self.transitions = scores, transitions
        self.frames, self.lengths, self.labels = frames, _, labels = scores.shape
        if transitions.shape not in ((1, labels, labels), (frames, labels, labels)):
            raise ValueError("the shapes do not match")
        self.no_transitions = np.zeros((labels, labels), np.float32)
        self.below_best = np.empty(labels, np.float32)
        self.onward = np.full((frames + 1, labels), -INFINITY)
        self.beyond = np.full((frames + 1, labels), -INFINITY)
        self.beyond[self.frames, :] = 0
        cdef Py_ssize_t t
        with nogil:
            for t in range(self.frames - 1, -1, -1):
                self.step_back(t)

    @property
    def best(self):
        """The score of the best path of all."""
        return self.beyond[0, 0]

    cdef inline const float *transitions_at(self, Py_ssize_t t) noexcept nogil:
        """Give the (Y, Y) scores of a boundary at frame t, by the label before and after."""
        if not t:
            return &self.no_transitions[0, 0]
        return &self.transitions[t if self.transitions.shape[0] > 1 else 0, 0, 0]

    cdef inline float transition(self, Py_ssize_t t, int32_t before, int32_t label) noexcept nogil:
        return self.transitions_at(t)[before * self.labels + label]

    cdef void step_back(self, Py_ssize_t t) noexcept nogil:
        cdef Py_ssize_t labels = self.labels, length, label, before
        cdef double *onward = &self.onward[t, 0]
        cdef double *beyond = &self.beyond[t, 0]
        cdef const double *later
        cdef const float *row
        cdef double reached, best = -1e300
        for length in range(1, min(self.lengths, self.frames - t) + 1):
            row, later = &self.scores[t, length - 1, 0], &self.beyond[t + length, 0]
            for label in range(labels):
                reached = row[label] + later[label]
                onward[label] = reached if reached > onward[label] else onward[label]
        for label in range(labels):
            best = max(best, onward[label])
        for label in range(labels):
            self.below_best[label] = onward[label] - best
        row = self.transitions_at(t)
        for before in range(labels):
            beyond[before] = best + largest_sum(row + before * labels, &self.below_best[0], labels)
