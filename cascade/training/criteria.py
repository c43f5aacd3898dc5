"""Criteria turn a scored space and a cost into a loss, and the edges that carry its gradient."""

from collections.abc import Callable
from typing import NamedTuple

from cascade.graphs.lattice import Lattice
from cascade.graphs.overlap import OverlapCost
from cascade.graphs.path import Path
from cascade.model.level import Space
from cascade.training.costs import TokenCost

Cost = OverlapCost | TokenCost

# A unit of cost outweighs any difference in score, which then only breaks ties.
_COST_FIRST = 1e5


class Violation(NamedTuple):
    """The loss, whose gradient is the rival's features less the target's."""

    loss: float
    rival: Path
    target: Path


def hinge(space: Space, cost: Cost, margin: float, search: Callable[[Space], Path]) -> Violation:
    """max over paths of (score + margin * cost), less the same for the least-cost path.

    The reference itself may be missing: pruned away, or holding a segment past the longest length.
    Putting it back would teach the model a leak.
    """
    scales, spaces = (margin, -_COST_FIRST), list[Space]()
    if isinstance(space, Lattice):
        costs = cost(space.start, space.end, space.label)
        spaces += [space.with_scores(space.score + scale * costs) for scale in scales]
    else:
        assert isinstance(cost, OverlapCost)
        spaces += [space.with_cost(cost, scale) for scale in scales]
    rival, target = map(search, spaces)
    least_cost = cost(target.start, target.end, target.label).sum()
    loss = rival.score - (target.score + (_COST_FIRST + margin) * least_cost)
    return Violation(max(loss, 0.0), rival, target)
