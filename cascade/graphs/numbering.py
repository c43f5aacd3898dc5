"""Checks and renumbers the nodes of a lattice."""

import numpy as np
from numpy.typing import ArrayLike

from cascade._kernels import lattice as kernels
from cascade.errors import CascadeError

MAX_INDEX = 2**31 - 2  # of an edge, a node, a label or a frame


def checked_indices(values: ArrayLike, name: str, lowest: int) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise CascadeError(f"{name} must be a one-dimensional array of integers")
    if array.size and not lowest <= array.min() <= array.max() <= MAX_INDEX:
        raise CascadeError(f"{name} values must lie between {lowest} and {MAX_INDEX}")
    return np.ascontiguousarray(array, np.int32)


def compacted(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values in order, and each value's place among them."""
    if values.max(initial=0) > 4 * len(values):
        distinct, places = np.unique(values, return_inverse=True)
        return distinct, places.astype(np.int32)
    used = np.bincount(values) > 0
    return np.flatnonzero(used), (np.cumsum(used, dtype=np.int32) - 1)[values]


def topological_ranks(
    tail: np.ndarray, head: np.ndarray, numbers: np.ndarray, time: np.ndarray | None
) -> np.ndarray:
    """New node numbers under which every edge goes upward, the old ones if those will do."""
    depth = np.arange(len(numbers))
    if not (tail < head).all():
        by_tail = np.argsort(tail, kind="stable")
        depth = kernels.node_depths(tail[by_tail], head[by_tail], len(numbers))
        if depth.min() < 0:
            raise CascadeError(
                f"the lattice has a cycle, at or before node {numbers[depth.argmin()]}; "
                "only acyclic lattices can be searched"
            )
    times = np.zeros(len(numbers), np.int32) if time is None else time[numbers]
    backward = np.flatnonzero(times[head] < times[tail])
    if len(backward):
        raise CascadeError(
            f"the edge from node {numbers[tail[backward[0]]]} to node "
            f"{numbers[head[backward[0]]]} goes back in time; correct the times"
        )
    rank = np.empty(len(numbers), np.int32)
    rank[np.lexsort((depth, times))] = np.arange(len(numbers))
    return rank


def labels_in_use(label: np.ndarray) -> list[int]:
    """List in order the labels that some edge has, but for ε. Of a vocabulary, they are few."""
    used = (
        np.flatnonzero(np.bincount(label + 1)) - 1 if label.max() < len(label) else np.unique(label)
    )
    return used[used >= 0].tolist()
