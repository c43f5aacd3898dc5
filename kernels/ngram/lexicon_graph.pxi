# The prefix tree of a lexicon composed with an n-gram model, built only where a search goes.
#
# A node is a branch of the tree in a state of the model. Its look-ahead is the best score of any
# word below that branch, after that history. Where the history lists none of those words, they all
# back off, so the arc pays for that and leads to the shorter history's node. Deep in the tree most
# histories thereby share one node, and the scores stay exact.

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint64_t


cdef struct Branch:
    int32_t phone
    int32_t first_child, last_child  # a range of branches
    # Pronunciations are sorted, so those below a branch are a range. The first few end there.
    int32_t first_entry, first_longer, last_entry


cdef struct Entry:  # a pronunciation, or a pause
    int32_t word  # as the n-gram model numbers it, or -1 for a pause that it does not see
    int32_t phone  # the last one
    float log_prob


cdef struct History:  # a state of the n-gram model that some word has led to
    int32_t lm_state
    int32_t root  # its node for the tree's root, which the nodes of its pauses follow
    int32_t latest_boundary  # the search's own, and -1 at first


cdef struct GraphNode:
    int32_t slot  # the search's own, and -1 at first
    float look_ahead
    int32_t phone, children, first_entry, exits  # copied from its branch, to save a cache miss
    int32_t first_arc, first_exit  # each is -1 until it is needed
    int32_t lm_state, branch
    int32_t first_successor, last_successor  # what the history lists below the branch
    int32_t shorter  # the same branch after a shorter history, or -1
    float backoff  # the score of going there


cdef struct GraphArc:  # to a child
    int32_t target, phone
    float backoff  # to the target's history
    float look_ahead  # the target's, with that back-off


cdef struct WordExit:  # what follows from an entry that ends at a node
    int32_t lm_state
    float log_prob


BRANCH = np.dtype([
    (name, "i4")
    for name in ("phone", "first_child", "last_child", "first_entry", "first_longer", "last_entry")
])
ENTRY = np.dtype([("word", "i4"), ("phone", "i4"), ("log_prob", "f4")])
HISTORY = np.dtype([(name, "i4") for name in ("lm_state", "root", "latest_boundary")])
GRAPH_NODE = np.dtype([
    ("slot", "i4"), ("look_ahead", "f4"),
    *((name, "i4") for name in (
        "phone", "children", "first_entry", "exits", "first_arc", "first_exit", "lm_state",
        "branch", "first_successor", "last_successor", "shorter",
    )),
    ("backoff", "f4"),
])
GRAPH_ARC = np.dtype([("target", "i4"), ("phone", "i4"), ("backoff", "f4"), ("look_ahead", "f4")])
WORD_EXIT = np.dtype([("lm_state", "i4"), ("log_prob", "f4")])


