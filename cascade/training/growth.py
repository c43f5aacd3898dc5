"""Optimisers that re-estimate a level's HMM from counts: extended Baum-Welch, and G-GIS."""

from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector

from cascade.features.edges import Edges
from cascade.features.hmm import HmmLikelihood
from cascade.graphs.lattice import Lattice
from cascade.model.level import Level
from cascade.networks.hmm_forms import Gaussian, Terms
from cascade.networks.streams import MARGIN
from cascade.training import team
from cascade.training.examples import Example, Examples
from cascade.training.gradients import lattice_pull
from cascade.training.hmm_counts import summed

_LEAST_COUNT, _LEAST_VARIANCE = 1e-6, 1e-6


class Growing:
    """One update for each epoch. The level's other families stay as they are."""

    def __init__(self, level: Level) -> None:
        self._level, self._family = level, _hmm_family(level)
        self._start = deepcopy(self._family.hmm.form)
        self._bounds: tuple[Tensor, Tensor, float] | None = None

    def state_dict(self) -> dict[str, Any]:
        return self._start.state_dict()

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._start.load_state_dict(state)

    def epoch(self, train: Examples) -> tuple[float, Tensor]:
        """Return the mean loss per utterance before the update, and the weights after it."""
        config, form = self._level.config, self._family.hmm.form
        own = train._replace(ids=team.own(train.ids))
        parts = own.map_batches(partial(_counts, self._level), config.batch)
        total, wanted, rivals = summed(parts, form.terms(), 2)
        total = team.add_up(total, [*wanted, *rivals])
        if isinstance(form, Gaussian):
            assert isinstance(self._start, Gaussian)
            baum_welch(form, wanted, rivals, self._start, config.ebw_constant, config.i_smoothing)
        else:
            self._scale(train, wanted, rivals)
        return total / len(train.ids), parameters_to_vector(self._level.parameters()).detach()

    def _scale(self, train: Examples, wanted: Terms, rivals: Terms) -> None:
        config, form = self._level.config, self._family.hmm.form
        low, high, most = self._bounds = self._bounds or _bounds(self._family, train)
        scale = self._level.scales[self._level.families.index(self._family)].item()
        power = config.scale * scale * self._family.options.weight
        # The bound holds for the sum over states to any power up to 1.
        _iterative_scaling(form.terms(), wanted, rivals, low, high, 1 / (most * max(power, 1)))


def _hmm_family(level: Level) -> HmmLikelihood:
    return next(family for family in level.families if isinstance(family, HmmLikelihood))


def _counts(level: Level, batch: Examples) -> tuple[float, Terms, Terms]:
    """The loss, and the counts that its gradient raises and lowers."""

    def weighted(example: Example) -> tuple[float, Edges, np.ndarray]:
        space, pull = lattice_pull(level, example)
        gradient = pull.gradient.edges
        # G-GIS's bound needs the whole denominator. EBW takes only what does not cancel.
        rival = _posteriors(level, space) if level.config.optimiser == "gis" else gradient.clip(0)
        chosen = np.flatnonzero(rival + np.abs(gradient) > _LEAST_COUNT * 1e-3)
        weights = np.stack([rival - gradient, rival])[:, chosen]
        return pull.loss, level.lattice_edges(example.frames, space, chosen), weights

    losses, edges, weights = zip(*batch.map(weighted), strict=True)
    weightings = torch.from_numpy(np.hstack(weights)).float()
    wanted, rivals = _hmm_family(level).counts(Edges.joined(edges), *weightings)
    return sum(losses), wanted, rivals


def _posteriors(level: Level, space: Lattice) -> np.ndarray:
    scores = space.score + level.config.margin * space.attributes.get("cost", 0)
    return space.with_scores(level.config.scale * scores).posteriors()


