"""Trains an ensemble of segment classifiers, and distils it into the shallow network."""

import logging
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from cascade.graphs.lattice import Lattice
from cascade.networks.segment import SegmentNetwork
from cascade.networks.streams import MARGIN, Frames
from cascade.training.curve import LearningCurve
from cascade.training.fitting import fit

log = logging.getLogger(__name__)


class Spans(NamedTuple):
    inputs: Tensor  # half precision
    targets: Tensor  # a distribution over the classes for each span


def labelled_spans(
    network: SegmentNetwork,
    utterances: Iterable[tuple[Frames, np.ndarray, Lattice | None]],
    silence: Sequence[int],
    seed: int,
) -> Spans:
    """Each utterance's reference segments, and a sample of its lattice's spans if it has one."""
    random = np.random.default_rng(seed)
    inputs, targets = [], []
    for frames, reference, lattice in utterances:
        spans = reference[:, :2]
        if lattice is not None:
            rivals = np.unique(np.stack([lattice.start, lattice.end], 1), axis=0)
            count = round(network.config.wrong_segments * len(reference))
            spans = np.concatenate([spans, random.permutation(rivals)[:count]])
        start, end = torch.from_numpy(spans + MARGIN).long().T
        inputs.append(network.inputs(frames, start, end).half())
        targets.append(torch.from_numpy(span_targets(spans, reference, network.classes, silence)))
    return Spans(torch.cat(inputs), torch.cat(targets))


def span_targets(
    spans: np.ndarray, reference: np.ndarray, classes: int, silence: Sequence[int]
) -> np.ndarray:
    """A span is the segment it overlaps best as far as they coincide, and else "no phone".

    The segment's share is 1 where they are equal, and falls to 0 at half their union. A tile
    of a pause need only lie inside it.
    """
    start, end = spans.T
    # A segment that holds over half of a span holds its middle.
    low, high, label = reference[np.searchsorted(reference[:, 1], (start + end) // 2, "right")].T
    shared = np.minimum(end, high) - np.maximum(start, low)
    union = np.maximum(end, high) - np.minimum(start, low)
    share = (2 * shared / np.where(np.isin(label, silence), end - start, union) - 1).clip(0)
    targets = np.zeros((len(spans), classes), np.float32)
    targets[np.arange(len(spans)), label], targets[:, -1] = share, 1 - share
    return targets


def train_segment_network(
    student: SegmentNetwork, train: Spans, dev: Spans, *, seed: int, jobs: int
) -> dict[str, Any]:
    """Return the student's curve, and dev classification errors on reference segments."""
    config = student.config

    def error_rate(scores: Tensor) -> float:
        return 100 * (scores[:, :-1].argmax(1) != dev.targets.argmax(1)).float().mean().item()

    def learn(network: nn.Module, targets: Tensor, member: int) -> LearningCurve:
        def loss(copy: nn.Module, count: int, random: np.random.Generator) -> Tensor:
            chosen = torch.from_numpy(random.integers(len(targets), size=count))
            device = next(copy.parameters()).device
            logits = copy(train.inputs[chosen].to(device, torch.float32))
            return cross_entropy(logits, targets[chosen].to(device))

        return fit(
            network,
            config,
            steps=max(len(targets) // config.batch, 1),
            loss=loss,
            dev_error_rate=lambda: error_rate(_probabilities(network, dev.inputs)),
            seed=seed + member,
            jobs=jobs,
        )

    members, on_train, on_dev = [], torch.zeros_like(train.targets), torch.zeros_like(dev.targets)
    for member in range(1, config.ensemble + 1):
        log.info("classifier %d of %d", member, config.ensemble)
        teacher = student.teacher()
        members.append(learn(teacher, train.targets, member).best_rate)
        on_train += _probabilities(teacher, train.inputs) / config.ensemble
        on_dev += _probabilities(teacher, dev.inputs) / config.ensemble
    log.info("ensemble: dev error %.2f%%; distilling", error_rate(on_dev))
    curve = learn(student, on_train, 0)
    student.cpu()
    return {
        "dev_error_rate": curve.best_rate,
        "ensemble_dev_error_rate": error_rate(on_dev),
        "member_dev_error_rates": members,
        "curve": curve.points,
    }


@torch.no_grad()
def _probabilities(network: nn.Module, inputs: Tensor) -> Tensor:
    device = next(network.parameters()).device
    batches = (batch.to(device, torch.float32) for batch in inputs.split(512))
    return torch.cat([network(batch).softmax(1).cpu() for batch in batches])
