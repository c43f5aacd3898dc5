"""Scores of spans by their three states, and the sum of a first pass's scores, all in floats.

A tensor of spans is (starts, lengths, labels), and its entry [t, l - 1] is for rows [t, t + l).
"""

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from dense.segment_scores cimport SegmentScores, score_row

cdef enum:
    STATES = 3


def with_tables(const float[:, :, ::1] spans, tables):
    """Return `spans` plus the dense kernels' Scores `tables`, with -inf for spans past the end."""
    cdef SegmentScores view = (
        <SegmentScores *>PyCapsule_GetPointer(tables.capsule(), "SegmentScores")
    )[0]
    shape = view.frames, view.max_length, view.labels
    if (spans.shape[0], spans.shape[1], spans.shape[2]) != shape:
        raise ValueError("the shapes do not match")
    cdef float[:, :, ::1] total = np.empty(shape, np.float32)
    cdef double[::1] row = np.empty(view.width)
    cdef Py_ssize_t t, length, label
    cdef const float *own
    cdef float *out
    with nogil:
        for t in range(view.frames):
            for length in range(1, view.max_length + 1):
                own, out = &spans[t, length - 1, 0], &total[t, length - 1, 0]
                if t + length > view.frames:
                    for label in range(view.labels):
                        out[label] = -INFINITY
                    continue
                score_row(&view, t, length, &row[0])
                for label in range(view.labels):
                    out[label] = own[label] + <float>row[label]
    return total.base


def sums_of_thirds(
    const double[:, :, ::1] totals, Py_ssize_t starts, const int64_t[:, ::1] bounds,
    const float[:, ::1] factors,
):
    """Return the tensor of spans in which each third sums its own state's column.

    `totals` is (rows, STATES, labels), the sums of the rows before each. By length, `bounds` gives
    the offsets at which the thirds end, and `factors` what each label's sum is multiplied by. A
    span stops at the last row.
    """
    cdef Py_ssize_t last = totals.shape[0] - 1, lengths = factors.shape[0], labels = totals.shape[2]
    if not (
        totals.shape[1] == bounds.shape[1] == STATES and bounds.shape[0] == lengths
        and factors.shape[1] == labels and starts <= last and np.min(bounds) >= 0
    ):
        raise ValueError("the shapes do not match")
    cdef float[:, :, ::1] spans = np.empty((starts, lengths, labels), np.float32)
    # Within one start's reach the totals are small enough for floats, once its own are taken off.
    cdef Py_ssize_t reach = np.max(bounds), width = STATES * labels, t, offset, length, column
    cdef float[:, :, ::1] near = np.empty((reach + 1, STATES, labels), np.float32)
    cdef const double *first
    cdef const double *later
    cdef const float *early
    cdef const float *middle
    cdef const float *late
    cdef float *out
    with nogil:
        for t in range(starts):
            for offset in range(reach + 1):
                first, later = &totals[t, 0, 0], &totals[min(t + offset, last), 0, 0]
                out = &near[offset, 0, 0]
                for column in range(width):
                    out[column] = later[column] - first[column]
            for length in range(lengths):
                early, middle = &near[bounds[length, 0], 0, 0], &near[bounds[length, 1], 1, 0]
                late, out = &near[bounds[length, 2], 2, 0], &spans[t, length, 0]
                for column in range(labels):
                    out[column] = factors[length, column] * (
                        early[column] + (middle[column] - early[labels + column])
                        + (late[column] - middle[labels + column])
                    )
    return spans.base


def best_alignments(const float[:, :, ::1] states, Py_ssize_t starts, Py_ssize_t lengths):
    """Return the tensor of the spans' best sums through `states`, which is (rows, STATES, labels).

    A span passes through the states in order. One that is too short for all ends in the best that
    it can reach. The last row stands for those after it.
    """
    cdef Py_ssize_t last = states.shape[0] - 1, labels = states.shape[2], t, length, label
    if states.shape[1] != STATES or starts > last + 1:
        raise ValueError("the shapes do not match")
    cdef float[:, :, ::1] spans = np.empty((starts, lengths, labels), np.float32)
    cdef float[:, ::1] best = np.empty((STATES, labels), np.float32)  # by the state reached
    cdef float *early = &best[0, 0]
    cdef float *middle = &best[1, 0]
    cdef float *late = &best[2, 0]
    cdef const float *row
    cdef float *out
    with nogil:
        for t in range(starts):
            for label in range(labels):
                spans[t, 0, label] = early[label] = states[t, 0, label]
                middle[label] = late[label] = -INFINITY
            for length in range(1, lengths):
                row, out = &states[min(t + length, last), 0, 0], &spans[t, length, 0]
                _stay_or_enter(late, middle, row + 2 * labels, labels)
                _stay_or_enter(middle, early, row + labels, labels)
                for label in range(labels):
                    early[label] += row[label]
                    out[label] = late[label]
                if length + 1 < STATES:
                    for label in range(labels):
                        out[label] = max(early[label], middle[label])
    return spans.base


cdef inline void _stay_or_enter(
    float *best, const float *before, const float *scores, Py_ssize_t labels
) noexcept nogil:
    cdef Py_ssize_t label
    for label in range(labels):
        best[label] = scores[label] + max(best[label], before[label])


def best_alignments_of(
    const float[:, :, ::1] states, const int64_t[::1] start, const int64_t[::1] length,
    const int64_t[::1] label,
):
    """Return the entries of `best_alignments` for these spans alone."""
    cdef Py_ssize_t last = states.shape[0] - 1, span, offset, row, own
    if states.shape[1] != STATES or not start.shape[0] == length.shape[0] == label.shape[0]:
        raise ValueError("the shapes do not match")
    cdef float[::1] sums = np.empty(start.shape[0], np.float32)
    cdef float early, middle, late
    with nogil:
        for span in range(start.shape[0]):
            own = label[span]
            if not (0 <= start[span] <= last and 0 <= own < states.shape[2]):
                raise IndexError("a span or a label is out of range")
            early, middle, late = states[start[span], 0, own], -INFINITY, -INFINITY
            for offset in range(1, length[span]):
                row = min(start[span] + offset, last)
                late = max(late, middle) + states[row, 2, own]
                middle = max(middle, early) + states[row, 1, own]
                early += states[row, 0, own]
            sums[span] = late if length[span] >= STATES else max(early, middle)
    return sums.base
