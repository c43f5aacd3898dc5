"""Drops edges that differ from a better one only in their timing."""

import numpy as np

from cascade._kernels.lattice import needed_edges
from cascade.graphs.lattice import Lattice

_SPARSEST = 50  # possible groups for each edge, past which sorting is cheaper than a table


def thinned(lattice: Lattice, resolution: int) -> Lattice:
    """Keep each label's best edge among those that start and end in the same `resolution` frames.

    Most of a pruned lattice is the same few labels with their boundaries moved by a frame or two,
    and the many tilings of each pause. The best way into and out of each kept edge stays too, so
    its max-marginal does not change. On a composed lattice the label before counts as well.
    """
    alpha, beta = lattice.node_scores(), lattice.node_scores(backward=True)
    marginals = alpha.take(lattice.tail) + lattice.score + beta.take(lattice.head)
    first, labels = lattice.start // resolution, int(lattice.label.max()) + 2
    reach = lattice.end // resolution - first
    group = (first.astype(np.int64) * (reach.max() + 1) + reach) * labels + lattice.label + 1
    history = lattice.attributes.get("history")
    if history is not None and history.shape[1]:
        group = group * labels + history[:, 0] + 1
    if group.max() > _SPARSEST * len(group):
        group = np.unique(group, return_inverse=True)[1]
    best = np.full(group.max() + 1, -np.inf)
    np.maximum.at(best, group, marginals)
    optional = (marginals < best[group]).view(np.uint8)
    return lattice.select(
        needed_edges(lattice.tail, lattice.head, lattice.score, optional, alpha, beta)
    )
