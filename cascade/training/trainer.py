"""Trains one level."""

import logging
from collections.abc import Iterable
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from cascade.evaluation.errors import ErrorCounts, count_errors
from cascade.features.edges import Edges
from cascade.graphs.lattice import Lattice
from cascade.graphs.overlap import OverlapCost
from cascade.model.level import Level, bare
from cascade.progress import progress
from cascade.training.costs import TokenCost
from cascade.training.criteria import Cost, exact, hinge
from cascade.training.curve import LearningCurve
from cascade.training.examples import Example, Examples
from cascade.training.tuning import tuned

log = logging.getLogger(__name__)


def train_level(
    level: Level, train: Examples, dev: Examples, *, on_lattices: bool, seed: int
) -> LearningCurve:
    """Minimise the hinge loss, and keep the epoch that is best on dev: 0 if none helps."""
    config, random = level.config, np.random.default_rng(seed)
    tunes = config.tune and on_lattices
    if tunes:
        tune_scales(level, dev, seed)
    curve = LearningCurve(level)
    curve.record(0, None, count_level_errors(level, dev).rate)
    optimiser = adagrad(level)
    parameters = list(level.parameters())
    for epoch in progress(range(1, config.epochs + 1), "epochs"):
        shuffled = train._replace(ids=[train.ids[i] for i in random.permutation(len(train.ids))])
        loss, mean_weights = train_epoch(level, shuffled, optimiser)
        last_weights = parameters_to_vector(parameters).detach()
        if config.average:
            vector_to_parameters(mean_weights, parameters)
        curve.record(epoch, loss, count_level_errors(level, dev).rate)
        vector_to_parameters(last_weights, parameters)
    curve.restore_best()
    if tunes and curve.best_epoch:
        tune_scales(level, dev, seed + 1)
    return curve


def adagrad(level: Level) -> torch.optim.Optimizer:
    # From an empty accumulator, a weight's first gradient takes a whole step however small it is.
    return torch.optim.Adagrad(
        level.parameters(), level.config.step, initial_accumulator_value=1.0, fused=True
    )


def train_epoch(
    level: Level, train: Examples, optimiser: torch.optim.Optimizer
) -> tuple[float, Tensor]:
    """Return the mean loss per utterance, and the mean of the weights over the minibatches."""
    size = level.config.batch
    total, mean = 0.0, parameters_to_vector(level.parameters()).detach()
    for done, first in enumerate(range(0, len(train.ids), size), 1):
        batch = train._replace(ids=train.ids[first : first + size])
        violations = [found for found in batch.map(partial(_violation, level)) if found]
        if violations:
            losses, rivals, targets = zip(*violations, strict=True)
            total += sum(losses)
            scores, count = level(Edges.joined(rivals + targets)), sum(map(len, rivals))
            optimiser.zero_grad()
            (scores[:count].sum() - scores[count:].sum()).backward()
            optimiser.step()
        mean.lerp_(parameters_to_vector(level.parameters()).detach(), 1 / done)
    return total / len(train.ids), mean


def _violation(level: Level, example: Example) -> tuple[float, Edges, Edges] | None:
    space = level.space(example.frames, example.lattice, example.lm)
    cost: Cost = OverlapCost(example.segments, level.labels.silence)
    if level.config.cost == "tokens":
        cost = TokenCost(example.segments, level.labels.silence, len(level.labels))
    search = partial(level.search, lm=example.lm)
    # Only a beam search sees the scores of an n-gram model on the first-pass space.
    loss, *paths = hinge(space, cost, level.config.margin, search, search if level.lm else exact)
    if not loss:
        return None
    rival, target = (level.path_edges(example.frames, space, path, example.lm) for path in paths)
    return loss, rival, target


def count_level_errors(level: Level, examples: Examples) -> ErrorCounts:
    def errors(example: Example) -> ErrorCounts:
        path = level.search(level.space(example.frames, example.lattice))
        return count_errors(example.tokens, level.labels.tokens(path.labels))

    return sum(examples.map(errors), ErrorCounts())


def tune_scales(level: Level, dev: Examples, seed: int) -> None:
    """Rebalance the families on dev.

    The networks are surer and more often right on their own training set than anywhere else, so
    weights learned there trust them too much and the language model too little.
    """

    def prepared(example: Example) -> tuple[Lattice, np.ndarray, Iterable[str]]:
        assert example.lattice is not None
        composed, parts = level.parts(example.frames, example.lattice)
        return bare(composed), parts, example.tokens

    utterances = list(dev.sample().map(prepared))

    def error_rate(scales: np.ndarray) -> float:
        total, weights = ErrorCounts(), torch.from_numpy(scales).float()
        for lattice, parts, tokens in utterances:
            path = lattice.with_scores(weights @ parts).best_path()
            total += count_errors(tokens, level.labels.tokens(path.labels))
        return total.rate

    start = level.scales.numpy().astype(np.float64)
    spread = np.append(0.35 * np.abs(start[:-1]).clip(0.5), 3.0)
    level.scales.copy_(torch.from_numpy(tuned(error_rate, start, spread, seed=seed, jobs=dev.jobs)))
