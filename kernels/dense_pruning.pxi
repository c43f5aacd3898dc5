# Max-marginals, and the edges that they keep. `before` and `after` are the `outer` of a forward
# and a backward max sweep.

from libc.float cimport DBL_MAX
from libc.string cimport memcpy


def max_marginals(Scores scores, const double[:, ::1] before, const double[:, ::1] after):
    """Return before[t] + score + after[t + l] as (T, L, Y)."""
    cdef SegmentScores view = scores.view
    cdef Py_ssize_t t, length
    cdef double[:, :, ::1] out = np.empty((view.frames, view.max_length, view.labels))
    cdef double[::1] row = aligned_rows(1, view.width)[0]
    with nogil:
        for t in range(view.frames):
            for length in range(1, view.max_length + 1):
                if t + length > view.frames:
                    out[t, length - 1, :] = -INFINITY
                    continue
                score_row(&view, t, length, &row[0])
                row_add(&row[0], view.width, &before[t, 0], &after[t + length, 0])
                memcpy(&out[t, length - 1, 0], &row[0], view.labels * sizeof(double))
    return out.base


def span_marginals(Scores scores, const double[:, ::1] before, const double[:, ::1] after):
    """Return each span's best max-marginal (T, L), and the mean of all the finite ones."""
    cdef SegmentScores view = scores.view
    cdef Py_ssize_t t, length
    cdef double[:, ::1] best = np.empty((view.frames, view.max_length))
    cdef double[::1] row = aligned_rows(1, view.width)[0]
    cdef double total = 0, count = 0
    with nogil:
        for t in range(view.frames):
            for length in range(1, min(view.max_length, view.frames - t) + 1):
                score_row(&view, t, length, &row[0])
                row_add(&row[0], view.width, &before[t, 0], &after[t + length, 0])
                best[t, length - 1] = row_max(&row[0], view.width)
                row_tally(&row[0], view.width, &total, &count)
    return best.base, total / count


def surviving_edges(
    Scores scores, const double[:, ::1] span_best, const double[:, ::1] before,
    const double[:, ::1] after, double threshold,
):
    """Return the rows start, end, label and the scores of edges with max-marginal >= threshold.

    `before` and `after` have one column if they are the same for every label.
    """
    cdef SegmentScores view = scores.view
    cdef Py_ssize_t width = view.width, t, end, k, listed, spans = 0, count = 0
    cdef int32_t[:, ::1] survivors = np.empty((view.frames * view.max_length, 2), np.int32)
    with nogil:
        for t in range(view.frames):
            for k in range(min(view.max_length, view.frames - t)):
                survivors[spans, 0], survivors[spans, 1] = t, t + k + 1
                spans += span_best[t, k] >= threshold
    cdef int32_t[:, ::1] edges = np.empty((3, spans * view.labels), np.int32)
    cdef double[::1] kept = np.empty(spans * view.labels)
    cdef double[:, ::1] rows = aligned_rows(2, width)
    cdef double *row = &rows[0, 0]
    cdef double *through = &rows[1, 0]
    cdef double least
    with nogil:
        for k in range(spans):
            t, end = survivors[k, 0], survivors[k, 1]
            score_row(&view, t, end - t, row)
            if before.shape[1] == 1:
                least = max(threshold - before[t, 0] - after[end, 0], -DBL_MAX)
                listed = count + labels_reaching(row, width, least, &edges[2, 0] + count)
            else:
                memcpy(through, row, width * sizeof(double))
                row_add(through, width, &before[t, 0], &after[end, 0])
                listed = count + labels_reaching(through, width, threshold, &edges[2, 0] + count)
            while count < listed:
                edges[0, count], edges[1, count], kept[count] = t, end, row[edges[2, count]]
                count += 1
    return edges.base[:, :count], kept.base[:count]
