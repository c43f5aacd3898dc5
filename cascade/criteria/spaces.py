"""Both kinds of space with a cost, behind the one interface that the losses use."""

from typing import NamedTuple

import numpy as np

from cascade import _kernels
from cascade._kernels import expectation
from cascade.criteria.costs import Cost
from cascade.graphs.dense import SegmentSpace
from cascade.graphs.lattice import Lattice
from cascade.graphs.overlap import OverlapCost
from cascade.graphs.path import Path


class Weights(NamedTuple):
    """A number for each edge, shaped like the space's scores, and for each of its transitions."""

    edges: np.ndarray
    transitions: np.ndarray | None = None

    def less(self, other: "Weights") -> "Weights":
        """The difference, made in place."""
        for own, theirs in zip(self, other, strict=True):
            if own is not None:
                own -= theirs
        return self

    def times(self, factor: float) -> "Weights":
        """The product, made in place."""
        for own in self:
            if own is not None and factor != 1:
                own *= factor
        return self


class CostedLattice:
    """A lattice without transitions."""

    def __init__(self, lattice: Lattice, costs: np.ndarray) -> None:
        self._lattice, self._costs = lattice, costs

    def mixed(self, scale: float, cost_scale: float) -> Lattice:
        """The space with `scale` times its scores and `cost_scale` times its costs."""
        return self._lattice.with_scores(scale * self._lattice.score + cost_scale * self._costs)

    def cost_of(self, path: Path) -> float:
        return float(self._costs[path.edges].sum())

    def posteriors(self, scale: float, cost_scale: float) -> tuple[float, Weights]:
        through, total = self.mixed(scale, cost_scale)._through(log_sum=True)
        return float(total), Weights(np.exp(through - total))

    def expected_cost(self, scale: float, cost_scale: float) -> tuple[float, Weights]:
        """Also its gradient by the mixed scores."""
        lattice, (_, (posteriors, _)) = self._lattice, self.posteriors(scale, cost_scale)
        costs = self._costs.astype(np.float64)
        expected, gradient = expectation.on_lattice(
            lattice.tail, lattice.head, posteriors, costs, lattice.num_nodes
        )
        return expected, Weights(gradient)


class CostedSegments:
    """The first-pass space. Its kernels add the overlap cost; another needs a (T, L, Y) array."""

    def __init__(self, space: SegmentSpace, cost: Cost) -> None:
        self._space, self._cost = space, cost
        self._tensor: np.ndarray | None = None

    def mixed(self, scale: float, cost_scale: float) -> SegmentSpace:
        if not cost_scale:
            return scaled(self._space, scale)
        if isinstance(self._cost, OverlapCost):
            return scaled(self._space, scale).with_cost(self._cost, cost_scale)
        return scaled(self._space, scale, cost_scale * self._costs())

    def _costs(self) -> np.ndarray:
        if self._tensor is None:
            frames, lengths, labels = shape = self._space.shape
            start, shorter, label = np.indices(shape, np.int32).reshape(3, -1)
            costs = self._cost(start, np.minimum(start + shorter + 1, frames), label)
            self._tensor = costs.reshape(frames, lengths, labels).astype(np.float64)
        return self._tensor

    def cost_of(self, path: Path) -> float:
        return float(self._cost(path.start, path.end, path.label).sum())

    def posteriors(self, scale: float, cost_scale: float) -> tuple[float, Weights]:
        total, *weights = self.mixed(scale, cost_scale)._posteriors()
        return total, Weights(*weights)  # type: ignore[arg-type]

    def expected_cost(self, scale: float, cost_scale: float) -> tuple[float, Weights]:
        mixed = self.mixed(scale, cost_scale)
        _, segments, crossings = mixed._posteriors(by_frame=True, dtype=np.float64)
        expected, gradient, crossed = expectation.on_segments(segments, crossings, self._costs())
        transitions = self._space._transitions
        if crossed is not None and transitions is not None and len(transitions) == 1:
            crossed = crossed.sum(0, keepdims=True)
        return expected, Weights(gradient, crossed)


Costed = CostedLattice | CostedSegments


def scaled(space: SegmentSpace, scale: float, added: np.ndarray | None = None) -> SegmentSpace:
    if scale == 1 and added is None:
        return space
    scores, transitions = _kernels.dense.score_tensor(space._scores), space._transitions
    if scale != 1:
        scores *= scale
    if added is not None:
        scores += added
    if transitions is not None:
        transitions = np.multiply(
            transitions[0] if len(transitions) == 1 else transitions, scale, dtype=np.float64
        )
    return SegmentSpace(scores, transitions)


def path_weights(space: SegmentSpace, path: Path) -> Weights:
    """1 on the path's segments and transitions."""
    segments: np.ndarray = np.zeros(space.shape, space._scores.dtype)
    crossings = None
    segments[path.start, path.end - path.start - 1, path.label] = 1
    if space._transitions is not None:
        frames, labels, _ = shape = space._transitions.shape
        places = (path.start[1:] % frames * labels + path.label[:-1]) * labels + path.label[1:]
        crossings = np.bincount(places, minlength=np.prod(shape)).reshape(shape).astype(float)
    return Weights(segments, crossings)
