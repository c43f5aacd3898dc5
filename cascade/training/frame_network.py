"""Trains a frame or bi-phone network on chunks cut at random from the training speech."""

from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import nll_loss

from cascade.networks.augment import distorted, interpolated
from cascade.networks.frame import FrameNetwork
from cascade.networks.targets import frame_targets
from cascade.parallel import ordered_map
from cascade.training.curve import LearningCurve
from cascade.training.fitting import fit

# An utterance's normalised features, and its reference rows of start, end and label.
Labelled = tuple[np.ndarray, np.ndarray]


def train_frame_network(
    network: FrameNetwork,
    train: Iterable[Labelled],
    dev: Sequence[Labelled],
    *,
    labels: int,
    spectral: bool,
    seed: int,
    jobs: int,
) -> LearningCurve:
    """The curve's dev error is that of the network's first softmax, by frame."""
    config = network.config
    utterances, references = zip(*train, strict=True)
    features = np.concatenate(utterances)
    del utterances
    classes = {
        target: np.concatenate([frame_targets(target, rows, labels) for rows in references])
        for target in network.sizes
    }
    margin, first_target = network.trunk.margin, next(iter(classes))

    def loss(copy: FrameNetwork, count: int, random: np.random.Generator) -> Tensor:
        tempo = 1 + random.uniform(-config.augment.tempo, config.augment.tempo, (count, 1))
        offsets = np.arange(-margin, config.chunk + margin) - config.chunk // 2
        position = random.integers(len(features), size=(count, 1)) + tempo * offsets
        chunks = [
            distorted(interpolated(features, row), config.augment, spectral, random)
            for row in position
        ]
        frames = position[:, margin : margin + config.chunk].round().astype(np.intp).ravel()
        device = next(copy.parameters()).device
        bottleneck = copy(torch.from_numpy(np.stack(chunks)).to(device))
        losses = []
        for target, table in classes.items():
            wanted = torch.from_numpy(table.take(frames, 0, mode="clip")).long().to(device)
            heads = map(nll_loss, copy.log_probs(bottleneck, target), wanted.T)
            losses.append(torch.stack(list(heads)).mean())
        return torch.stack(losses).sum()

    @torch.no_grad()
    def mistakes(utterance: Labelled) -> np.ndarray:
        log_probs = network.log_probs(network.bottleneck(utterance[0]), first_target)[0]
        wanted = frame_targets(first_target, utterance[1], labels)[:, 0]
        return log_probs.argmax(1).cpu().numpy() != wanted

    def dev_error_rate() -> float:
        return 100 * float(np.concatenate(list(ordered_map(mistakes, dev, jobs))).mean())

    steps = max(len(features) // (config.batch * config.chunk), 1)
    return fit(
        network, config, steps=steps, loss=loss, dev_error_rate=dev_error_rate, seed=seed, jobs=jobs
    )