@torch.no_grad()
def baum_welch(
    form: Gaussian, wanted: Terms, rivals: Terms, start: Gaussian, constant: float, smoothing: float
) -> None:
    """Heigold §6.3, with Povey's choice of each density's constant.

    That is `constant` times its rivals' count, or twice the least that keeps its variances
    positive. I-smoothing adds `smoothing` frames of the starting model to the wanted counts.
    """
    counts = wanted.emission - rivals.emission + smoothing * _expected_moments(start)
    frames, own = counts[..., :1], _expected_moments(form)
    (first, second), (mean, square) = counts[..., 1:].chunk(2, 2), own[..., 1:].chunk(2, 2)
    variance = form.log_variance.double().exp()
    slope, offset = second + frames * square - 2 * first * mean, second * frames - first.square()
    roots = ((slope.square() - 4 * variance * offset).clamp(min=0).sqrt() - slope) / (2 * variance)
    least = roots.maximum(-frames).amax(2, keepdim=True)
    counts += ((constant * rivals.emission[..., :1]).maximum(2 * least) + _LEAST_COUNT) * own
    form.fit(counts, _LEAST_VARIANCE)

    def logits(now: Tensor, before: Tensor, up: Tensor, down: Tensor) -> Tensor:
        """The same update for the choices along the first axis."""
        now, up = now.double().softmax(0), up + smoothing * before.double().softmax(0)
        held = max(constant, 2) * (down / now.clamp(min=1e-30)).amax(0) + _LEAST_COUNT
        return (up - down + held * now).clamp(min=1e-30).log().log_softmax(0)

    models, sides, labels = (form, start), (wanted, rivals), len(form.label_logit)
    moves = logits(
        *(torch.stack([each.stay_logit, 0 * each.stay_logit]) for each in models),
        *(torch.stack([each.stay, each.leave]) for each in sides),
    )
    form.assign(
        density_logit=logits(
            *(each.density_logit for each in models), *(each.emission[..., 0] for each in sides)
        ),
        stay_logit=moves[0] - moves[1],
        label_logit=logits(
            *(each.label_logit for each in models), *(each.leave[:labels] for each in sides)
        ),
    )


def _expected_moments(form: Gaussian) -> Tensor:
    mean, variance = form.mean.double(), form.log_variance.double().exp()
    return torch.cat([torch.ones_like(mean[..., :1]), mean, mean.square() + variance], 2)


@torch.no_grad()
def _bounds(family: HmmLikelihood, train: Examples) -> tuple[Tensor, Tensor, float]:
    """Each feature's range, and the most that any path has of all of them when that is 0 to 1."""
    columns = family.hmm.form.terms().emission.shape[2]

    @torch.no_grad()
    def moments(example: Example) -> Tensor:
        return family.hmm.moments(example.frames)[MARGIN:-MARGIN, 1:columns].double()

    ranges = torch.stack(list(train.map(lambda each: torch.stack([*moments(each).aminmax(dim=0)]))))
    low, high = ranges[:, 0].amin(0), ranges[:, 1].amax(0) + _LEAST_COUNT
    # Each frame also has its density's constant, and one transition.
    totals = train.map(lambda each: (((moments(each) - low) / (high - low)).sum(1) + 2).sum())
    return low, high, float(max(totals))


@torch.no_grad()
def _iterative_scaling(
    terms: Terms, wanted: Terms, rivals: Terms, low: Tensor, high: Tensor, step: float
) -> None:
    """Heigold's eq. 6.23, on features that are shifted and scaled to lie from 0 to 1."""

    def update(up: Tensor, down: Tensor) -> Tensor:
        # Any step between 0 and the best raises the bound too, so a count may be added to both.
        return step * ((up.clamp(min=0) + _LEAST_COUNT) / (down.clamp(min=0) + _LEAST_COUNT)).log()

    up, down = wanted.emission, rivals.emission
    slopes = update(*((each[..., 1:] - low * each[..., :1]) / (high - low) for each in (up, down)))
    slopes /= high - low
    terms.emission[..., 1:] += slopes
    terms.emission[..., 0] += update(up[..., 0], down[..., 0]) - slopes @ low
    terms.stay.add_(update(wanted.stay, rivals.stay))
    terms.leave.add_(update(wanted.leave, rivals.leave))
