"""A level's loss and gradient on a minibatch."""

from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cascade.criteria.costs import edit_costs, local_cost
from cascade.criteria.losses import (
    Pull,
    Violation,
    exact,
    loss_of,
    marginal_log_loss,
    spelt_log_loss,
)
from cascade.criteria.spaces import Costed, CostedLattice, CostedSegments
from cascade.evaluation.oracle import oracle_path
from cascade.features.edges import Edges
from cascade.graphs.lattice import Lattice
from cascade.graphs.transcript import Transcript
from cascade.model.level import Level, Space
from cascade.training.examples import Example, Examples

_NEGLIGIBLE = 1e-7  # an edge's weight


class _Share(NamedTuple):
    """One utterance's loss, with weighted edges that are yet to be scored, or else its gradient."""

    loss: float
    weighted: tuple[tuple[Edges, Tensor], ...] = ()
    gradients: tuple[Tensor, ...] = ()


def add_gradients(level: Level, batch: Examples) -> float:
    """Add the batch's gradient to the level's, and return its loss."""
    shares = list(batch.map(partial(_share, level)))
    for share in shares:
        for parameter, gradient in zip(level.parameters(), share.gradients, strict=False):
            if parameter.grad is None:  # laid out like the weights, as fused optimisers assume
                parameter.grad = torch.zeros_like(parameter)
            parameter.grad += gradient
    # Few edges have a weight, so those of the whole batch are scored again at once.
    columns = zip(*(share.weighted for share in shares if share.weighted), strict=True)
    if weighted := list(chain.from_iterable(columns)):
        edges, weights = zip(*weighted, strict=True)
        level(Edges.joined(edges)).backward(torch.cat(weights))
    return sum(share.loss for share in shares)


def transcript_of(example: Example, silence: tuple[int, ...]) -> Transcript:
    """The example's own, or else its reference's labels."""
    if example.transcript is not None:
        return example.transcript
    words = [[[label]] for label in example.segments[:, 2].tolist()]
    return Transcript.of(words, repeatable=silence).unambiguous()


def _share(level: Level, example: Example) -> _Share:
    frames, config = example.frames, level.config
    if example.lattice is None and config.criterion not in ("hinge", "ramp"):
        return _first_pass_share(level, example)
    space = level.space(frames, example.lattice, example.lm)
    if isinstance(space, Lattice) and config.criterion == "marginal":
        found: Pull | Violation = _transcript_loss(level, example, space)
    else:
        space, costed = _costed(level, example, space)
        search = partial(level.search, lm=example.lm)
        # Only a beam search sees the scores of an n-gram model on the first-pass space.
        found = loss_of(costed, config, search, search if level.lm else exact)
    if isinstance(found, Violation):
        if not found.loss:
            return _Share(0.0)
        rival, target = (level.path_edges(frames, space, path, example.lm) for path in found[1:])
        signs = torch.ones(len(rival)), -torch.ones(len(target))
        return _Share(found.loss, tuple(zip((rival, target), signs, strict=True)))
    assert isinstance(space, Lattice)
    chosen = np.flatnonzero(np.abs(found.gradient.edges) > _NEGLIGIBLE)
    if not len(chosen):
        return _Share(found.loss)
    weights = torch.from_numpy(found.gradient.edges[chosen]).float()
    return _Share(found.loss, ((level.lattice_edges(frames, space, chosen), weights),))


def _transcript_loss(level: Level, example: Example, space: Lattice) -> Pull:
    """Where the lattice lacks the transcript, the nearest that it has stands in."""
    labels = level.labels
    _, nearest = oracle_path(space, example.tokens, labels.scored, labels.silence)
    spelt = np.where(np.isin(space.label, labels.silence), -1, space.label)
    wanted = spelt[nearest.edges]
    return spelt_log_loss(space, spelt, wanted[wanted >= 0], level.config.scale)


def _first_pass_share(level: Level, example: Example) -> _Share:
    """Every segment has a weight, so the gradient goes back through the tables."""
    first_pass, config = level.first_pass(example.frames), level.config
    space = first_pass.space()
    if config.criterion == "marginal":
        transcript = transcript_of(example, level.labels.silence)
        found: Pull | Violation = marginal_log_loss(space, transcript, config.scale)
    else:
        found = loss_of(_costed(level, example, space)[1], config)
    assert isinstance(found, Pull)
    return _Share(found.loss, (), first_pass.gradients(found.gradient, list(level.parameters())))


def _costed(level: Level, example: Example, space: Space) -> tuple[Space, Costed]:
    """The space, split further if its cost needs that."""
    name, silence = level.config.cost, level.labels.silence
    if isinstance(space, Lattice) and name == "edit":
        space, costs = edit_costs(space, example.segments, silence)
        return space, CostedLattice(space, costs)
    cost = local_cost(name, example.segments, silence, len(level.labels))
    if isinstance(space, Lattice):
        return space, CostedLattice(space, cost(space.start, space.end, space.label))
    return space, CostedSegments(space, cost)
