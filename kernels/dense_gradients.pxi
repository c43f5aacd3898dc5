# What training needs of a dense space beyond its posteriors.


def score_tensor(Scores scores):
    """Return every score, (T, L, Y), with -inf for spans past the end."""
    cdef SegmentScores view = scores.view
    cdef Py_ssize_t t, length, y
    cdef double[:, :, ::1] out = np.full((view.frames, view.max_length, view.labels), -INFINITY)
    cdef double[::1] row = np.empty(view.width)
    with nogil:
        for t in range(view.frames):
            for length in range(1, min(view.max_length, view.frames - t) + 1):
                score_row(&view, t, length, &row[0])
                for y in range(view.labels):
                    out[t, length - 1, y] = row[y]
    return out.base


def transition_posteriors(
    const double[:, :, ::1] transitions, const double[:, ::1] before, const double[:, ::1] after,
    double total, bint by_frame,
):
    """Return the posteriors (T, Y, width) from both sweeps' `inner`, or (1, Y, width) their sum."""
    cdef Py_ssize_t frames = before.shape[0] - 1, labels = transitions.shape[1], t, p, y
    cdef Py_ssize_t width = before.shape[1]
    cdef double[:, :, ::1] out = np.zeros((frames if by_frame else 1, labels, width))
    cdef double[::1] row = np.empty(width)
    cdef const double *paid
    cdef double *counted
    with nogil:
        for t in range(1, frames):
            for p in range(labels):
                paid = &transitions[t if transitions.shape[0] > 1 else 0, p, 0]
                counted = &out[t if by_frame else 0, p, 0]
                for y in range(width):
                    row[y] = paid[y] + after[t, y]
                row_exp(&row[0], width, total - before[t, p])
                for y in range(width):
                    counted[y] += row[y]
    return out.base


def table_gradients(const double[:, :, ::1] weights):
    """Return the gradients of sum(weights * scores) for the frame tables and the length table."""
    cdef Py_ssize_t frames = weights.shape[0], labels = weights.shape[2], t, length, y
    # Until the last loop, `sum` and `mean` hold each frame's difference from the one before.
    cdef double[:, :, ::1] tables = np.zeros((frames + 1, 7, labels))
    cdef double[:, ::1] by_length = np.zeros((weights.shape[1], labels))
    cdef const double *row
    with nogil:
        for t in range(frames):
            for length in range(1, min(weights.shape[1], frames - t) + 1):
                row = &weights[t, length - 1, 0]
                _accumulate(&tables[t, 1, 0], row, 1.0 / length, labels)
                _accumulate(&tables[t + length, 1, 0], row, -1.0 / length, labels)
                _accumulate(&tables[t, 2, 0], row, 1, labels)
                _accumulate(&tables[t + length - 1, 3, 0], row, 1, labels)
                _accumulate(&tables[t + length // 6, 4, 0], row, 1, labels)
                _accumulate(&tables[t + length // 2, 5, 0], row, 1, labels)
                _accumulate(&tables[t + 5 * length // 6, 6, 0], row, 1, labels)
                _accumulate(&by_length[length - 1, 0], row, 1, labels)
        for t in range(frames):
            for y in range(labels):
                tables[t, 0, y] = tables[t, 2, y]
                if t:
                    tables[t, 0, y] += tables[t - 1, 0, y] - tables[t - 1, 3, y]
                    tables[t, 1, y] += tables[t - 1, 1, y]
    return tables.base[:frames], by_length.base


cdef inline void _accumulate(
    double *total, const double *row, double scale, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t y
    for y in range(count):
        total[y] += scale * row[y]
