"""σ-composition of a lattice with an n-gram automaton and a window of recent labels."""

import numpy as np

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

include "automaton.pxi"


cdef struct State:
    int64_t history  # recent labels + 1 as digits, the latest lowest; 0 before the first label
    int32_t node, lm_state
    int32_t sibling  # the next state at the same lattice node, or -1
    int32_t last_label  # kept only while it is a label whose repeats merge, else -1


cdef struct Arc:
    double lm_score
    int32_t tail, head, source, unused


STATE = np.dtype([
    ("history", np.int64), ("node", np.int32), ("lm_state", np.int32), ("sibling", np.int32),
    ("last_label", np.int32),
])
ARC = np.dtype([
    ("lm_score", np.float64), ("tail", np.int32), ("head", np.int32), ("source", np.int32),
    ("unused", np.int32),
])


@cython.final
cdef class StateTable:
    """Numbers the distinct states, and chains together those at each lattice node."""

    cdef State[::1] states
    cdef int32_t[::1] slots, first_at
    cdef Py_ssize_t count

    def __init__(self, Py_ssize_t nodes):
        self.first_at = np.full(nodes, -1, np.int32)
        self.states = np.empty(1024, STATE)
        self.slots = np.full(2048, -1, np.int32)

    cdef Py_ssize_t slot_of(self, State state) noexcept nogil:
        cdef uint64_t mixed = (<uint64_t>state.node << 32 | <uint64_t>state.lm_state)
        mixed = (mixed * 0x9E3779B97F4A7C15ULL >> 20) + <uint64_t>state.history + (mixed >> 32)
        cdef Py_ssize_t mask = self.slots.shape[0] - 1
        cdef Py_ssize_t slot = (mixed * 0xD6E8FEB86659FD93ULL >> 32) & mask
        cdef State *other
        while self.slots[slot] >= 0:
            other = &self.states[self.slots[slot]]
            if (
                other.node == state.node and other.lm_state == state.lm_state
                and other.history == state.history and other.last_label == state.last_label
            ):
                break
            slot = (slot + 1) & mask
        return slot

    cdef int32_t number(self, State state) except -1 nogil:
        cdef Py_ssize_t slot, index
        if self.count == self.states.shape[0]:
            with gil:
                self.states = _doubled(self.states.base)
                self.slots = np.full(4 * self.count, -1, np.int32)
            for index in range(self.count):
                self.slots[self.slot_of(self.states[index])] = index
        slot = self.slot_of(state)
        if self.slots[slot] < 0:
            state.sibling, self.first_at[state.node] = self.first_at[state.node], self.count
            self.states[self.count], self.slots[slot] = state, self.count
            self.count += 1
        return self.slots[slot]


cdef _doubled(array):
    grown = np.empty(2 * len(array), array.dtype)
    grown.view(np.uint8)[:array.nbytes] = array.view(np.uint8)
    return grown


def compose(
    const int32_t[::1] tail, const int32_t[::1] head, const int32_t[::1] label, Py_ssize_t nodes,
    Automaton lm, const int32_t[::1] word_of, int32_t lm_start, int32_t end_word,
    const uint8_t[::1] merges, int64_t history_modulus, Py_ssize_t max_edges,
):
    """Return the composed arcs (ARC) and states (STATE), or None past `max_edges`.

    Both come in topological order, and all paths meet in the last state. `word_of[label]` is the
    LM's word, or -1 for a label that the LM does not see. `lm` may be None, and `end_word` -1.
    """
    cdef StateTable table = StateTable(nodes)
    cdef Arc[::1] arcs = np.empty(max(4 * tail.shape[0], 16), ARC)
    cdef Py_ssize_t count = 0, visited = 0, first = 0, last = 0, node, edge
    cdef int64_t base = word_of.shape[0] + 1
    cdef int32_t current, symbol
    cdef bint scored = lm is not None
    cdef double score
    cdef State here, there
    table.number(State(0, 0, lm_start, -1, -1))
    with nogil:
        for node in range(nodes):
            first = last
            while last < tail.shape[0] and tail[last] == node:
                last += 1
            current = table.first_at[node]
            while current >= 0:
                here = table.states[current]
                # Its chain link is spent, so the field now holds the state's final number.
                table.states[current].sibling = visited
                if count + last - first > max_edges:
                    with gil:
                        return None
                while count + last - first > arcs.shape[0]:
                    with gil:
                        arcs = _doubled(arcs.base)
                for edge in range(first, last):
                    there, score, symbol = here, 0, label[edge]
                    there.node = head[edge]
                    if symbol >= 0 and symbol != here.last_label:
                        there.last_label = symbol if merges[symbol] else -1
                        there.history = (here.history * base + symbol + 1) % history_modulus
                        if scored and word_of[symbol] >= 0:
                            there.lm_state = lm.step(here.lm_state, word_of[symbol], &score)
                    if there.node == nodes - 1:
                        if scored and end_word >= 0:
                            lm.step(there.lm_state, end_word, &score)
                        there = State(0, there.node, 0, -1, -1)
                    arcs[count] = Arc(score, visited, table.number(there), edge, 0)
                    count += 1
                current, visited = here.sibling, visited + 1
        for edge in range(count):
            arcs[edge].head = table.states[arcs[edge].head].sibling
    states = table.states.base[:table.count]
    order = np.empty(table.count, np.intp)
    order[states["sibling"]] = np.arange(table.count)
    return arcs.base[:count], states.take(order)
