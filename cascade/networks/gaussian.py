"""An HMM's weights as mixtures of diagonal Gaussians, and the terms that they score paths by."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid, pad

from cascade.networks.targets import STATES

_SPLIT_SPREAD = 0.2  # in standard deviations


class Terms(NamedTuple):
    """What a path's score is linear in; or a count for each of those, which is also its gradient.

    State s of label y is s * labels + y. A frame pays its state's emission, then `stay` or `leave`.
    """

    emission: Tensor  # (densities, states, 1 + 2 * inputs): of 1, x and x². x² may be absent.
    stay: Tensor
    leave: Tensor


class Form(nn.Module):
    """An HMM's weights."""

    def terms(self) -> Terms:
        raise NotImplementedError


class Gaussian(Form):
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
        constant = self.density_logit.log_softmax(0) - log_normaliser(mean, log_variance)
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

    @torch.no_grad()
    def split(self, size: int) -> None:
        """Split each state's heaviest densities until it has `size`."""
        heaviest = self.density_logit.argsort(dim=0, descending=True, stable=True)
        chosen = heaviest[: size - len(heaviest)], torch.arange(heaviest.shape[1])
        log_variance = self.log_variance.expand_as(self.mean)[chosen]
        # Signs that change from one split to the next, or all densities would start on one line.
        signs = np.random.default_rng(size).choice([-1.0, 1.0], self.mean.shape[2])
        step = _SPLIT_SPREAD * (log_variance / 2).exp() * torch.from_numpy(signs).float()
        self.density_logit[chosen] -= np.log(2)
        moved = self.mean[chosen] - step
        self.mean[chosen] += step
        self.assign(
            mean=torch.cat([self.mean, moved]),
            density_logit=torch.cat([self.density_logit, self.density_logit[chosen]]),
        )
        if not self.pooled:
            self.assign(log_variance=torch.cat([self.log_variance, log_variance]))


def log_normaliser(mean: Tensor, log_variance: Tensor) -> Tensor:
    """Return what each density's log-likelihood at x = 0 falls short of 0 by."""
    return (mean.square() * (-log_variance).exp() + log_variance + math.log(2 * math.pi)).sum(2) / 2
