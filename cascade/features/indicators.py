"""Families that look only at an edge's labels and length."""

from typing import Any

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from cascade.features.base import Context, TrainingSet
from cascade.features.edges import Edges
from cascade.features.first_pass import FirstPass
from cascade.features.lexicalised import Lexicalised
from cascade.features.scores import Weighted

_LEAST_PROBABILITY = 1e-6
_PRIOR_VARIANCE = 0.2  # of a log length, where a label has too few segments to tell
_PAIR_PRIOR = 10  # segments' worth of a label's own statistics, in those of each pair


class Bias(Lexicalised):
    """A constant."""

    class Options(Lexicalised.Options):
        prior: float = Field(0.0, ge=0, description="start from this times log(segments per frame)")

    reads_streams, reads_lm = (), False

    def __init__(self, options: Options, context: Context) -> None:
        super().__init__(options, context, 1)

    @torch.no_grad()
    def start_from(self, training: TrainingSet) -> None:
        """The prior reads how many segments each label has, and not where they are."""
        if self.options.prior:
            start, end, label = training.segments.T
            count = np.bincount(label, minlength=self.context.num_labels) + 1
            rate = (count if self.order else count.mean(keepdims=True)) / (end - start).sum()
            prior = torch.from_numpy(self.options.prior * np.log(rate))
            self.weight.view(-1, len(prior)).copy_(prior)

    def forward(self, edges: Edges) -> Tensor:
        return self.weight.take(self.weight_rows(edges))

    def add_to(self, first_pass: FirstPass) -> None:
        if self.order > 1:
            self.add_pairs(first_pass, torch.ones(1, 1))
        else:
            first_pass.by_length += self.first_order_weight().T


class Length(Lexicalised):
    """An indicator for each length. Those past the cascade's `max_length` share the last."""

    class Options(Lexicalised.Options):
        prior: float = Field(0.0, ge=0, description="start from this times log p(length | label)")

    reads_streams, reads_lm = (), False

    def __init__(self, options: Options, context: Context) -> None:
        super().__init__(options, context, context.max_length)

    @torch.no_grad()
    def start_from(self, training: TrainingSet) -> None:
        if self.order and self.options.prior:
            prior = torch.from_numpy(self.options.prior * self._log_prior(training.segments))
            self.weight.view(-1, *prior.shape).copy_(prior)

    def _log_prior(self, segments: np.ndarray) -> np.ndarray:
        """A log-normal for each label, (labels, lengths). Any length of silence is as likely."""
        labels, lengths = self.context.num_labels, self.context.max_length
        label, logs = segments[:, 2], np.log(segments[:, 1] - segments[:, 0])
        mean, variance = _log_normals(label, logs, labels)
        grid = np.log(np.arange(1, lengths + 1))
        density = np.exp(-((grid - mean[:, None]) ** 2) / (2 * variance[:, None]) - grid)
        density /= np.sqrt(2 * np.pi * variance[:, None])
        density[list(self.context.silence)] = 1 / lengths
        return np.log(density + _LEAST_PROBABILITY)

    def forward(self, edges: Edges) -> Tensor:
        length = (edges.end - edges.start).clamp_(1, self.context.max_length)
        return self.weight.take(self.weight_rows(edges) * self.context.max_length + length - 1)

    def add_to(self, first_pass: FirstPass) -> None:
        first_pass.by_length += self.first_order_weight().T


class Duration(Weighted):
    """The log-density of a length of speech, under a log-normal for each pair of labels."""

    order, reads_lm = 2, False
    mean: Tensor  # of log lengths, by the label before plus one, and by the label
    variance: Tensor

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        context.require_phones()
        shape = context.num_labels + 1, context.num_labels
        self.register_buffer("mean", torch.zeros(shape))
        self.register_buffer("variance", torch.ones(shape))

    def start_from(self, training: TrainingSet) -> None:
        """A rare pair keeps close to its label's own mean and variance."""
        start, end, label = training.segments.T
        logs, (rows, labels) = np.log(end - start), self.mean.shape
        mean, variance = (np.tile(each, rows) for each in _log_normals(label, logs, labels))
        pair = np.append(0, label[:-1] + 1) * labels + label
        count = np.bincount(pair, minlength=len(mean)) + _PAIR_PRIOR
        mean = (np.bincount(pair, logs, len(mean)) + _PAIR_PRIOR * mean) / count
        squares = np.bincount(pair, (logs - mean[pair]) ** 2, len(mean)) + _PAIR_PRIOR * variance
        self.mean.copy_(torch.from_numpy(mean).view(rows, labels))
        self.variance.copy_(torch.from_numpy(squares / count).view(rows, labels))

    def value(self, edges: Edges) -> Tensor:
        pair, logs = (edges.history[:, 0] + 1, edges.label), (edges.end - edges.start).log()
        density = torch.distributions.Normal(self.mean[pair], self.variance[pair].sqrt(), False)
        return (density.log_prob(logs) - logs) * ~self.context.is_silence.take(edges.label)


def _log_normals(label: np.ndarray, logs: np.ndarray, labels: int) -> tuple[np.ndarray, np.ndarray]:
    """Estimate the mean and the variance of each label's log length."""
    count = np.bincount(label, minlength=labels) + 1
    mean = (np.bincount(label, logs, labels) + logs.mean()) / count
    return mean, (np.bincount(label, (logs - mean[label]) ** 2, labels) + _PRIOR_VARIANCE) / count
