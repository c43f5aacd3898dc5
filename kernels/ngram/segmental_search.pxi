# A time-synchronous search of every segmentation through a LexiconGraph: the forward pass.
#
# A hypothesis is scored by its path so far, its node's look-ahead, and the best score of any
# segments from its frame to the end, less that of the best path of all. So hypotheses that end at
# different frames can be compared, and each step that the sound does not favour is a loss at once.
#
# A node that a hypothesis has entered gets a ring with a score for each frame at which its phone
# could end. Nothing is traced back: the pass keeps only the word ends, for word_lattice.pxi.

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t

cdef enum:
    BINS = 64  # of the histogram that enforces `max_active`


cdef struct Candidate:  # a hypothesis whose phone ends at the present frame
    int32_t node
    float score


cdef struct Entrance:  # a hypothesis whose phone starts at the present frame
    int32_t node, phone
    float score


cdef struct Boundary:  # the best path to a frame between words, for one history and last phone
    int32_t frame, history, phone
    int32_t sibling  # the next with the same frame and history, or -1
    float score


cdef struct WordEnd:
    int32_t boundary, entry
    float score


CANDIDATE = np.dtype([("node", "i4"), ("score", "f4")])
ENTRANCE = np.dtype([("node", "i4"), ("phone", "i4"), ("score", "f4")])
BOUNDARY = np.dtype([
    *((name, "i4") for name in ("frame", "history", "phone", "sibling")), ("score", "f4")
])
WORD_END = np.dtype([("boundary", "i4"), ("entry", "i4"), ("score", "f4")])


