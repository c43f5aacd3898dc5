# The general recursion, in either direction and either semiring. Transitions factor at the
# boundary, so a sweep costs O(T (L Y + Y²)).


def sweep(Scores scores, const double[:, :, ::1] transitions, bint backward, bint log_sum):
    """Return `inner` and `outer`, each (T + 1, width).

    Going forward, inner[t, y] sums the paths over [0, t) whose last label is y, and outer[t, y]
    sums the paths over [0, t) with the transition into y paid. Going backward, both are
    mirrored. `transitions` is None, or (1 or T, Y, width) and indexed [t, behind, ahead].
    """
    cdef SegmentScores view = scores.view
    cdef Py_ssize_t frames = view.frames, width = view.width, done, t, count, length, y
    cdef Py_ssize_t behind = 1 if backward else -1
    cdef double[:, ::1] inner = np.empty((frames + 1, width))
    cdef double[:, ::1] outer = np.empty((frames + 1, width))
    cdef double[:, ::1] rows = np.empty((view.max_length, width))
    cdef bint free = transitions is None
    cdef double total
    t = frames if backward else 0
    inner[t, :] = -INFINITY
    outer[t, :] = 0
    with nogil:
        for done in range(1, frames + 1):
            t, count = (frames - done if backward else done), min(view.max_length, done)
            for length in range(1, count + 1):
                score_row(&view, t if backward else t - length, length, &rows[length - 1, 0])
            reduce_rows(
                &rows[0, 0], count, width, &outer[t + behind, 0], behind * width, True, log_sum,
                &inner[t, 0],
            )
            if free or done == frames:
                total = _row_total(&inner[t, 0], width, log_sum)
                for y in range(width):
                    outer[t, y] = total
            else:
                reduce_rows(
                    &transitions[t if transitions.shape[0] > 1 else 0, 0, 0], view.labels, width,
                    &inner[t, 0], 1, False, log_sum, &outer[t, 0],
                )
    return inner.base, outer.base


cdef double _row_total(const double *row, Py_ssize_t width, bint log_sum) noexcept nogil:
    cdef double best = row_max(row, width), total = 0
    cdef Py_ssize_t y
    if not log_sum or best == -INFINITY:
        return best
    for y in range(width):
        total += exp(row[y] - best)
    return best + log(total)


def sweep_trace(
    Scores scores, const double[:, :, ::1] transitions, const double[:, ::1] inner,
    const double[:, ::1] outer,
):
    """Return the best path of a forward max sweep as rows of start, end and label."""
    cdef SegmentScores view = scores.view
    cdef Py_ssize_t end = view.frames, slot = view.frames, start, t, label, previous
    cdef int32_t[:, ::1] path = np.empty((3, view.frames), np.int32)
    cdef double[::1] row = np.empty(view.width)
    cdef double best
    with nogil:
        label = argmax(&inner[end, 0], view.labels)
        while end > 0:
            start, best = end - 1, -INFINITY
            for t in range(max(end - view.max_length, 0), end):
                score_row(&view, t, end - t, &row[0])
                if row[label] + outer[t, label] > best:
                    start, best = t, row[label] + outer[t, label]
            slot -= 1
            path[0, slot], path[1, slot], path[2, slot] = start, end, label
            t = start if transitions.shape[0] > 1 else 0
            for previous in range(view.labels):
                row[previous] = inner[start, previous] + transitions[t, previous, label]
            end, label = start, argmax(&row[0], view.labels)
    return path.base[:, slot:].copy()


def marginals(Scores scores, const double[:, ::1] before, const double[:, ::1] after, log_total):
    """Return before[t] + score + after[t + l] as (T, L, Y), from the two sweeps' `outer`.

    Given the log-partition, return the posteriors that these stand for instead.
    """
    cdef SegmentScores view = scores.view
    cdef bint normalise = log_total is not None
    cdef double offset = log_total if normalise else 0
    cdef Py_ssize_t t, length, y
    cdef double[:, :, ::1] out = np.empty((view.frames, view.max_length, view.labels))
    cdef double[::1] row = np.empty(view.width)
    with nogil:
        for t in range(view.frames):
            for length in range(1, view.max_length + 1):
                if t + length > view.frames:
                    out[t, length - 1, :] = 0 if normalise else -INFINITY
                    continue
                score_row(&view, t, length, &row[0])
                row_add(&row[0], view.width, &before[t, 0], &after[t + length, 0])
                if normalise:
                    row_exp(&row[0], view.width, offset)
                for y in range(view.labels):
                    out[t, length - 1, y] = row[y]
    return out.base


def span_marginals(Scores scores, const double[:, ::1] before, const double[:, ::1] after):
    """Return each span's best max-marginal (T, L), and the mean of all the finite ones."""
    cdef SegmentScores view = scores.view
    cdef Py_ssize_t t, length
    cdef double[:, ::1] best = np.empty((view.frames, view.max_length))
    cdef double[::1] row = np.empty(view.width), totals = np.zeros(GROUP), counts = np.zeros(GROUP)
    with nogil:
        for t in range(view.frames):
            for length in range(1, min(view.max_length, view.frames - t) + 1):
                score_row(&view, t, length, &row[0])
                row_add(&row[0], view.width, &before[t, 0], &after[t + length, 0])
                best[t, length - 1] = row_max(&row[0], view.width)
                row_tally(&row[0], view.width, &totals[0], &counts[0])
    return best.base, _group_sum(&totals[0]) / _group_sum(&counts[0])


def surviving_edges(
    Scores scores, const double[:, ::1] span_best, const double[:, ::1] before,
    const double[:, ::1] after, double threshold,
):
    """Return the rows start, end, label and the scores of edges with max-marginal >= threshold.

    `before` and `after` have one column if they are the same for every label.
    """
    cdef SegmentScores view = scores.view
    cdef Py_ssize_t t, length, y, spans = 0, count = 0, step = before.shape[1] > 1
    with nogil:
        for t in range(view.frames):
            for length in range(min(view.max_length, view.frames - t)):
                spans += span_best[t, length] >= threshold
    cdef int32_t[:, ::1] edges = np.empty((3, spans * view.labels), np.int32)
    cdef double[::1] kept = np.empty(spans * view.labels), row = np.empty(view.width)
    with nogil:
        for t in range(view.frames):
            for length in range(1, min(view.max_length, view.frames - t) + 1):
                if not span_best[t, length - 1] >= threshold:
                    continue
                score_row(&view, t, length, &row[0])
                for y in range(view.labels):
                    if before[t, y * step] + row[y] + after[t + length, y * step] >= threshold:
                        edges[0, count], edges[1, count], edges[2, count] = t, t + length, y
                        kept[count] = row[y]
                        count += 1
    return edges.base[:, :count], kept.base[:count]
