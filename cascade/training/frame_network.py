"""Trains a frame or bi-phone network on chunks cut at random from the training speech."""

from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import nll_loss

from cascade.networks.augment import distorted, interpolated
from cascade.networks.frame import FrameNetwork
from cascade.networks.targets import frame_targets
from cascade.training.curve import LearningCurve
from cascade.training.examples import Example, Examples
from cascade.training.fitting import Run, fit
from cascade.training.rows import Rows


def train_frame_network(
    network: FrameNetwork, train: Examples, dev: Examples, labels: int, spectral: bool, run: Run
) -> LearningCurve:
    """The curve's dev error is that of the network's first softmax, by frame."""
    config, features, classes = network.config, Rows(run.scratch), Rows(run.scratch)
    for acoustics, targets in train.map(partial(_labelled, network, labels)):
        features.append(acoustics)
        classes.append(targets)
    margin, first_target = network.trunk.margin, next(iter(network.sizes))

    def chunk(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        position = position.clip(0, len(features) - 1)
        span = int(position[0]), int(position[-1]) + 2
        frames = position[margin : margin + config.chunk].round().astype(np.intp) - span[0]
        values = interpolated(features.between(*span), position - span[0])
        return values, classes.between(*span)[frames]

    def loss(copy: FrameNetwork, count: int, random: np.random.Generator) -> Tensor:
        tempo = 1 + random.uniform(-config.augment.tempo, config.augment.tempo, (count, 1))
        offsets = np.arange(-margin, config.chunk + margin) - config.chunk // 2
        position = random.integers(len(features), size=(count, 1)) + tempo * offsets
        chunks, targets = zip(*map(chunk, position), strict=True)
        inputs = np.stack([distorted(each, config.augment, spectral, random) for each in chunks])
        device = next(copy.parameters()).device
        bottleneck = copy(torch.from_numpy(inputs).to(device))
        columns = iter(torch.from_numpy(np.concatenate(targets)).long().to(device).T)
        heads = (map(nll_loss, copy.log_probs(bottleneck, name), columns) for name in copy.sizes)
        return torch.stack([torch.stack(list(each)).mean() for each in heads]).sum()

    @torch.no_grad()
    def mistakes(example: Example) -> np.ndarray:
        acoustics, targets = _labelled(network, labels, example)
        log_probs = network.log_probs(network.bottleneck(acoustics), first_target)[0]
        return np.array([(log_probs.argmax(1).cpu().numpy() != targets[:, 0]).sum(), len(targets)])

    def dev_error_rate() -> float:
        wrong, frames = sum(dev.map(mistakes), np.zeros(2))
        return 100 * float(wrong / frames)

    steps = max(len(features) // (config.batch * config.chunk), 1)
    return fit(network, config, run, steps=steps, loss=loss, dev_error_rate=dev_error_rate)


def _labelled(
    network: FrameNetwork, labels: int, example: Example
) -> tuple[np.ndarray, np.ndarray]:
    targets = [frame_targets(name, example.segments, labels) for name in network.sizes]
    acoustics = example.frames.matrix("acoustics")
    return acoustics.astype(np.float32), np.hstack(targets).astype(np.int32)
