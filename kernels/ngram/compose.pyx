"""Composition with an n-gram automaton: of a lattice in full, or on the fly in a search."""

import numpy as np

from libc.stdint cimport int32_t


cdef extern from *:
    """
    /* The steps taken per edge must be inlined for their state to stay in registers. */
    #undef CYTHON_INLINE
    #define CYTHON_INLINE inline __attribute__((always_inline))
    """

include "backoff_automaton.pxi"
include "composed_states.pxi"
include "beam_search.pxi"
include "synchronous_beam_search.pxi"
include "word_search.pxi"
include "successors.pxi"
include "lexicon_graph.pxi"
include "backward_scores.pxi"
include "segmental_search.pxi"
include "word_lattice.pxi"


def compose(
    const int32_t[::1] tail, const int32_t[::1] head, const int32_t[::1] label,
    const double[::1] score, Py_ssize_t nodes, Context context, Py_ssize_t max_edges,
):
    """Return the composed states (STATE) and, over the composed edges, their rows of tail, head and
    label, their scores, source edges and LM scores. Return None past `max_edges`.

    States and edges come in topological order, and all paths meet in the last state.
    """
    # A long n-gram makes several states for each edge, and a full table is slow to search.
    cdef StateTable table = StateTable(
        nodes, 8192 if context.lm is None else 1 << min((8 * len(tail)).bit_length(), 17)
    )
    cdef Py_ssize_t[::1] first = np.searchsorted(tail, np.arange(nodes + 1, dtype=np.int32))
    # Room for what a phone lattice grows to, which costs nothing until it is written.
    cdef int32_t[::1] heads = np.empty(min(32 * tail.shape[0], tail.shape[0] + 2**20), np.int32)
    cdef double[::1] lm_scores = np.empty(heads.shape[0])
    # States that end in the same labels are chained together, so an edge mostly leads to the state
    # that it led to last.
    cdef int32_t[::1] latest = np.full(tail.shape[0], -1, np.int32)
    cdef Py_ssize_t count = 0, visited = 0, node, edge, leaving
    cdef int32_t current
    cdef State here, there
    table.number(context.initial, -1)
    with nogil:
        for node in range(nodes):
            current, leaving = table.first_at[node], first[node + 1] - first[node]
            while current >= 0:
                here = table.states[current]
                # Its chain link is spent, so the field now holds the state's final number.
                table.states[current].sibling = visited
                if count + leaving > max_edges:
                    with gil:
                        return None
                if count + leaving > heads.shape[0]:
                    with gil:
                        heads, lm_scores = _doubled(heads.base), _doubled(lm_scores.base)
                for edge in range(first[node], first[node + 1]):
                    there = here
                    lm_scores[count] = _follow(context, &there, label[edge], head[edge], nodes)
                    if latest[edge] < 0 or not same_state(&table.states[latest[edge]], &there):
                        latest[edge] = table.number(there, latest[edge])
                    heads[count] = latest[edge]
                    count += 1
                current, visited = here.sibling, visited + 1

    cdef State[::1] states = np.empty(table.count, STATE)
    cdef int32_t[::1] renumbered = np.empty(table.count, np.int32)
    # malloc keeps one large block for the next call, where it hands several back to the system.
    block = np.empty((4, count))
    cdef int32_t[:, ::1] columns = block[:2].view(np.int32).reshape(4, count)[:3]
    cdef double[::1] scores = block[2]
    cdef int64_t[::1] source = block[3].view(np.int64)
    with nogil:
        for current in range(table.count):
            renumbered[current] = table.states[current].sibling
            states[renumbered[current]] = table.states[current]
        for edge in range(count):
            columns[1, edge] = renumbered[heads[edge]]
        count = 0
        for current in range(table.count):
            node = states[current].node
            for edge in range(first[node], first[node + 1]):
                columns[0, count], columns[2, count] = current, label[edge]
                scores[count], source[count] = score[edge], edge
                count += 1
    return states.base, columns.base, scores.base, source.base, lm_scores.base[:count]


cdef inline double _follow(
    Context context, State *state, int32_t label, int32_t head, Py_ssize_t nodes
) noexcept nogil:
    """Move `state` along an edge, and return the edge's LM score."""
    cdef double score = context.advance(state, label)
    state.node = head
    return score + context.finish(state) if head == nodes - 1 else score
