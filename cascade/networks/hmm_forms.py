"""The Gaussian and the log-linear form of an HMM, and the conversions between them.

They are Heigold's Tables 4.1 to 4.4 and §4.5, for diagonal covariances. A conversion changes every
path's score by the same amount, so posteriors and decodes stay as they were.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid, pad

from cascade.networks.targets import STATES

_FLATTEST = -1e-3  # of the coefficients of x² that are taken as they are, for a variance of 500


class Terms(NamedTuple):
    """What a path's score is linear in; or a count for each of those, which is also its gradient.

    State s of label y is s * labels + y. A frame pays its state's emission, then `stay` or `leave`.
    """

    emission: Tensor  # (densities, states, 1 + 2 * inputs): of 1, x and x². x² may be absent.
    stay: Tensor
    leave: Tensor


class Gaussian(nn.Module):
    """Any values of these weights make a proper model. `pooled` densities share one variance."""

    def __init__(self, densities: int, labels: int, inputs: int, pooled: bool) -> None:
        super().__init__()
        self.pooled, shape = pooled, (densities, STATES * labels, inputs)
        self.mean = nn.Parameter(torch.zeros(shape))
        self.log_variance = nn.Parameter(torch.zeros(inputs if pooled else shape))
        self.density_logit = nn.Parameter(torch.zeros(shape[:2]))
        self.stay_logit = nn.Parameter(torch.zeros(shape[1]))
        self.label_logit = nn.Parameter(torch.zeros(labels))

    def terms(self) -> Terms:
        mean, log_variance = self.mean, self.log_variance.expand_as(self.mean)
        precision = (-log_variance).exp()
        constant = self.density_logit.log_softmax(0) - _log_normaliser(mean, log_variance)
        emission = torch.cat([constant[..., None], mean * precision, -precision / 2], 2)
        # A segment leaves its first state just once, and pays for its label there.
        labels = pad(self.label_logit.log_softmax(0), (0, (STATES - 1) * len(self.label_logit)))
        return Terms(emission, logsigmoid(self.stay_logit), logsigmoid(-self.stay_logit) + labels)

    def assign(self, **values: Tensor) -> None:
        """Set weights by name. The number of densities may change."""
        for name, value in values.items():
            getattr(self, name).data = value.detach().float().contiguous()

    def fit(self, sums: Tensor, least_variance: float) -> None:
        """Set the means and the variances from each density's sums of 1, x and x²."""
        frames = sums[..., :1]
        mean, square = (sums[..., 1:] / frames).chunk(2, 2)
        variance = square - mean.square()
        if self.pooled:
            variance = (frames * variance).sum((0, 1)) / frames.sum()
        self.assign(mean=mean, log_variance=variance.clamp(min=least_variance).log())


class LogLinear(nn.Module):
    """Unconstrained weights. A `pooled` model has first-order features only."""

    def __init__(self, densities: int, labels: int, inputs: int, pooled: bool) -> None:
        super().__init__()
        self.pooled, states = pooled, STATES * labels
        self.emission = nn.Parameter(torch.zeros(densities, states, 1 + (2 - pooled) * inputs))
        self.stay, self.leave = nn.Parameter(torch.zeros(states)), nn.Parameter(torch.zeros(states))

    def terms(self) -> Terms:
        return Terms(self.emission, self.stay, self.leave)


Form = Gaussian | LogLinear


def _log_normaliser(mean: Tensor, log_variance: Tensor) -> Tensor:
    return (mean.square() * (-log_variance).exp() + log_variance + math.log(2 * math.pi)).sum(2) / 2


@torch.no_grad()
def to_log_linear(model: Form) -> LogLinear:
    if isinstance(model, LogLinear):
        return model
    densities, states, inputs = model.mean.shape
    result = LogLinear(densities, states // STATES, inputs, model.pooled)
    # A pooled variance gives all states the same coefficients of x², which cancel.
    for own, given in zip(result.terms(), model.terms(), strict=True):
        own.copy_(given[..., : own.shape[-1]])
    return result


@torch.no_grad()
def to_gaussian(model: Form) -> Gaussian:
    if isinstance(model, Gaussian):
        return model
    emission, stay, leave = (part.double() for part in model.terms())
    densities, states, columns = emission.shape
    inputs = (columns - 1) // (2 - model.pooled)
    constant, linear, square = pad(emission, (0, inputs * model.pooled)).split(
        [1, inputs, inputs], 2
    )
    highest = square.amax((0, 1))
    square = square - torch.where(highest > _FLATTEST, highest + 0.5, 0)
    mean, log_variance = linear / (-2 * square), -(-2 * square).log()
    # What each density, and then each mixture, has too much of goes on to the transitions.
    mass = constant[..., 0] + _log_normaliser(mean, log_variance)
    excess = mass.logsumexp(0)
    stay_logit, label_logit = _normalised((stay + excess).numpy(), (leave + excess).numpy())
    result = Gaussian(densities, states // STATES, inputs, model.pooled)
    result.assign(
        mean=mean,
        log_variance=log_variance[0, 0] if model.pooled else log_variance,
        density_logit=mass - excess,
        stay_logit=torch.from_numpy(stay_logit),
        label_logit=torch.from_numpy(label_logit),
    )
    return result


def _normalised(stay: np.ndarray, leave: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The logits of staying and of each label, for transitions that are not probabilities.

    Every frame gives up the same score z, so that each loop is a probability (Lemma 14). What a
    label's other transitions then have too much of is its weight, and one z makes those sum to 1.
    """
    from scipy.optimize import brentq
    from scipy.special import logsumexp

    def logs(log_gap: float) -> tuple[np.ndarray, np.ndarray]:
        """z lies exp(log_gap) above the best loop, which may be less than a double can tell."""
        with np.errstate(divide="ignore", under="ignore"):
            log_cost = np.logaddexp(np.log(stay.max() - stay), log_gap)
            log_leave = np.where(log_cost < -30, log_cost, np.log(-np.expm1(-np.exp(log_cost))))
        weights = (leave - stay.max() - math.exp(log_gap) - log_leave).reshape(STATES, -1).sum(0)
        return -np.exp(log_cost) - log_leave, weights

    reach = 10 * STATES * (np.abs(leave - stay.max()).max() + len(stay))
    return logs(brentq(lambda gap: logsumexp(logs(gap)[1]), -reach, math.log(reach), maxiter=500))
