"""Sums over the training set that the HMM's trainers share."""

from collections.abc import Iterable

import torch
from torch import Tensor

from cascade.networks.hmm import Hmm
from cascade.networks.hmm_forms import Terms
from cascade.networks.streams import MARGIN
from cascade.training.examples import Example, Examples


def added(first: Terms | None, second: Terms) -> Terms:
    """In doubles."""
    if first is None:
        return Terms(*(part.double() for part in second))
    return Terms(*map(torch.add, first, second))


def summed(parts: Iterable[tuple[float, Terms]]) -> tuple[float, Terms]:
    total, counts = 0.0, None
    for value, each in parts:
        total, counts = total + value, added(counts, each)
    assert counts is not None
    return total, counts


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
