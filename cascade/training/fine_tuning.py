"""Goes on training a frame network on whole utterances, under a segmental loss."""

import numpy as np
import torch
from torch import Tensor, nn

from cascade.data.labels import LabelSet
from cascade.evaluation.errors import ErrorCounts, count_errors
from cascade.networks.augment import distorted
from cascade.networks.config import FineTuning
from cascade.networks.frame import FrameNetwork
from cascade.nn import MarginalLogLoss, SegmentalLoss, best_paths, segment_sums
from cascade.training.curve import LearningCurve
from cascade.training.examples import Example, Examples
from cascade.training.fitting import Run, fit

_SEGMENT_SCORE = -5.0  # to start with, so that a segment is not split for free


class _Segmental(nn.Module):
    """Summed log-posteriors and a length table, which is thrown away afterwards."""

    def __init__(self, network: FrameNetwork, max_length: int, labels: int) -> None:
        super().__init__()
        self.network = network
        self.by_length = nn.Parameter(torch.full((max_length, labels), _SEGMENT_SCORE))

    def forward(self, acoustics: np.ndarray) -> Tensor:
        # One utterance is too small and too uniform a batch for normalisation statistics.
        for module in self.modules():
            if isinstance(module, nn.BatchNorm1d | nn.BatchNorm2d):
                module.eval()
        log_probs = self.network.log_probs(self.network.bottleneck(acoustics), "frame")[0]
        return segment_sums(log_probs[None], len(self.by_length)) + self.by_length


def loss_per_segment(
    scores: Tensor, segments: np.ndarray, criterion: str, labels: LabelSet
) -> Tensor:
    """Give one utterance's `log` or `marginal` loss from its (1, T, L, Y) scores."""
    lengths = [scores.shape[1]]
    if criterion == "log":
        return SegmentalLoss(silence=labels.silence)(scores, [segments], lengths) / len(segments)
    pause = next(iter(labels.silence), None)
    target = segments[segments[:, 2] != pause, 2].tolist()
    return MarginalLogLoss(pause)(scores, [target], lengths) / len(segments)


def best_path_errors(scores: Tensor, example: Example, labels: LabelSet) -> ErrorCounts:
    """Count the errors of the best path through one utterance's (1, T, L, Y) scores."""
    (path,) = best_paths(scores, [scores.shape[1]])
    return count_errors(example.tokens, labels.tokens(path.labels))


def fine_tune(
    network: FrameNetwork,
    config: FineTuning,
    train: Examples,
    dev: Examples,
    labels: LabelSet,
    spectral: bool,
    run: Run,
) -> LearningCurve:
    """The curve's dev error is that of the best path."""
    model = _Segmental(network, config.max_length, len(labels))

    def loss(copy: _Segmental, count: int, random: np.random.Generator) -> Tensor:
        losses = []
        for index in random.integers(len(train.ids), size=count):
            frames, segments, *_ = train.load(train.ids[index])
            acoustics = network.inputs(frames)
            scores = copy(distorted(acoustics, network.config.augment, spectral, random))
            losses.append(loss_per_segment(scores, segments, config.criterion, labels))
        return torch.stack(losses).mean()

    @torch.no_grad()
    def errors(example: Example) -> ErrorCounts:
        return best_path_errors(model(network.inputs(example.frames)), example, labels)

    return fit(
        model,
        config,
        run,
        steps=max(len(train.ids) // config.batch, 1),
        loss=loss,
        dev_error_rate=lambda: sum(dev.map(errors), ErrorCounts()).rate,
    )
