# The backward pass of a SegmentalSearch, which turns its word ends into a lattice.
#
# It goes from the end to the start, so at each word end it knows the max-marginal, and it works
# only on those within the lattice's beam. Such a word is aligned backward, to all its starts at
# once. Each history then joins it at the one frame that is best for that history, which is the
# word-pair approximation: the lattice holds many word sequences, and few timings of each.

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int16_t, int32_t

cdef float ROUNDING = 0.05  # the forward pass adds up floats, and must not lose its own best path


cdef struct WordArc:
    double acoustic  # its segments, and the transition into each
    double score  # as the forward pass counts it
    int32_t source, target, entry
    int32_t sibling  # the next arc of the same word and end from the same history, or -1


cdef struct Join:  # what the word that is being joined makes of one history
    double log_prob
    int32_t word_end  # the first of those that it was worked out for, or -1
    int32_t target  # the boundary that it leads to, or -1 if the search did not keep that
    int32_t latest_arc, unused


WORD_ARC = np.dtype([
    ("acoustic", "f8"), ("score", "f8"),
    *((name, "i4") for name in ("source", "target", "entry", "sibling")),
])
JOIN = np.dtype([
    ("log_prob", "f8"), *((name, "i4") for name in ("word_end", "target", "latest_arc", "unused"))
])


