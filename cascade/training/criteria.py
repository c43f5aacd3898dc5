"""Criteria turn a scored space and a cost into a loss, and the edges that carry its gradient."""

from collections.abc import Callable
from typing import NamedTuple

from cascade.graphs.lattice import Lattice
from cascade.graphs.overlap import OverlapCost
from cascade.graphs.path import Path
from cascade.model.level import Space
from cascade.training.costs import TokenCost

Cost = OverlapCost | TokenCost
Search = Callable[[Space], Path]

# A unit of cost outweighs any difference in score, which then only breaks ties.
_COST_FIRST = 1e5


class Violation(NamedTuple):
    """The loss, whose gradient is the rival's features less the target's."""

    loss: float
    rival: Path
    target: Path


def exact(space: Space) -> Path:
    return space.best_path()


def hinge(
    space: Space, cost: Cost, margin: float, find_rival: Search = exact, find_target: Search = exact
) -> Violation:
    """max over paths of (score + margin * cost), less the same for the least-cost path.

    The reference itself may be missing: pruned away, or holding a segment past the longest length.
    Putting it back would teach the model a leak.
    """
    if isinstance(space, Lattice):
        costs = cost(space.start, space.end, space.label)
        rival = find_rival(space.with_scores(space.score + margin * costs))
        target = find_target(space.with_scores(space.score - _COST_FIRST * costs))
    else:
        assert isinstance(cost, OverlapCost)
        rival = find_rival(space.with_cost(cost, margin))
        target = find_target(space.with_cost(cost, -_COST_FIRST))
    least_cost = cost(target.start, target.end, target.label).sum()
    loss = rival.score - (target.score + (_COST_FIRST + margin) * least_cost)
    return Violation(max(loss, 0.0), rival, target)
