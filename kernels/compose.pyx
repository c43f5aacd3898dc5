"""σ-composition with an n-gram automaton: of a lattice in full, of a dense space on the fly."""

import numpy as np

from libc.stdint cimport int32_t

include "automaton.pxi"
include "states.pxi"
include "beam.pxi"


cdef struct Arc:
    double lm_score
    int32_t tail, head, source, unused


ARC = np.dtype([
    ("lm_score", np.float64), ("tail", np.int32), ("head", np.int32), ("source", np.int32),
    ("unused", np.int32),
])


def compose(
    const int32_t[::1] tail, const int32_t[::1] head, const int32_t[::1] label, Py_ssize_t nodes,
    Context context, Py_ssize_t max_edges,
):
    """Return the composed arcs (ARC) and states (STATE), or None past `max_edges`.

    Both come in topological order, and all paths meet in the last state.
    """
    cdef StateTable table = StateTable(nodes)
    cdef Arc[::1] arcs = np.empty(max(4 * tail.shape[0], 16), ARC)
    cdef Py_ssize_t count = 0, visited = 0, first = 0, last = 0, node, edge
    cdef int32_t current
    cdef double score
    cdef State here, there
    table.number(context.initial)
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
                    there = here
                    there.node, score = head[edge], context.advance(&there, label[edge])
                    if there.node == nodes - 1:
                        score += context.finish(&there)
                    arcs[count] = Arc(score, visited, table.number(there), edge, 0)
                    count += 1
                current, visited = here.sibling, visited + 1
        for edge in range(count):
            arcs[edge].head = table.states[arcs[edge].head].sibling
    states = table.states.base[:table.count]
    order = np.empty(table.count, np.intp)
    order[states["sibling"]] = np.arange(table.count)
    return arcs.base[:count], states.take(order)