@cython.final
cdef class WordLattice:
    """`phones` holds each entry's labels as a row, padded with -1."""

    cdef SegmentalSearch search
    cdef LexiconGraph graph
    cdef BackwardScores space
    cdef const int16_t[:, ::1] phones
    cdef double cutoff  # the least max-marginal to keep
    cdef double[::1] remaining  # by boundary, the best score from there to the end

    # For the word being aligned, by its phone and that phone's first frame: the best score from
    # there to the word's end, and where the phone then ends.
    cdef double[:, ::1] aligned
    cdef int32_t[:, ::1] phone_end
    cdef int32_t first_start, last_start

    cdef WordArc[::1] arcs
    cdef int16_t[::1] lengths  # a row like those of `phones` for each arc
    cdef Py_ssize_t num_arcs
    cdef Join[::1] joins  # by history
    cdef int32_t[::1] first_of_entry, next_of_entry  # chain one frame's word ends by their entry

    def __init__(self, SegmentalSearch search, phones):
        self.search, self.graph, self.phones = search, search.graph, phones
        self.space, self.joins = search.space, np.full(self.graph.num_histories, -1, JOIN)
        self.remaining = np.full(search.num_boundaries, -INFINITY)
        self.aligned = np.empty((phones.shape[1], search.frames + 1))
        self.phone_end = np.empty((phones.shape[1], search.frames + 1), np.int32)
        self.arcs = np.empty(1024, WORD_ARC)
        self.lengths = np.empty(1024 * phones.shape[1], np.int16)
        self.first_of_entry = np.full(len(phones), -1, np.int32)
        self.next_of_entry = np.empty(search.num_word_ends, np.int32)

    def run(self, double beam):
        """Return the boundaries (BOUNDARY), the arcs (WORD_ARC), and their phones' lengths.

        Paths run from boundary 0 to any at the last frame.
        """
        cdef int32_t t, index, state, last_frame = self.search.frames
        cdef double log_prob, best = -INFINITY
        cdef SegmentalSearch search = self.search
        with nogil:
            for index in range(search.first_boundary[last_frame], search.num_boundaries):
                log_prob = 0
                if self.graph.end_word >= 0:
                    state = self.graph.histories[search.boundaries[index].history].lm_state
                    self.graph.lm.step(state, self.graph.end_word, &log_prob)
                self.remaining[index] = search.lm_weight * log_prob
                best = max(best, search.boundaries[index].score + self.remaining[index])
            self.cutoff = max(best - beam - ROUNDING, -1e30)
            for t in range(last_frame, 0, -1):
                self.join_words(t)
        boundaries = search.boundaries.base[:search.num_boundaries]
        lengths = self.lengths.base.reshape(-1, self.phones.shape[1])
        return boundaries, self.arcs.base[:self.num_arcs], lengths[:self.num_arcs]

    cdef int join_words(self, int32_t t) except -1 nogil:
        """Add the arcs of the good words that end at frame t."""
        cdef int32_t first = self.search.first_word_end[t], last = self.search.first_word_end[t + 1]
        cdef int32_t index, entry
        cdef const WordEnd *end
        for index in range(first, last):
            end = &self.search.word_ends[index]
            if end.score + self.remaining[end.boundary] >= self.cutoff:
                self.next_of_entry[index] = self.first_of_entry[end.entry]
                self.first_of_entry[end.entry] = index
        for index in range(first, last):
            entry = self.search.word_ends[index].entry
            if self.first_of_entry[entry] >= 0:
                self.join_word(t, entry)
                self.first_of_entry[entry] = -1
        return 0

    cdef int join_word(self, int32_t t, int32_t entry) except -1 nogil:
        cdef int32_t index = self.first_of_entry[entry], start, count = 0
        cdef Py_ssize_t first_arc = self.num_arcs
        cdef double after = -INFINITY
        while index >= 0:
            after = max(after, self.remaining[self.search.word_ends[index].boundary])
            index = self.next_of_entry[index]
        while count < self.phones.shape[1] and self.phones[entry, count] >= 0:
            count += 1
        after += self.space.beyond[t, self.phones[entry, count - 1]]
        self.align(t, entry, count, after + max(self.search.insertion, 0))
        for start in range(self.first_start, self.last_start + 1):
            if self.aligned[0, start] > -INFINITY:
                self.offer_start(start, t, entry, after)
        for index in range(first_arc, self.num_arcs):
            self.finish_arc(index, count)
        return 0

    cdef void align(self, int32_t t, int32_t entry, int32_t count, double after) noexcept nogil:
        """Fill `aligned`, leaving out the starts that no path within the beam can have."""
        cdef int32_t first_end = t, last_end = t, place, label, start, end
        cdef double best, score
        cdef const double *later = NULL
        for place in range(count - 1, -1, -1):
            label, self.first_start, self.last_start = self.phones[entry, place], t, -1
            for start in range(max(first_end - self.space.lengths, 0), last_end):
                best = -INFINITY
                for end in range(
                    max(first_end, start + 1), min(last_end, start + self.space.lengths) + 1
                ):
                    score = self.space.scores[start, end - start - 1, label]
                    if later != NULL:
                        score += later[end]
                    if score > best:
                        best, self.phone_end[place, start] = score, end
                # No path gets here with more than the ceiling, nor enters the phone at a gain.
                score = self.search.ceiling[start] + best - self.space.onward[start, label]
                if not score + after >= self.cutoff:
                    best = -INFINITY
                else:
                    self.first_start, self.last_start = min(self.first_start, start), start
                    if place:
                        best += self.space.transition(start, self.phones[entry, place - 1], label)
                self.aligned[place, start] = best
            first_end, last_end, later = self.first_start, self.last_start, &self.aligned[place, 0]

    cdef inline int offer_start(
        self, int32_t start, int32_t t, int32_t entry, double after
    ) except -1 nogil:
        """Offer the aligned word to each boundary at a frame that could keep it within the beam."""
        cdef const Boundary *here
        cdef const float *transitions = self.space.transitions_at(start) + self.phones[entry, 0]
        cdef const double *beyond = &self.space.beyond[start, 0]
        cdef double insertion = 0 if self.graph.is_pause(entry) else self.search.insertion
        cdef double acoustic, score
        cdef int32_t source, before
        for source in range(
            self.search.first_boundary[start], self.search.first_boundary[start + 1]
        ):
            here = &self.search.boundaries[source]
            before = max(here.phone, 0)
            acoustic = self.aligned[0, start] + transitions[before * self.space.labels]
            score = acoustic - beyond[before] + insertion
            if here.score + score + after >= self.cutoff:
                self.offer(WordArc(acoustic, score, source, -1, entry, -1), t)
        return 0

    cdef inline Join *join(self, const Boundary *here, int32_t entry) noexcept nogil:
        """Follow the word from a boundary's history, once for all the frames that have that."""
        cdef Join *join = &self.joins[here.history]
        cdef int32_t index = self.first_of_entry[entry], state, target
        if join.word_end != index:
            join.word_end, join.latest_arc = index, -1
        elif not self.graph.is_pause(entry):  # a pause's score depends on the phone before too
            return join
        join.log_prob, join.target = 0, -1
        state = self.graph.histories[here.history].lm_state
        state = self.graph.follow(state, here.phone, entry, &join.log_prob)
        while index >= 0 and join.target < 0:
            target = self.search.word_ends[index].boundary
            if self.graph.histories[self.search.boundaries[target].history].lm_state == state:
                join.target = target
            index = self.next_of_entry[index]
        return join

    cdef inline int offer(self, WordArc arc, int32_t t) except -1 nogil:
        """Complete an arc and add it, unless the same history and phone have a better frame."""
        cdef const Boundary *here = &self.search.boundaries[arc.source]
        cdef const Boundary *rival
        cdef Join *join = self.join(here, arc.entry)
        cdef int32_t index = join.latest_arc
        if join.target < 0:
            return 0
        arc.target = join.target
        arc.score += self.search.lm_weight * join.log_prob
        arc.score += self.space.beyond[t, self.graph.entries[arc.entry].phone]
        if here.score + arc.score + self.remaining[arc.target] < self.cutoff:
            return 0
        while index >= 0:
            rival = &self.search.boundaries[self.arcs[index].source]
            arc.sibling = self.arcs[index].sibling
            if rival.phone == here.phone:
                if here.score + arc.score > rival.score + self.arcs[index].score:
                    self.arcs[index] = arc
                return 0
            index = arc.sibling
        if self.num_arcs == self.arcs.shape[0]:
            with gil:
                self.arcs, self.lengths = _doubled(self.arcs.base), _doubled(self.lengths.base)
        arc.sibling, join.latest_arc = join.latest_arc, self.num_arcs
        self.arcs[self.num_arcs] = arc
        self.num_arcs += 1
        return 0

    cdef inline void finish_arc(self, Py_ssize_t index, int32_t count) noexcept nogil:
        """Trace the arc's phones, and pass its score back to its source."""
        cdef const WordArc *arc = &self.arcs[index]
        cdef Py_ssize_t width = self.phones.shape[1], place
        cdef int32_t start = self.search.boundaries[arc.source].frame, end
        self.remaining[arc.source] = max(
            self.remaining[arc.source], arc.score + self.remaining[arc.target]
        )
        for place in range(width):
            end = self.phone_end[place, start] if place < count else start
            self.lengths[index * width + place], start = end - start, end