cdef inline void raise_ring(
    float *ring, const float *losses, float score, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t place
    cdef float reached
    for place in range(size):
        reached = score + losses[place]
        ring[place] = reached if reached > ring[place] else ring[place]


cdef inline bint any_reaches(const float *ring, float floor, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t place
    cdef int32_t found = 0
    for place in range(size):
        found |= ring[place] >= floor
    return found


@cython.final
cdef class SegmentalSearch:
    """One utterance's search."""

    cdef LexiconGraph graph
    cdef BackwardScores space
    cdef Py_ssize_t frames, labels, ring_size, max_active
    cdef float beam, word_beam, lm_weight, insertion

    cdef float[::1] rings  # by slot. Frame t has the place t % ring_size.
    cdef int32_t[::1] slot_node
    cdef Py_ssize_t num_slots
    cdef float[:, ::1] losses  # by label, the ring of what each end loses, for the present start
    cdef float[:, ::1] entering  # what each label loses after each other, at the present frame
    cdef int32_t[::1] entering_frame  # the frame that each row of `entering` was made for
    cdef float[::1] best_entered  # by label, at the present frame
    cdef float[::1] best_ring  # over all the nodes
    cdef float[::1] ceiling  # by frame, the best hypothesis that reaches it or passes over it

    cdef Candidate[::1] active
    cdef Entrance[::1] entrances
    cdef Boundary[::1] boundaries
    cdef WordEnd[::1] word_ends
    cdef Py_ssize_t num_active, num_entrances, num_boundaries, num_word_ends
    cdef int32_t[::1] first_boundary, first_word_end  # by frame
    cdef float best_word_end  # at the present frame

    def __init__(self, LexiconGraph graph, BackwardScores space, settings):
        self.graph, self.space, self.frames, self.labels = graph, space, space.frames, space.labels
        self.beam, self.max_active = settings.beam, settings.max_active
        self.word_beam = settings.word_beam
        self.lm_weight, self.insertion = settings.lm_weight, settings.insertion
        self.ring_size = (space.lengths + 7) // 8 * 8
        self.rings = np.empty(1024 * self.ring_size, np.float32)
        self.slot_node, self.active = np.empty(1024, np.int32), np.empty(1024, CANDIDATE)
        self.entrances = np.empty(1024, ENTRANCE)
        self.losses = np.empty((self.labels, self.ring_size), np.float32)
        self.entering = np.empty((self.labels, self.labels), np.float32)
        self.entering_frame = np.full(self.labels, -1, np.int32)
        self.best_entered = np.empty(self.labels, np.float32)
        self.best_ring = np.full(self.ring_size, -INFINITY, np.float32)
        self.ceiling = np.zeros(self.frames + 1, np.float32)
        self.boundaries, self.word_ends = np.empty(1 << 14, BOUNDARY), np.empty(1 << 14, WORD_END)
        self.first_boundary = np.zeros(self.frames + 2, np.int32)
        self.first_word_end = np.zeros(self.frames + 2, np.int32)

    def run(self):
        """Search, and tell whether any word or pause ended at the last frame."""
        cdef int32_t t
        cdef float floor = -self.beam
        self.boundaries[0] = Boundary(0, self.graph.history(self.graph.start_state), -1, -1, 0)
        self.num_boundaries = 1
        with nogil:
            for t in range(self.frames + 1):
                if t:
                    floor = self.leave_phones(t)
                    self.end_words(t, floor)
                self.first_boundary[t + 1] = self.num_boundaries
                self.first_word_end[t + 1] = self.num_word_ends
                if t < self.frames:
                    self.enter_phones(t, floor)
        return self.boundaries[self.num_boundaries - 1].frame == self.frames

    cdef float leave_phones(self, int32_t t) noexcept nogil:
        """Make active the good hypotheses whose phones end at t. Return the least score to keep."""
        cdef Py_ssize_t place = t % self.ring_size, slot = 0, index
        cdef float top = -INFINITY, floor
        cdef float *ring
        for index in range(self.ring_size):
            top = max(top, self.best_ring[index])
        self.ceiling[t], self.best_ring[place] = top, -INFINITY
        # At the last frame a word must end, however much better some unfinished word is.
        floor = max(top - self.beam if t < self.frames else -INFINITY, -1e30)
        self.num_active = 0
        while slot < self.num_slots:
            ring = &self.rings[slot * self.ring_size]
            if ring[place] >= floor:
                self.active[self.num_active] = Candidate(self.slot_node[slot], ring[place])
                self.num_active += 1
            elif not any_reaches(ring, floor, self.ring_size):
                self.free_slot(slot)
                continue
            ring[place] = -INFINITY
            slot += 1
        if self.num_active > self.max_active and t < self.frames:
            return self.histogram_floor(top)
        return floor

    cdef inline void free_slot(self, Py_ssize_t slot) noexcept nogil:
        """Move the last slot into this one's place."""
        cdef Py_ssize_t last = self.num_slots - 1, size = self.ring_size, place
        self.graph.nodes[self.slot_node[last]].slot = slot
        self.graph.nodes[self.slot_node[slot]].slot = -1
        self.slot_node[slot], self.num_slots = self.slot_node[last], last
        for place in range(size):
            self.rings[slot * size + place] = self.rings[last * size + place]

    cdef float histogram_floor(self, float top) noexcept nogil:
        """Find a score that about `max_active` of the active hypotheses reach."""
        cdef int32_t[BINS] counts
        cdef Py_ssize_t index, kept = 0
        cdef float width = self.beam / BINS
        for index in range(BINS):
            counts[index] = 0
        for index in range(self.num_active):
            counts[min(<int32_t>((top - self.active[index].score) / width), BINS - 1)] += 1
        for index in range(BINS):
            kept += counts[index]
            if kept >= self.max_active:
                break
        return top - (index + 1) * width

    cdef int end_words(self, int32_t t, float floor) except -1 nogil:
        cdef Py_ssize_t index
        cdef int32_t first, entry, count, phone, nth
        cdef float score, before_word
        cdef const GraphNode *node
        cdef WordExit leaving
        self.best_word_end = -INFINITY
        for index in range(self.num_active):
            node = &self.graph.nodes[self.active[index].node]
            if self.active[index].score < floor or not node.exits:
                continue
            before_word = self.active[index].score - self.lm_weight * node.look_ahead
            # These are copied, as a new history may move the nodes.
            entry, count, phone = node.first_entry, node.exits, node.phone
            first = self.graph.first_exit(self.active[index].node)
            for nth in range(count):
                leaving = self.graph.exits[first + nth]
                score = before_word + self.lm_weight * leaving.log_prob
                if score >= floor:
                    self.add_word_end(
                        Boundary(t, self.graph.history(leaving.lm_state), phone, -1, score),
                        entry + nth,
                    )
                    self.best_word_end = max(self.best_word_end, score)
                    floor = max(floor, score - self.word_beam)
        return 0

    cdef int add_word_end(self, Boundary reached, int32_t entry) except -1 nogil:
        cdef History *history = &self.graph.histories[reached.history]
        cdef int32_t found = history.latest_boundary
        if self.num_boundaries == self.boundaries.shape[0]:
            with gil:
                self.boundaries = _doubled(self.boundaries.base)
        if self.num_word_ends == self.word_ends.shape[0]:
            with gil:
                self.word_ends = _doubled(self.word_ends.base)
        reached.sibling = found = found if found >= self.first_boundary[reached.frame] else -1
        while found >= 0 and self.boundaries[found].phone != reached.phone:
            found = self.boundaries[found].sibling
        if found < 0:
            found = history.latest_boundary = self.num_boundaries
            self.boundaries[found] = reached
            self.num_boundaries += 1
        self.boundaries[found].score = max(self.boundaries[found].score, reached.score)
        self.word_ends[self.num_word_ends] = WordEnd(found, entry, reached.score)
        self.num_word_ends += 1
        return 0

    cdef void tabulate_losses(self, int32_t t, Py_ssize_t label) noexcept nogil:
        cdef Py_ssize_t labels = self.labels, size = self.ring_size, place = t % size, index
        cdef Py_ssize_t lengths = min(self.space.lengths, self.frames - t)
        cdef const float *scores = &self.space.scores[t, 0, label]
        cdef const double *later = &self.space.beyond[t + 1, label]
        cdef double onward = self.space.onward[t, label]
        cdef float *ring = &self.losses[label, 0]
        for index in range(size):
            place = place + 1 if place + 1 < size else 0
            if index < lengths:
                ring[place] = scores[index * labels] + later[index * labels] - onward
            else:
                ring[place] = -INFINITY

    cdef inline const float *entering_after(self, int32_t t, int32_t before) noexcept nogil:
        """Give a row of `entering`, which is made when the frame first needs it."""
        cdef float *row = &self.entering[before, 0]
        cdef const float *transitions
        cdef const double *onward
        cdef double best
        cdef Py_ssize_t label
        if self.entering_frame[before] != t:
            self.entering_frame[before], onward = t, &self.space.onward[t, 0]
            transitions = self.space.transitions_at(t) + before * self.labels
            best = max(self.space.beyond[t, before], -1e300)
            for label in range(self.labels):
                row[label] = transitions[label] + onward[label] - best
        return row

    cdef int enter_phones(self, int32_t t, float floor) except -1 nogil:
        """Send the active hypotheses on to their next phones, and start words and pauses."""
        cdef Py_ssize_t index
        cdef int32_t node
        cdef Boundary boundary
        cdef const float *entering
        self.num_entrances = 0
        for index in range(self.num_active):
            node = self.active[index].node
            if self.active[index].score >= floor and self.graph.nodes[node].children:
                entering = self.entering_after(t, self.graph.nodes[node].phone)
                self.enter_children(node, entering, self.active[index].score, floor)
        for index in range(self.first_boundary[t], self.first_boundary[t + 1]):
            boundary = self.boundaries[index]
            if boundary.score < self.best_word_end - self.word_beam:
                continue
            node = self.graph.histories[boundary.history].root
            entering = self.entering_after(t, max(boundary.phone, 0))
            self.enter_children(node, entering, boundary.score + self.insertion, floor)
            self.enter_pauses(boundary, entering, floor)
        return self.raise_rings(t)

    cdef inline Entrance *room_for(self, Py_ssize_t count) except NULL nogil:
        """Give the place of the next entrance, with room for `count`."""
        while self.num_entrances + count >= self.entrances.shape[0]:
            with gil:
                self.entrances = _doubled(self.entrances.base)
        return &self.entrances[self.num_entrances]

    cdef inline int enter_children(
        self, int32_t node, const float *entering, float score, float floor
    ) except -1 nogil:
        cdef Py_ssize_t first = self.graph.first_arc(node), index, kept = 0
        cdef Py_ssize_t children = self.graph.nodes[node].children
        cdef const GraphArc *arcs = &self.graph.arcs[0] + first
        cdef float look_ahead = self.graph.nodes[node].look_ahead, weight = self.lm_weight
        cdef float by_sound, entered
        cdef Entrance *out = self.room_for(children)
        # Each is written, and the bad ones written over, as no processor could predict a branch.
        for index in range(children):
            by_sound = score + entering[arcs[index].phone]
            entered = by_sound + weight * (arcs[index].look_ahead - look_ahead)
            out[kept] = Entrance(arcs[index].target, arcs[index].phone, entered)
            kept += (entered >= floor) & (by_sound >= floor)
        self.num_entrances += kept
        return 0

    cdef inline int enter_pauses(
        self, Boundary boundary, const float *entering, float floor
    ) except -1 nogil:
        cdef int32_t first_entry = self.graph.entries.shape[0] - self.graph.pauses
        cdef int32_t pause, phone, state, history, node
        cdef double log_prob
        cdef float entered
        for pause in range(self.graph.pauses):
            phone, log_prob = self.graph.entries[first_entry + pause].phone, 0
            state = self.graph.follow(
                self.graph.histories[boundary.history].lm_state, boundary.phone,
                first_entry + pause, &log_prob,
            )
            entered = boundary.score + entering[phone] + self.lm_weight * log_prob
            if entered >= floor:
                history = self.graph.history(state)
                node = self.graph.histories[history].root + 1 + pause
                self.room_for(1)[0] = Entrance(node, phone, entered)
                self.num_entrances += 1
        return 0

    cdef int raise_rings(self, int32_t t) except -1 nogil:
        """Spread each entrance over the frames at which its phone may end."""
        cdef Py_ssize_t size = self.ring_size, index, label, slot
        cdef Entrance each
        cdef float best
        self.best_entered[:] = -INFINITY
        for index in range(self.num_entrances):
            each = self.entrances[index]
            slot = self.graph.nodes[each.node].slot
            if slot < 0:
                slot = self.new_slot(each.node)
            if self.best_entered[each.phone] == -INFINITY:
                self.tabulate_losses(t, each.phone)
            raise_ring(&self.rings[slot * size], &self.losses[each.phone, 0], each.score, size)
            self.best_entered[each.phone] = max(self.best_entered[each.phone], each.score)
        for label in range(self.labels):
            best = self.best_entered[label]
            if best > -INFINITY:
                raise_ring(&self.best_ring[0], &self.losses[label, 0], best, size)
        return 0

    cdef inline Py_ssize_t new_slot(self, int32_t node) except -1 nogil:
        cdef Py_ssize_t slot = self.num_slots, size = self.ring_size, place
        if slot == self.slot_node.shape[0]:
            with gil:
                self.rings, self.active = _doubled(self.rings.base), _doubled(self.active.base)
                self.slot_node = _doubled(self.slot_node.base)
        self.graph.nodes[node].slot, self.slot_node[slot] = slot, node
        self.num_slots += 1
        for place in range(size):
            self.rings[slot * size + place] = -INFINITY
        return slot
