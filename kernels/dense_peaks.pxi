# Max-product search without transitions. Only the best label of a span (its peak) can lie on a
# best path, so after one sweep over the labels everything runs on a (T, L) table.


def peak_forward(Scores scores, bint tally):
    """Return peaks (T, L), α (T + 1) and, if `tally`, what the mean max-marginal needs.

    That is (T + 1, 2): for the reachable edges that end at each frame, the sum of α + score,
    and their number.
    """
    cdef SegmentScores view = scores.view
    cdef Py_ssize_t frames = view.frames, t, length, k
    cdef double[:, ::1] peaks = np.empty((frames, view.max_length))
    cdef double[::1] alpha = np.full(frames + 1, -INFINITY)
    cdef double[:, ::1] by_end = np.zeros((frames + 1, 2))
    cdef double[::1] row = np.empty(view.width)
    cdef double totals[GROUP]
    cdef double counts[GROUP]
    cdef double peak, count
    with nogil:
        alpha[0] = 0
        for t in range(frames):
            for length in range(1, min(view.max_length, frames - t) + 1):
                score_row(&view, t, length, &row[0])
                peak = row_max(&row[0], view.width)
                peaks[t, length - 1] = peak
                alpha[t + length] = max(alpha[t + length], alpha[t] + peak)
                if tally and alpha[t] > -INFINITY:
                    for k in range(GROUP):
                        totals[k] = counts[k] = 0
                    row_tally(&row[0], view.width, totals, counts)
                    count = _group_sum(counts)
                    by_end[t + length, 0] += _group_sum(totals) + count * alpha[t]
                    by_end[t + length, 1] += count
    return peaks.base, alpha.base, by_end.base


cdef inline double _group_sum(const double *v) noexcept nogil:
    return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]))


def peak_backward(double[:, ::1] peaks, const double[::1] alpha):
    """Return β (T + 1), and turn `peaks` in place into each span's best max-marginal."""
    cdef Py_ssize_t frames = peaks.shape[0], t, length
    cdef double[::1] beta = np.zeros(frames + 1)
    cdef double best, suffix
    with nogil:
        for t in range(frames - 1, -1, -1):
            best = -INFINITY
            for length in range(min(peaks.shape[1], frames - t), 0, -1):
                suffix = peaks[t, length - 1] + beta[t + length]
                best = max(best, suffix)
                peaks[t, length - 1] = alpha[t] + suffix
            beta[t] = best
    return beta.base


def peak_trace(Scores scores, const double[:, ::1] peaks, const double[::1] alpha):
    """Return the best path as rows of start, end and label."""
    cdef SegmentScores view = scores.view
    cdef Py_ssize_t end = view.frames, slot = view.frames, start, t
    cdef int32_t[:, ::1] path = np.empty((3, view.frames), np.int32)
    cdef double[::1] row = np.empty(view.width)
    with nogil:
        while end > 0:
            start = max(end - view.max_length, 0)
            for t in range(start + 1, end):
                if alpha[t] + peaks[t, end - t - 1] > alpha[start] + peaks[start, end - start - 1]:
                    start = t
            score_row(&view, start, end - start, &row[0])
            slot -= 1
            path[0, slot], path[1, slot], path[2, slot] = start, end, argmax(&row[0], view.labels)
            end = start
    return path.base[:, slot:].copy()
