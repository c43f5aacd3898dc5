# The general recursion, in either direction and either semiring. Transitions factor at the
# boundary, so a sweep costs O(T (L Y + Y²)).

cimport cython


cdef extern from "columns.h" nogil:
    ctypedef struct Terms:
        const double *rows
        const double *addends
        Py_ssize_t count, width, step
        bint by_label
        const int32_t *chosen

    void column_max(Terms terms, double *out)
    void column_log_sum(Terms terms, double *out)
    void column_shares(Terms terms, double *shares, double *out)
    void max_product(
        const double *rows, const double *lows, const double *highs, Py_ssize_t width,
        const double *addends, double *sums, int32_t *chosen, double *out,
    )
    bint log_product(
        const double *factors, const double *tops, Py_ssize_t count, Py_ssize_t width,
        const double *addends, double *weights, double *out,
    )


@cython.final
cdef class Sweep:
    """Fills `inner` and `outer`, each (T + 1, width), a frame at a time.

    Going forward, inner[t, y] sums the paths over [0, t) whose last label is y, and outer[t, y]
    sums the paths over [0, t) with the transition into y paid. Going backward, both are
    mirrored. `transitions` is None, or (1 or T, Y, width) and indexed [t, behind, ahead].
    """

    cdef SegmentScores view
    cdef const double[:, :, ::1] transitions
    cdef bint backward, log_sum, linked, fixed
    cdef double[:, ::1] inner, outer, rows
    # Fixed transitions are prepared once, for log_product or for max_product.
    cdef double[:, ::1] factors
    cdef double[::1] tops, lows, highs
    cdef int32_t[::1] chosen

    def __init__(self, Scores scores, transitions, bint backward, bint log_sum):
        self.view, self.transitions = scores.view, transitions
        self.backward, self.log_sum, self.linked = backward, log_sum, transitions is not None
        self.inner = aligned_rows(self.view.frames + 1, self.view.width)
        self.outer = aligned_rows(self.view.frames + 1, self.view.width)
        self.rows = aligned_rows(self.view.max_length, self.view.width)
        cdef Py_ssize_t first = self.view.frames if backward else 0
        self.inner[first, :] = -INFINITY
        self.outer[first, :] = 0
        self.fixed = self.linked and len(transitions) == 1
        if self.fixed and log_sum:
            self.tops = tops = transitions[0].max(0)
            self.factors = aligned_rows(self.view.labels, self.view.width)
            with np.errstate(under="ignore"):
                np.exp(transitions[0] - np.where(tops > -np.inf, tops, 0), out=self.factors.base)
        elif self.fixed:
            self.bound_transitions()

    cdef bound_transitions(self):
        cdef Py_ssize_t width = self.view.width, behind, ahead
        cdef double low
        self.lows, self.highs = np.zeros(width), np.zeros(width)
        self.chosen = np.empty(width, np.int32)
        for behind in range(self.view.labels):
            low = INFINITY
            for ahead in range(self.view.labels):
                low = min(low, self.transitions[0, behind, ahead])
            self.lows[behind] = low
            self.highs[behind] = row_max(&self.transitions[0, behind, 0], width)

    cdef inline Terms arrive(self, Py_ssize_t t) noexcept nogil:
        """Score the spans that reach frame t into `rows`, and set inner[t] to the best of them."""
        cdef Py_ssize_t behind = 1 if self.backward else -1, width = self.view.width, length
        cdef Py_ssize_t count = min(
            self.view.max_length, self.view.frames - t if self.backward else t
        )
        for length in range(1, count + 1):
            score_row(
                &self.view, t if self.backward else t - length, length, &self.rows[length - 1, 0]
            )
        cdef Terms spans = Terms(
            &self.rows[0, 0], &self.outer[t + behind, 0], count, width, behind * width, True, NULL
        )
        column_max(spans, &self.inner[t, 0])
        return spans

    cdef inline void cross(self, Py_ssize_t t) noexcept nogil:
        """Set outer[t] from inner[t]."""
        cdef Py_ssize_t labels = self.view.labels, width = self.view.width, y
        cdef const double *inner = &self.inner[t, 0]
        cdef double *outer = &self.outer[t, 0]
        cdef double total
        cdef Terms links
        if not self.linked or t == 0 or t == self.view.frames:
            total = _row_total(inner, width, self.log_sum)
            for y in range(width):
                outer[y] = total
        elif self.fixed and not self.log_sum:
            max_product(
                &self.transitions[0, 0, 0], &self.lows[0], &self.highs[0], width, inner,
                &self.rows[0, 0], &self.chosen[0], outer,
            )
        elif not self.fixed or not log_product(
            &self.factors[0, 0], &self.tops[0], labels, width, inner, &self.rows[0, 0], outer
        ):
            t = 0 if self.fixed else t
            links = Terms(&self.transitions[t, 0, 0], inner, labels, width, 1, False, NULL)
            column_max(links, outer)
            if self.log_sum:
                column_log_sum(links, outer)


def sweep(Scores scores, transitions, bint backward, bint log_sum):
    """Return the `inner` and `outer` of a whole Sweep."""
    cdef Sweep state = Sweep(scores, transitions, backward, log_sum)
    cdef Py_ssize_t frames = scores.view.frames, done, t
    cdef Terms spans
    with nogil:
        for done in range(1, frames + 1):
            t = frames - done if backward else done
            spans = state.arrive(t)
            if log_sum:
                column_log_sum(spans, &state.inner[t, 0])
            state.cross(t)
    return state.inner.base, state.outer.base


def posteriors(Scores scores, transitions, const double[:, ::1] before):
    """Return the posteriors (T, L, Y), from a forward sweep's `outer` and backward transitions.

    They are the backward sweep's own exponentials, scaled by one factor per frame and label.
    That sweep's `inner` is returned too.
    """
    cdef Sweep state = Sweep(scores, transitions, True, True)
    cdef Py_ssize_t frames = scores.view.frames, labels = scores.view.labels, t, k, y
    cdef Py_ssize_t width = scores.view.width
    cdef double[:, :, ::1] out = np.empty((frames, scores.view.max_length, labels))
    cdef double[::1] scale = np.empty(width)
    cdef double[:, ::1] shares = state.rows
    cdef Terms spans
    with nogil:
        for t in range(frames - 1, -1, -1):
            spans = state.arrive(t)
            for y in range(width):
                scale[y] = before[t, y] + state.inner[t, y]
            row_exp(&scale[0], width, before[frames, 0])
            column_shares(spans, &shares[0, 0], &state.inner[t, 0])
            for k in range(spans.count):
                for y in range(labels):
                    out[t, k, y] = shares[k, y] * scale[y]
            for k in range(spans.count, out.shape[1]):
                out[t, k, :] = 0
            state.cross(t)
    return out.base, state.inner.base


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
    cdef double[::1] row = np.empty(view.labels)
    cdef double best, score
    with nogil:
        label = argmax(&inner[end, 0], view.labels)
        while end > 0:
            start, best = end - 1, -INFINITY
            for t in range(max(end - view.max_length, 0), end):
                score = score_at(&view, t, end - t, label) + outer[t, label]
                if score > best:
                    start, best = t, score
            slot -= 1
            path[0, slot], path[1, slot], path[2, slot] = start, end, label
            t = start if transitions.shape[0] > 1 else 0
            for previous in range(view.labels):
                row[previous] = inner[start, previous] + transitions[t, previous, label]
            end, label = start, argmax(&row[0], view.labels)
    return path.base[:, slot:].copy()
