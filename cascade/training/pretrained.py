"""Fine-tunes a pretrained network under a new head, by a segmental loss and a frame loss."""

from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import Literal, Self

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn.functional import nll_loss

from cascade.data.labels import LabelSet
from cascade.errors import CascadeError, located, nearest
from cascade.evaluation.errors import ErrorCounts
from cascade.networks.config import FineTuning
from cascade.networks.label_head import LabelHead
from cascade.networks.streams import Frames
from cascade.nn import segment_sums
from cascade.settings import LEARNING_RATE
from cascade.training.curve import LearningCurve
from cascade.training.examples import Example, Examples
from cascade.training.fine_tuning import best_path_errors, loss_per_segment
from cascade.training.fitting import Run, fit

# Runs a network and a head on an utterance, and gives log-probabilities of shape (frames, labels).
Posteriors = Callable[[nn.Module, LabelHead, Frames], Tensor]

_SEGMENT_SCORE = -5.0  # to start with, so that a segment is not split for free


class PretrainedTuning(FineTuning):
    epochs: int = Field(5, ge=1, description="passes over the training data")
    learning_rate: float = Field(
        5e-5, gt=0, validation_alias=LEARNING_RATE, description="the network's peak step size"
    )
    optimiser: Literal["adamw"] = Field("adamw", description="how the weights are updated")
    precision: Literal["single"] = Field("single", description="the precision of its arithmetic")
    head_learning_rate: float = Field(0.003, gt=0, description="the new head's peak step size")
    weight_decay: float = Field(
        0.01, ge=0, description="the share of each weight that is lost per unit of step size"
    )
    batch: int = Field(4, ge=1, description="utterances in a minibatch")
    frame_weight: float = Field(
        1.0, ge=0, description="the weight of the frame loss, beside the segmental loss"
    )
    layer: str | None = Field(
        None, description="the layer that the head reads; by default, `output`"
    )
    freeze: tuple[str, ...] = Field((), description="patterns of the parameters that stay fixed")


class _Segmental(nn.Module):
    """Summed log-posteriors and a length table, which is thrown away afterwards."""

    def __init__(self, network: nn.Module, head: LabelHead, max_length: int, labels: int) -> None:
        super().__init__()
        self.network, self.head = network, head
        self.by_length = nn.Parameter(torch.zeros(max_length, labels))

    def train(self, mode: bool = True) -> Self:
        # The network's own dropout would draw from a generator that threads share, and one
        # utterance is too small a batch for normalisation statistics.
        super().train(mode)
        self.network.eval()
        return self

    def forward(self, log_posteriors: Tensor) -> Tensor:
        by_length = _SEGMENT_SCORE + self.head.gain * self.by_length
        return segment_sums(log_posteriors[None], len(by_length)) + by_length


def tune_pretrained(
    network: nn.Module,
    head: LabelHead,
    posteriors: Posteriors,
    config: PretrainedTuning,
    train: Examples,
    dev: Examples,
    labels: LabelSet,
    run: Run,
) -> LearningCurve:
    """Train `network` and `head` in place. The curve's dev error is that of the best path."""
    head.gain.fill_(config.head_learning_rate / config.learning_rate)
    model = _Segmental(network, head, config.max_length, len(labels)).train()
    _freeze(network, config.freeze)
    _freeze_unused(network, posteriors(network, head.eval(), train.load(train.ids[0]).frames))

    def utterance_loss(copy: _Segmental, example: Example) -> Tensor:
        log_posteriors, segments = (
            posteriors(copy.network, copy.head, example.frames),
            example.segments,
        )
        scores = copy(log_posteriors)
        by_segment = loss_per_segment(scores, segments, config.criterion, labels)
        start, end, label = segments.T
        targets = torch.from_numpy(label.repeat(end - start)).long().to(scores.device)
        return by_segment + config.frame_weight * nll_loss(log_posteriors, targets)

    def loss(copy: _Segmental, count: int, random: np.random.Generator) -> Tensor:
        losses = []
        for index in random.integers(len(train.ids), size=count):
            with located(f"utterance {train.ids[index]}"):
                losses.append(utterance_loss(copy, train.load(train.ids[index])))
        return torch.stack(losses).mean()

    @torch.no_grad()
    def errors(example: Example) -> ErrorCounts:
        scores = model(posteriors(network, head, example.frames))
        return best_path_errors(scores, example, labels)

    return fit(
        model,
        config,
        run,
        steps=max(len(train.ids) // config.batch, 1),
        loss=loss,
        dev_error_rate=lambda: sum(dev.map(errors), ErrorCounts()).rate,
    )


def _freeze(network: nn.Module, patterns: tuple[str, ...]) -> None:
    """Fix the parameters whose names match. A name leaves out that of the module's wrapper."""
    named = {name.partition(".")[2]: each for name, each in network.named_parameters()}
    for pattern in patterns:
        if not (matches := [name for name in named if fnmatchcase(name, pattern)]):
            raise CascadeError(
                f"fine_tune.freeze: no parameter matches '{pattern}'; write names such as "
                f"'{nearest(pattern, named)}', with * for any text"
            )
        for name in matches:
            named[name].requires_grad_(False)


def _freeze_unused(network: nn.Module, output: Tensor) -> None:
    """Fix the parameters that `output` does not depend on, such as those of an old head."""
    if free := [each for each in network.parameters() if each.requires_grad]:
        gradients = torch.autograd.grad(output.sum(), free, allow_unused=True)
        for parameter, gradient in zip(free, gradients, strict=True):
            parameter.requires_grad_(gradient is not None)
