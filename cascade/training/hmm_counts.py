"""Sums over the training set that the HMM's trainers share."""

from collections.abc import Iterable, Iterator
from typing import Any

import torch
from torch import Tensor

from cascade.networks.config import HmmConfig
from cascade.networks.gaussian import Terms
from cascade.networks.hmm import Hmm
from cascade.networks.streams import MARGIN
from cascade.networks.targets import STATES
from cascade.training.examples import Example, Examples

_PRIOR_FRAMES = 2  # of its state's statistics in a density's, and of all speech in a state's
_PASSES_PER_SPLIT = 3


def densities_by_pass(config: HmmConfig) -> list[int]:
    """List the size of the mixtures in each pass of EM: one density at first, then doubling."""
    sizes = [1] * config.passes
    while sizes[-1] < config.densities:
        sizes += [min(2 * sizes[-1], config.densities)] * _PASSES_PER_SPLIT
    return sizes


def smoothed(sums: Tensor) -> tuple[Tensor, Tensor]:
    """Add a prior to (densities, states, moments), and return that and its sums by state."""
    states = sums.sum(0) + _PRIOR_FRAMES * sums.sum((0, 1)) / sums[..., 0].sum()
    return sums + _PRIOR_FRAMES * states / states[:, :1], states


def fitting(
    train: Examples, parts: Iterable[tuple[float, Terms] | None], report: bool
) -> Iterator[tuple[float, Terms]]:
    """Pass over the utterances that gave no counts, and name them if asked to `report`."""
    misfits = []
    for key, part in zip(train.ids, parts, strict=True):
        if part is None:
            misfits.append(key)
        else:
            yield part
    if report:
        need = f"has {STATES} frames for each label, as the HMM needs"
        train.report_misfits(misfits, need, "lower acoustics.frame_shift")


def summed(parts: Iterable[tuple[Any, ...]], like: Terms, sets: int = 1) -> tuple[Any, ...]:
    """The totals, in doubles, of parts that hold a value and then `sets` sets of counts."""
    total = 0.0
    totals = [
        Terms(*(torch.zeros(t.shape, dtype=torch.float64) for t in like)) for _ in range(sets)
    ]
    for value, *counts in parts:
        total += value
        for own, more in zip(totals, counts, strict=True):
            torch._foreach_add_(own, more)
    return total, *totals


def standardise(hmm: Hmm, train: Examples) -> None:
    """Give a new model's inputs a mean of 0 and a variance of 1."""

    @torch.no_grad()
    def sums(example: Example) -> Tensor:
        return hmm.moments(example.frames)[MARGIN:-MARGIN].double().sum(0)

    totals = sum(train.map(sums), torch.zeros(1))
    mean, square = (totals[1:] / totals[0]).chunk(2)
    hmm.centre.copy_(mean)
    hmm.spread.copy_((square - mean.square()).clamp(min=1e-8).sqrt())


def reference_moves(state: Tensor, states: int) -> tuple[Tensor, Tensor]:
    """How often a sequence of states stays in each, and leaves it."""
    stay = torch.bincount(state[1:][state[1:] == state[:-1]], minlength=states).float()
    return stay, torch.bincount(state, minlength=states) - stay
