# The scores of a dense space, in the form that the recursions read.

import numpy as np

from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport INFINITY, exp, log
from libc.stdint cimport int32_t

from overlap cimport view_reference
from segment_scores cimport GROUP, SegmentScores, score_row


cdef extern from "vectors.h" nogil:
    double row_max(const double *row, Py_ssize_t width)
    void row_tally(const double *row, Py_ssize_t width, double *totals, double *counts)
    void row_add(double *row, Py_ssize_t width, const double *first, const double *second)
    void row_exp(double *row, Py_ssize_t width, double offset)
    void reduce_rows(
        const double *rows, Py_ssize_t count, Py_ssize_t width, const double *addends,
        Py_ssize_t step, bint by_label, bint log_sum, double *out,
    )


cdef class Scores:
    """Segment scores for T frames, L lengths and Y labels. Callers have checked the shapes."""

    cdef SegmentScores view
    cdef object owned  # whatever `view` points into

    def __init__(self, Py_ssize_t frames, Py_ssize_t max_length, Py_ssize_t labels):
        self.view.frames, self.view.max_length, self.view.labels = frames, max_length, labels
        self.view.width = (labels + GROUP - 1) // GROUP * GROUP

    @property
    def width(self):
        """Y, rounded up to whole vectors."""
        return self.view.width

    def capsule(self):
        """The view, for kernels in other modules. It lives as long as this object."""
        return PyCapsule_New(&self.view, "SegmentScores", NULL)

    def with_cost(self, cost, double scale):
        cdef Scores augmented = Scores.__new__(Scores)
        augmented.view, augmented.owned = self.view, (self, cost)
        augmented.view.reference, augmented.view.cost_scale = view_reference(cost), scale
        return augmented


def tensor_scores(tensor):
    """Read scores from a contiguous float32 or float64 array of shape (T, L, Y)."""
    cdef Scores scores = Scores(*tensor.shape)
    cdef const float[:, :, ::1] singles
    cdef const double[:, :, ::1] doubles
    if tensor.dtype == np.float32:
        singles = tensor
        scores.view.single_tensor = &singles[0, 0, 0]
    else:
        doubles = tensor
        scores.view.double_tensor = &doubles[0, 0, 0]
    scores.owned = tensor
    return scores


def table_scores(const float[:, :, ::1] tables, const float[:, ::1] by_length):
    """Compute scores on demand from (T, 7, Y) frame tables and an (L, Y) length table.

    The seven are, in order: summed over the span, averaged over it, read at its first frame,
    read at its last, and read at the middle of each of its thirds.
    """
    cdef Py_ssize_t frames = tables.shape[0], labels = tables.shape[2]
    cdef Py_ssize_t max_length = by_length.shape[0], chunk = 2 * max_length
    cdef Scores scores = Scores(frames, max_length, labels)
    cdef Py_ssize_t width = scores.view.width, t, y, k, first, row
    cdef Py_ssize_t prefix_rows = ((frames - 1) // max_length + 1) * chunk
    cdef float[:, ::1] store = _aligned_zeros(2 * prefix_rows + 4 * frames + max_length + 2, width)
    cdef float *mean_prefix = &store[0, 0]
    cdef float *end_prefix = mean_prefix + prefix_rows * width
    cdef float *start = end_prefix + prefix_rows * width
    cdef float *samples = start + frames * width
    cdef float *length = samples + 3 * frames * width
    cdef float *running = length + max_length * width
    cdef float[::1] inverse_length = np.empty(max_length, np.float32)
    cdef int32_t[::1] prefix_row = np.empty(frames, np.int32)
    cdef const float *source
    with nogil:
        first = 0
        while first < frames:
            for y in range(labels):
                running[y] = 0
            for t in range(first, min(first + chunk - 1, frames)):
                row, source = (first + t) * width, &tables[t, 0, 0]
                if t < first + max_length:
                    prefix_row[t] = first + t
                    # The span's sum is a prefix difference, folded into its start and end rows.
                    for y in range(labels):
                        start[t * width + y] = source[2 * labels + y] - running[y]
                    for k in range(3):
                        for y in range(labels):
                            samples[(k * frames + t) * width + y] = source[(4 + k) * labels + y]
                for y in range(labels):
                    running[y] += source[y]
                for y in range(labels):
                    end_prefix[row + width + y] = running[y] + source[3 * labels + y]
                for y in range(labels):
                    mean_prefix[row + width + y] = mean_prefix[row + y] + source[labels + y]
            first += max_length
        for k in range(max_length):
            inverse_length[k] = 1.0 / (k + 1)
            for y in range(width):
                length[k * width + y] = by_length[k, y] if y < labels else -INFINITY
    scores.view.mean_prefix, scores.view.end_prefix = mean_prefix, end_prefix
    scores.view.start, scores.view.samples, scores.view.length = start, samples, length
    scores.view.inverse_length, scores.view.prefix_row = &inverse_length[0], &prefix_row[0]
    scores.owned = (store, inverse_length, prefix_row)
    return scores


cdef _aligned_zeros(Py_ssize_t rows, Py_ssize_t width):
    """Float rows that start on a cache line, so that no vector load straddles two."""
    cdef float[::1] flat = np.zeros(rows * width + 16, np.float32)
    cdef Py_ssize_t skip = (-<size_t>&flat[0] % 64) // sizeof(float)
    return flat.base[skip:skip + rows * width].reshape(rows, width)


cdef inline Py_ssize_t argmax(const double *values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t index, best = 0
    for index in range(1, count):
        if values[index] > values[best]:
            best = index
    return best
