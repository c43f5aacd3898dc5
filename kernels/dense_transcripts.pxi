# The recursion over the paths that spell a transcript: graphs.transcript.Transcript.


@cython.final
cdef class TranscriptSweep:
    """A Sweep whose columns are the transcript's tokens, in a band that follows the best of them.

    Column j of frame t is token offset[t] + j. Going forward, inner[t, j] sums the paths over
    [0, t) that end with that token, and outer[t, j] those that may enter it next. Going backward,
    both are mirrored, and the band must hold every token.
    """

    cdef SegmentScores view
    cdef const double[:, :, ::1] transitions  # None, or (1 or T, Y, Y)
    cdef const int32_t[::1] label, first_link, linked_token
    cdef const double[::1] link_score
    cdef bint backward, log_sum, linked
    cdef Py_ssize_t tokens, band
    cdef readonly double[:, ::1] inner, outer
    cdef readonly int32_t[::1] offset
    cdef double[:, ::1] terms
    cdef double[::1] row
    cdef double zero

    def __init__(
        self, Scores scores, transitions, transcript, Py_ssize_t band, bint backward, bint log_sum
    ):
        self.view, self.transitions, self.linked = scores.view, transitions, transitions is not None
        self.backward, self.log_sum = backward, log_sum
        self.label, self.tokens = transcript.label, len(transcript.label)
        self.first_link, self.linked_token, self.link_score = transcript.links(backward)
        self.band = (min(band, self.tokens) + GROUP - 1) // GROUP * GROUP
        self.inner = aligned_rows(self.view.frames + 1, self.band)
        self.outer = aligned_rows(self.view.frames + 1, self.band)
        self.terms = aligned_rows(self.view.max_length, self.band)
        self.row, self.offset = np.empty(self.view.width), np.zeros(self.view.frames + 1, np.int32)
        self.inner[:, :] = -INFINITY
        self.outer[:, :] = -INFINITY
        opening = (transcript.final if backward else transcript.initial)[:self.band]
        self.outer.base[self.view.frames if backward else 0, :len(opening)][opening] = 0

    cdef inline Terms arrive(self, Py_ssize_t t) noexcept nogil:
        """Put the paths that reach frame t into `terms`, and set inner[t] to the best of them."""
        cdef Py_ssize_t spans = min(
            self.view.max_length, self.view.frames - t if self.backward else t
        )
        cdef Py_ssize_t length, behind, shift, count, j
        cdef const int32_t *label = &self.label[self.offset[t]]
        cdef double *row = &self.row[0]
        cdef double *term
        cdef const double *entered
        for length in range(1, spans + 1):
            behind = t + length if self.backward else t - length
            score_row(&self.view, min(t, behind), length, row)
            shift = min(self.offset[t] - self.offset[behind], self.band)
            count = min(self.band - shift, self.tokens - self.offset[t])
            term, entered = &self.terms[length - 1, 0], &self.outer[behind, 0] + shift
            for j in range(count):
                term[j] = row[label[j]] + entered[j]
            for j in range(count, self.band):
                term[j] = -INFINITY
        cdef Terms terms = Terms(&self.terms[0, 0], &self.zero, spans, self.band, 0, False, NULL)
        column_max(terms, &self.inner[t, 0])
        return terms

    cdef inline double across(self, Py_ssize_t t, Py_ssize_t token, Py_ssize_t link) noexcept nogil:
        """The paths at frame t that cross to `token` by one of its links."""
        cdef Py_ssize_t other = self.linked_token[link], j = other - self.offset[t]
        if not 0 <= j < self.band:
            return -INFINITY
        cdef double score = self.inner[t, j] + self.link_score[link]
        if self.backward:
            other, token = token, other
        if self.linked:
            t = t if self.transitions.shape[0] > 1 else 0
            score += self.transitions[t, self.label[other], self.label[token]]
        return score

    cdef inline void cross(self, Py_ssize_t t) noexcept nogil:
        """Set outer[t] from inner[t]."""
        cdef Py_ssize_t token, link, first = self.offset[t]
        cdef double total, score
        if t == 0 or t == self.view.frames:
            return
        for token in range(first, min(first + self.band, self.tokens)):
            total = -INFINITY
            for link in range(self.first_link[token], self.first_link[token + 1]):
                score = self.across(t, token, link)
                if self.log_sum and min(total, score) > -INFINITY:
                    total = max(total, score) + log1p(exp(-fabs(total - score)))
                else:
                    total = max(total, score)
            self.outer[t, token - first] = total

    def forward(self):
        cdef Py_ssize_t t, centred
        cdef Terms terms
        with nogil:
            for t in range(1, self.view.frames + 1):
                centred = argmax(&self.inner[t - 1, 0], self.band) - self.band // 2
                self.offset[t] = min(
                    self.offset[t - 1] + max(centred, 0), max(self.tokens - self.band, 0)
                )
                terms = self.arrive(t)
                if self.log_sum:
                    column_log_sum(terms, &self.inner[t, 0])
                self.cross(t)

    def trace(self, Py_ssize_t token):
        """After a max sweep, the best path that ends with `token`: rows of start, end and token."""
        cdef Py_ssize_t end = self.view.frames, slot = end, start, t, j, link, chosen
        cdef int32_t[:, ::1] path = np.empty((3, end), np.int32)
        cdef double best, score
        with nogil:
            while end > 0:
                start, best = end - 1, -INFINITY
                for t in range(max(end - self.view.max_length, 0), end):
                    j = token - self.offset[t]
                    if 0 <= j < self.band:
                        score = score_at(&self.view, t, end - t, self.label[token])
                        if score + self.outer[t, j] > best:
                            start, best = t, score + self.outer[t, j]
                slot -= 1
                path[0, slot], path[1, slot], path[2, slot] = start, end, token
                end = start
                if start > 0:
                    chosen = self.first_link[token]
                    for link in range(chosen + 1, self.first_link[token + 1]):
                        if self.across(start, token, link) > self.across(start, token, chosen):
                            chosen = link
                    token = self.linked_token[chosen]
        return path.base[:, slot:].copy()

    def posteriors(self, TranscriptSweep ahead, double total):
        """Sweep backward, given the forward sweep and its total.

        Return the posteriors of segments (T, L, Y), and of transitions in their own shape.
        """
        cdef Py_ssize_t frames = self.view.frames, t, k, token, link, other
        cdef double[:, :, ::1] out = np.zeros((frames, self.view.max_length, self.view.labels))
        cdef double[:, :, ::1] crossings = np.zeros_like(self.transitions) if self.linked else None
        cdef double[::1] scale = np.empty(self.band)
        cdef double gap
        cdef Terms terms
        with nogil:
            for t in range(frames - 1, -1, -1):
                terms = self.arrive(t)
                for token in range(self.band):
                    scale[token] = ahead.outer[t, token] + self.inner[t, token]
                row_exp(&scale[0], self.band, total)
                column_shares(terms, &self.terms[0, 0], &self.inner[t, 0])
                for token in range(self.tokens):
                    if scale[token] > 1e-30:
                        for k in range(terms.count):
                            out[t, k, self.label[token]] += self.terms[k, token] * scale[token]
                self.cross(t)
                for token in range(self.tokens if self.linked and t > 0 else 0):
                    for link in range(self.first_link[token], self.first_link[token + 1]):
                        gap = ahead.inner[t, token] + self.across(t, token, link) - total
                        if gap > -70:
                            other = self.label[self.linked_token[link]]
                            k = t if crossings.shape[0] > 1 else 0
                            crossings[k, self.label[token], other] += exp(gap)
        return out.base, crossings.base if self.linked else None