@cython.final
cdef class LexiconGraph:
    """One utterance's graph. Its scores are log-probabilities, and branch 0 is the root.

    The last `pauses` branches and entries are the pauses, which lie outside the tree.
    """

    cdef Automaton lm
    cdef const Branch[::1] branches
    cdef const Entry[::1] entries
    cdef Successors successors
    cdef int32_t pauses, start_state, end_word

    cdef History[::1] histories
    cdef int32_t[::1] table  # a hash table of the histories
    cdef GraphNode[::1] nodes
    cdef GraphArc[::1] arcs
    cdef WordExit[::1] exits
    cdef Py_ssize_t num_histories, num_nodes, num_arcs, num_exits

    def __init__(self, Automaton lm, start_state, end_word, branches, entries, pauses, successors):
        self.lm, self.start_state, self.end_word = lm, start_state, end_word
        self.branches, self.entries, self.pauses = branches, entries, pauses
        self.successors = successors
        self.histories, self.table = np.empty(1 << 10, HISTORY), np.full(1 << 11, -1, np.int32)
        self.nodes, self.arcs = np.empty(1 << 14, GRAPH_NODE), np.empty(1 << 16, GRAPH_ARC)
        self.exits = np.empty(1 << 12, WORD_EXIT)

    cdef inline Py_ssize_t place_of(self, int32_t state) noexcept nogil:
        cdef Py_ssize_t mask = self.table.shape[0] - 1
        cdef Py_ssize_t place = (<uint64_t>state * 0x9E3779B97F4A7C15ULL >> 32) & mask
        while self.table[place] >= 0 and self.histories[self.table[place]].lm_state != state:
            place = (place + 1) & mask
        return place

    cdef inline int32_t history(self, int32_t state) except -1 nogil:
        """Number an n-gram state among the histories."""
        cdef int32_t found = self.table[self.place_of(state)]
        return found if found >= 0 else self.add_history(state)

    cdef int32_t add_history(self, int32_t state) except -1 nogil:
        cdef int32_t shorter = -1, root, index, branches = self.branches.shape[0]
        if state:
            shorter = self.history(self.lm.suffix[state])
            shorter = self.histories[shorter].root
        root = self.add_node(
            state, 0, 0, self.successors.of(state).count, 0, shorter, self.lm.backoff[state]
        )
        for index in range(branches - self.pauses, branches):
            self.add_node(state, index, 0, 0, 0, -1, 0)
        if self.num_histories == self.histories.shape[0]:
            with gil:
                self.histories = _doubled(self.histories.base)
                self.table = np.full(4 * self.num_histories, -1, np.int32)
            for index in range(self.num_histories):
                self.table[self.place_of(self.histories[index].lm_state)] = index
        self.histories[self.num_histories] = History(state, root, -1)
        self.table[self.place_of(state)] = self.num_histories
        self.num_histories += 1
        return self.num_histories - 1

    cdef inline int32_t add_node(
        self, int32_t state, int32_t branch, int32_t first_successor, int32_t last_successor,
        float look_ahead, int32_t shorter, float backoff,
    ) except -1 nogil:
        cdef const Branch *own = &self.branches[branch]
        if self.num_nodes == self.nodes.shape[0]:
            with gil:
                self.nodes = _doubled(self.nodes.base)
        self.nodes[self.num_nodes] = GraphNode(
            -1, look_ahead, own.phone, own.last_child - own.first_child, own.first_entry,
            own.first_longer - own.first_entry, -1, -1, state, branch, first_successor,
            last_successor, shorter, backoff,
        )
        self.num_nodes += 1
        return self.num_nodes - 1

    cdef inline int32_t first_arc(self, int32_t node) except -1 nogil:
        """Return the place of the arc to the node's first child."""
        return self.nodes[node].first_arc if self.nodes[node].first_arc >= 0 else self.expand(node)

    cdef int32_t expand(self, int32_t node) except -1 nogil:
        """Make all a node's arcs, from the shorter history's and one walk over the successors."""
        cdef GraphNode own = self.nodes[node]
        cdef const Branch *branch = &self.branches[own.branch]
        cdef int32_t inherited = self.first_arc(own.shorter) if own.shorter >= 0 else -1
        cdef int32_t index, child, first, last = own.first_successor, last_entry
        cdef const Successor *listed = self.successors.of(own.lm_state).items
        cdef GraphArc arc
        cdef float best
        while self.num_arcs + own.children > self.arcs.shape[0]:
            with gil:
                self.arcs = _doubled(self.arcs.base)
        while last < own.last_successor and listed[last].entry < branch.first_longer:
            last += 1
        for index in range(own.children):
            child = branch.first_child + index
            arc = GraphArc(-1, self.branches[child].phone, 0, -INFINITY)
            if inherited >= 0:
                arc = self.arcs[inherited + index]
                arc.backoff += own.backoff
                arc.look_ahead += own.backoff
            first, best, last_entry = last, arc.look_ahead, self.branches[child].last_entry
            while last < own.last_successor and listed[last].entry < last_entry:
                best = max(best, listed[last].score)
                last += 1
            if first < last or inherited < 0:
                arc.target = self.add_node(
                    own.lm_state, child, first, last, best, arc.target, arc.backoff
                )
                arc.backoff, arc.look_ahead = 0, best
            self.arcs[self.num_arcs + index] = arc
        self.nodes[node].first_arc = self.num_arcs
        self.num_arcs += own.children
        return self.nodes[node].first_arc

    cdef inline int32_t first_exit(self, int32_t node) except -1 nogil:
        """Return the place of the WordExit of the first entry that ends at the node."""
        cdef GraphNode *own = &self.nodes[node]
        cdef int32_t entry, state
        cdef double log_prob
        if own.first_exit < 0:
            while self.num_exits + own.exits > self.exits.shape[0]:
                with gil:
                    self.exits = _doubled(self.exits.base)
            own.first_exit = self.num_exits
            for entry in range(own.first_entry, own.first_entry + own.exits):
                # A pause paid as it began, and is now after its own phone.
                log_prob = 0
                state = self.follow(own.lm_state, own.phone, entry, &log_prob)
                self.exits[self.num_exits] = WordExit(state, log_prob)
                self.num_exits += 1
        return own.first_exit

    cdef inline bint is_pause(self, int32_t entry) noexcept nogil:
        return entry >= self.entries.shape[0] - self.pauses

    cdef inline int32_t follow(
        self, int32_t state, int32_t phone_before, int32_t entry, double *score
    ) noexcept nogil:
        """Add an entry's log-probability to `score`, and return the next state.

        The tiles of one pause count as one token.
        """
        cdef const Entry *own = &self.entries[entry]
        if own.word < 0 or (own.phone == phone_before and self.is_pause(entry)):
            return state
        score[0] += own.log_prob
        return self.lm.step(state, own.word, score)
