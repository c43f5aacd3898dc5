"""Drops edges that differ from a better one only in their timing."""

import numpy as np

from cascade._kernels.thinning import needed_edges, outdone_edges
from cascade.graphs.lattice import Lattice


def thinned(lattice: Lattice, resolution: int) -> Lattice:
    """Keep each label's best edge among those that start and end in the same `resolution` frames.

    Most of a pruned lattice is the same few labels with their boundaries moved by a frame or two,
    and the many tilings of each pause. The best way into and out of each kept edge stays too, so
    its max-marginal does not change. On a composed lattice the label before counts as well.
    """
    edges = lattice.tail, lattice.head, lattice.score
    alpha, beta = lattice.node_scores(), lattice.node_scores(backward=True)
    kind, history = lattice.label.astype(np.int64), lattice.attributes.get("history")
    if history is not None and history.shape[1]:
        kind = (kind << 32) + history[:, 0]
    outdone = outdone_edges(*edges, alpha, beta, lattice._times() // resolution, kind)
    return lattice.select(needed_edges(*edges, outdone, alpha, beta))
