"""A beam search over an utterance's HMM states, which scores only the mixtures that it reaches."""

import numpy as np

from libc.math cimport INFINITY, exp, expf, log1pf
from libc.stdlib cimport free, realloc

cdef enum:
    BLOCK = 16  # floats; the columns come in whole blocks

COLUMN_BLOCK = BLOCK
cdef float LEAST_SHARE = 1e-4  # of a frame, for it to be counted
cdef double LEAST_LOG_POSTERIOR = -18  # of a cell, for the backward pass to go on from it


cdef extern from "hmm/mixture_score.h" nogil:
    float mixture_score(
        const float *weights, Py_ssize_t densities, Py_ssize_t columns, const float *moments,
        float *scores,
    )


cdef struct Cell:  # a state at a frame
    double forward  # the score of the paths up to here, with this frame's emission
    float emission
    int state
    int previous  # the cell before, on the best path; or -1


cdef inline double log_add(double a, double b) noexcept nogil:
    if a < b:
        a, b = b, a
    return a + log1pf(expf(<float>(b - a))) if b > a - 16 else a


cdef class Trellis:
    """The states that stay within `beam` of each frame's best.

    `moments` is (frames, columns) and `weights` is (mixtures, densities, columns): a density's
    log-likelihood is their product, and `scale` multiplies a mixture's. If `weights` is None, the
    columns are the mixtures' log-likelihoods. `graph` is a `StateGraph`, whose crossing links also
    get the `onset` of the frame that they enter. With `log_sum` paths are summed, and otherwise the
    best one is kept. More than `max_cells` cells raise a MemoryError.
    """

    cdef readonly double total  # -inf if no path in the beam reaches the end
    cdef const float[:, ::1] moments
    cdef const float[:, :, ::1] weights
    cdef const int[::1] mixture, first_link, target
    cdef const unsigned char[::1] crossing
    cdef const float[::1] onset
    cdef const double[::1] score, initial, final
    cdef Py_ssize_t[::1] first_cell  # by frame
    cdef float[::1] density_scores
    cdef Cell *cells
    cdef Py_ssize_t capacity, last_cell, mixtures
    cdef bint log_sum, has_weights

    def __init__(
        self, moments, onset, weights, graph, double scale, double beam, bint log_sum,
        Py_ssize_t max_cells,
    ):
        self.moments, self.weights, self.log_sum = moments, weights, log_sum
        self.mixture, self.first_link, self.target = graph.mixture, graph.first_link, graph.target
        self.score, self.initial, self.final = graph.score, graph.initial, graph.final
        self.onset, self.crossing = onset, graph.crossing.view(np.uint8)
        states, links = len(graph.mixture), len(graph.target)
        self.has_weights, columns = weights is not None, moments.shape[1]
        self.mixtures = len(weights) if self.has_weights else columns
        if not (
            len(moments)
            and (weights is None or (columns == weights.shape[2] and columns % BLOCK == 0))
            and len(graph.first_link) - 1 == len(graph.initial) == len(graph.final) == states
            and len(onset) == len(moments)
            and len(graph.score) == len(graph.crossing) == links == graph.first_link[states]
            and 0 <= graph.mixture.min() <= graph.mixture.max() < self.mixtures
            and 0 <= graph.target.min() <= graph.target.max() < states
        ):
            raise ValueError("the shapes do not match")
        self.first_cell = np.zeros(len(moments) + 1, np.intp)
        self.density_scores = np.empty(weights.shape[1] if self.has_weights else 0, np.float32)
        self.total = -INFINITY
        self._search(scale, beam, max_cells)

    def __dealloc__(self):
        free(self.cells)

    cdef inline float _mixture_score(self, Py_ssize_t t, Py_ssize_t mixture) noexcept nogil:
        if not self.has_weights:
            return self.moments[t, mixture]
        return mixture_score(
            &self.weights[mixture, 0, 0], self.weights.shape[1], self.weights.shape[2],
            &self.moments[t, 0], &self.density_scores[0],
        )

    cdef int _reserve(self, Py_ssize_t cells) except -1 nogil:
        if cells <= self.capacity:
            return 0
        cdef Cell *moved = <Cell *>realloc(self.cells, 2 * cells * sizeof(Cell))
        if moved == NULL:
            raise MemoryError()
        self.cells, self.capacity = moved, 2 * cells
        return 0

    cdef int _search(self, double scale, double beam, Py_ssize_t max_cells) except -1:
        cdef Py_ssize_t frames = self.moments.shape[0], states = self.mixture.shape[0]
        cdef Py_ssize_t[::1] cell_of = np.full(states, -1, np.intp)
        cdef Py_ssize_t[::1] scored_at = np.full(self.mixtures, -1, np.intp)
        cdef float[::1] emission = np.empty(self.mixtures, np.float32)
        cdef Py_ssize_t t, at, first, kept, end = 0
        cdef int state, mixture
        cdef double best
        with nogil:
            self._reserve(states)
            for state in range(states):
                if self.initial[state] > -INFINITY:
                    self.cells[end] = Cell(self.initial[state], 0, state, -1)
                    end += 1
            for t in range(frames):
                first, best = self.first_cell[t], -INFINITY
                if t:
                    self._reserve(first + states)
                    end = self._advance(t, &cell_of[0])
                for at in range(first, end):
                    cell_of[self.cells[at].state] = -1
                    mixture = self.mixture[self.cells[at].state]
                    if scored_at[mixture] != t:
                        scored_at[mixture] = t
                        emission[mixture] = scale * self._mixture_score(t, mixture)
                    self.cells[at].emission = emission[mixture]
                    self.cells[at].forward += emission[mixture]
                    best = max(best, self.cells[at].forward)
                kept = first
                for at in range(first, end):
                    self.cells[kept] = self.cells[at]
                    kept += self.cells[at].forward >= best - beam
                self.first_cell[t + 1] = kept
                if kept > max_cells:
                    raise MemoryError()
            self._finish()
        return 0

    cdef inline double _link_score(self, Py_ssize_t link, Py_ssize_t into_frame) noexcept nogil:
        return self.score[link] + self.crossing[link] * self.onset[into_frame]

    cdef Py_ssize_t _advance(self, Py_ssize_t t, Py_ssize_t *cell_of) noexcept nogil:
        """Follow the links into frame t, and return where its cells end."""
        cdef Py_ssize_t at, link, end = self.first_cell[t]
        cdef int state, target
        cdef double score
        cdef Cell *reached
        for at in range(self.first_cell[t - 1], self.first_cell[t]):
            state = self.cells[at].state
            for link in range(self.first_link[state], self.first_link[state + 1]):
                target = self.target[link]
                score = self.cells[at].forward + self._link_score(link, t)
                if cell_of[target] < 0:
                    cell_of[target] = end
                    self.cells[end] = Cell(score, 0, target, at)
                    end += 1
                    continue
                reached = &self.cells[cell_of[target]]
                if self.log_sum:
                    reached.forward = log_add(reached.forward, score)
                elif score > reached.forward:
                    reached.forward, reached.previous = score, at
        return end

    cdef void _finish(self) noexcept nogil:
        cdef Py_ssize_t frames = self.moments.shape[0], at
        cdef double score
        for at in range(self.first_cell[frames - 1], self.first_cell[frames]):
            score = self.cells[at].forward + self.final[self.cells[at].state]
            if self.log_sum:
                self.total = log_add(self.total, score)
            elif score > self.total:
                self.total, self.last_cell = score, at

    def best_path(self):
        """Return the state at each frame."""
        if self.log_sum or self.total == -INFINITY:
            raise ValueError("there is no best path")
        cdef int[::1] path = np.empty(self.moments.shape[0], np.int32)
        cdef Py_ssize_t t, at = self.last_cell
        for t in reversed(range(path.shape[0])):
            path[t], at = self.cells[at].state, self.cells[at].previous
        return path.base

    def posteriors(self):
        """Return the frame, the state and the posterior of each cell that is not negligible.

        The fourth result is the expected number of times that each state repeats.
        """
        if not self.log_sum or self.total == -INFINITY:
            raise ValueError("there is no sum over paths")
        cdef Py_ssize_t frames = self.moments.shape[0], t, at, link
        cdef Py_ssize_t size = self.first_cell[frames], first = size, later = size, current
        cdef int[::1] frame = np.empty(size, np.int32), states = np.empty(size, np.int32)
        cdef float[::1] share = np.empty(size, np.float32)
        # The score of going on from each state, with its emission, at even and at odd frames.
        cdef double[:, ::1] onward = np.full((2, self.mixture.shape[0]), -INFINITY)
        cdef double[::1] repeats = np.zeros(self.mixture.shape[0])
        cdef double ahead, backward, repeating, posterior
        cdef int state
        with nogil:
            for t in reversed(range(frames)):
                current = first
                for at in range(self.first_cell[t], self.first_cell[t + 1]):
                    state = self.cells[at].state
                    backward = self.final[state] if t == frames - 1 else -INFINITY
                    repeating = -INFINITY
                    for link in range(self.first_link[state], self.first_link[state + 1]):
                        ahead = onward[(t + 1) & 1, self.target[link]]
                        if ahead > -INFINITY:
                            ahead += self._link_score(link, t + 1)
                            backward = log_add(backward, ahead)
                            if self.target[link] == state:
                                repeating = ahead
                    posterior = self.cells[at].forward + backward - self.total
                    if posterior > LEAST_LOG_POSTERIOR:
                        repeats[state] += exp(posterior + repeating - backward)
                        onward[t & 1, state] = backward + self.cells[at].emission
                        first -= 1
                        frame[first], states[first], share[first] = t, state, exp(posterior)
                for at in range(current, later):
                    onward[(t + 1) & 1, states[at]] = -INFINITY
                later = current
        return frame.base[first:], states.base[first:], share.base[first:], repeats.base

    def counts(self, const int[::1] frame, const int[::1] state, const float[::1] share):
        """Return each density's sum of the moments, weighted by what `posteriors` gave."""
        if not self.has_weights:
            raise ValueError("there are no densities")
        cdef Py_ssize_t densities = self.weights.shape[1], columns = self.weights.shape[2]
        cdef float[:, :, ::1] sums = np.zeros(
            (self.weights.shape[0], densities, columns), np.float32
        )
        cdef Py_ssize_t at, k, column, mixture
        cdef float total, weight
        cdef float *row
        cdef const float *own
        with nogil:
            for at in range(share.shape[0]):
                if share[at] < LEAST_SHARE:
                    continue
                mixture, own = self.mixture[state[at]], &self.moments[frame[at], 0]
                total = self._mixture_score(frame[at], mixture)
                for k in range(densities):
                    weight = share[at] * expf(max(self.density_scores[k] - total, -50))
                    row = &sums[mixture, k, 0]
                    for column in range(columns if weight >= LEAST_SHARE else 0):
                        row[column] += weight * own[column]
        return sums.base
