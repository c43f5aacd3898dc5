"""Trains a frame network, with all its heads, on chunks cut at random from the training speech."""

from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import nll_loss

from cascade.data.labels import LabelSet
from cascade.evaluation.errors import count_errors
from cascade.networks.device import training_precision
from cascade.networks.frame import FrameNetwork
from cascade.networks.targets import frame_targets
from cascade.training.chunks import TrainingSpeech
from cascade.training.curve import LearningCurve
from cascade.training.examples import Example, Examples
from cascade.training.fitting import Run, fit
from cascade.training.sequence_losses import chunk_ctc_loss, label_bigram, segmental_loss


def train_frame_network(
    network: FrameNetwork,
    train: Examples,
    dev: Examples,
    labels: LabelSet,
    spectral: bool,
    run: Run,
) -> LearningCurve:
    """Minimise the sum of the heads' losses.

    The curve's dev error is that of the network's first softmax, by frame. For a network with only
    a CTC head, it is that of greedy decoding.
    """
    config, silent = network.config, labels.is_silence
    speech = TrainingSpeech(train.map(partial(_labelled, network, len(labels))), run.scratch)
    precision = training_precision(config.precision, run.device)
    if network.spans:
        network.spans.bigram.copy_(label_bigram(train.training_set().segments[:, 2], silent))

    def loss(copy: FrameNetwork, count: int, random: np.random.Generator) -> Tensor:
        chunks = speech.draw(count, config, network.trunk.margin, spectral, random)
        with torch.autocast(run.device.type, torch.bfloat16, precision == torch.bfloat16):
            bottleneck = copy(torch.from_numpy(chunks.inputs).to(run.device))
            heads = [copy.log_probs(bottleneck, name) for name in copy.sizes]
        bottleneck = bottleneck.float()
        columns = iter(torch.from_numpy(chunks.classes).long().to(run.device).T)
        losses = [torch.stack(list(map(nll_loss, each, columns))).mean() for each in heads]
        if copy.spans:
            found = segmental_loss(copy.spans, bottleneck, chunks.segments, silent, random)
            losses.append(copy.spans.config.weight * found)
        if copy.ctc:
            log_probs = copy.ctc_log_probs(bottleneck.unflatten(0, (count, -1)))
            found = chunk_ctc_loss(log_probs, copy.stride, chunks.segments, silent)
            losses.append(config.ctc * found)
        return torch.stack(losses).sum()

    def dev_error_rate() -> float:
        wrong, total = sum(dev.map(partial(_mistakes, network, labels)), np.zeros(2))
        return 100 * float(wrong / max(total, 1))

    steps = max(len(speech) // (config.batch * config.chunk), 1)
    return fit(network, config, run, steps=steps, loss=loss, dev_error_rate=dev_error_rate)


def _labelled(
    network: FrameNetwork, labels: int, example: Example
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    acoustics = network.inputs(example.frames)
    targets = [frame_targets(name, example.segments, labels) for name in network.sizes]
    return acoustics, np.hstack([np.zeros((len(acoustics), 0), int), *targets]), example.segments


@torch.no_grad()
def _mistakes(network: FrameNetwork, labels: LabelSet, example: Example) -> np.ndarray:
    """Count the wrong frames and all frames, or for CTC alone, the errors and the tokens."""
    acoustics, targets, _ = _labelled(network, len(labels), example)
    bottleneck = network.fast_bottleneck(acoustics)
    if network.sizes:
        best = network.log_probs(bottleneck, next(iter(network.sizes)))[0].argmax(1)
        return np.array([(best.cpu().numpy() != targets[:, 0]).sum(), len(targets)])
    best = network.ctc_log_probs(bottleneck[None])[0].argmax(1).unique_consecutive()
    counts = count_errors(example.tokens, labels.tokens((best[best > 0] - 1).tolist()))
    return np.array([counts.errors, counts.tokens])
