"""Criteria turn a scored space and a cost into a loss, and the edges that carry its gradient."""

from collections.abc import Callable
from typing import NamedTuple

from cascade.graphs.overlap import OverlapCost
from cascade.graphs.path import Path
from cascade.model.level import Space

# A frame of cost outweighs any difference in score, which then only breaks ties.
_COST_FIRST = 1e5


class Violation(NamedTuple):
    """The loss, whose gradient is the rival's features less the target's."""

    loss: float
    rival: Path
    target: Path


def hinge(
    space: Space, cost: OverlapCost, margin: float, search: Callable[[Space], Path]
) -> Violation:
    """max over paths of (score + margin * cost), less the same for the least-cost path.

    The reference itself may be missing: pruned away, or holding a segment past the longest length.
    Putting it back would teach the model a leak.
    """
    rival = search(space.with_cost(cost, margin))
    target = search(space.with_cost(cost, -_COST_FIRST))
    least_cost = cost(target.start, target.end, target.label).sum()
    loss = rival.score - (target.score + (_COST_FIRST + margin) * least_cost)
    return Violation(max(loss, 0.0), rival, target)
