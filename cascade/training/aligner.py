"""Trains the flat start's aligner by EM, from evenly spaced phones.

Fitting the sound, rather than telling labels apart, is what pins boundaries where it changes.
"""

import logging
from functools import partial

import numpy as np
import torch
from torch.nn.functional import logsigmoid

from cascade.data.labels import LabelSet
from cascade.errors import NoPathError
from cascade.graphs.states import padded
from cascade.model.gaussian_aligner import GaussianAligner, observe
from cascade.networks.config import HmmConfig
from cascade.networks.gaussian import Gaussian, Terms
from cascade.networks.paper import CEPSTRA
from cascade.networks.targets import STATES, frame_targets
from cascade.progress import progress
from cascade.training.checkpoints import Checkpoint
from cascade.training.examples import Example, Examples
from cascade.training.hmm_counts import (
    densities_by_pass,
    fitting,
    reference_moves,
    smoothed,
    summed,
)

_FIRST_SCALE, _GROWTH = 0.1, 1.15  # soft early passes keep EM out of poor optima
_TRANSITION_SCALE = 0.5
# Of each variance. A state with a wide one of its own takes the transitions from its neighbours.
_POOLED_SHARE = 0.5
_LEAST_VARIANCE = 1e-4  # the stream `acoustics` has a variance of 1

log = logging.getLogger(__name__)


def count_inputs(config: HmmConfig, width: int, spectral: bool) -> int:
    """Give the size of the aligner's Gaussians, where the stream `acoustics` has this width."""
    return (1 + config.derivatives) * (min(width, CEPSTRA) if spectral else width)


def train_aligner(
    config: HmmConfig, train: Examples, labels: LabelSet, spectral: bool, checkpoint: Checkpoint
) -> GaussianAligner:
    """Train an aligner from nothing.

    Args:
        config: Its size and its passes.
        train: Each example needs a transcript, and segments that may be a rough guess.
        labels: Those of the transcripts.
        spectral: Whether the stream `acoustics` is a log spectrogram.
        checkpoint: Keeps the state after each pass.
    """
    width = train.load(train.ids[0]).frames.matrix("acoustics").shape[1]
    spectral = spectral and width > CEPSTRA
    inputs = count_inputs(config, width, spectral)
    columns = 1 + 2 * inputs
    form = Gaussian(1, len(labels), inputs, config.pooled)
    finished, state = checkpoint.load()
    if finished:
        form.assign(**state)
    else:
        count = partial(_counts_by_segment, config.derivatives, spectral, len(labels), columns)
        _estimate(form, summed(train.map(count), form.terms())[1])

    @torch.no_grad()
    def aligner(passes: int) -> GaussianAligner:
        weights = padded(form.terms().emission.transpose(0, 1).numpy())
        logit = form.stay_logit.double().view(STATES, -1)
        stay, leave = (_TRANSITION_SCALE * logsigmoid(sign * logit).numpy() for sign in (1, -1))
        scale = min(_FIRST_SCALE * _GROWTH ** min(passes, 100), config.scale)
        return GaussianAligner(
            weights, stay, leave, scale, labels.silence, config.derivatives, spectral
        )

    sizes = densities_by_pass(config)
    for done, size in enumerate(progress(sizes[finished:], "passes"), finished):
        form.split(size)
        parts = train.map(partial(_expected_counts, aligner(done), columns))
        total, counts = summed(fitting(train, parts, report=not done), form.terms())
        likelihood = total / counts.emission[..., 0].sum().item()
        log.info("pass %d, %d densities: scaled likelihood %.3f", done + 1, size, likelihood)
        _estimate(form, counts)
        checkpoint.save(done + 1, dict(form.state_dict()))
    return aligner(len(sizes))


def _counts_by_segment(
    derivatives: int, spectral: bool, labels: int, columns: int, example: Example
) -> tuple[float, Terms]:
    """Give each state its third of each segment."""
    state = torch.from_numpy(frame_targets("states", example.segments, labels)[:, 0])
    moments = torch.from_numpy(observe(example.frames, derivatives, spectral).moments[:, :columns])
    sums = torch.zeros(1, STATES * labels, columns).index_add_(1, state, moments[None])
    return 0.0, Terms(sums, *reference_moves(state, STATES * labels))


def _expected_counts(
    aligner: GaussianAligner, columns: int, example: Example
) -> tuple[float, Terms] | None:
    """Return None for an utterance with fewer frames than states."""
    graph = aligner.graph(example.spelt(aligner.silence))
    heard = observe(example.frames, aligner.derivatives, aligner.spectral)
    try:
        trellis = aligner.search(graph, heard, log_sum=True)
    except NoPathError:
        return None
    frame, state, share, repeats = trellis.posteriors()
    sums = trellis.counts(frame, state, share)[..., :columns]
    stay = np.bincount(graph.mixture, repeats, len(sums))
    leave = (sums[..., 0].sum(1) - stay).clip(min=0)
    return trellis.total, Terms(*map(torch.from_numpy, (sums.swapaxes(0, 1), stay, leave)))


@torch.no_grad()
def _estimate(form: Gaussian, counts: Terms) -> None:
    sums = smoothed(counts.emission)[0]
    form.fit(sums, _LEAST_VARIANCE)
    frames, variance = sums[..., :1], form.log_variance.exp()
    if not form.pooled:
        pooled = (frames * variance).sum((0, 1)) / frames.sum()
        form.assign(log_variance=((1 - _POOLED_SHARE) * variance + _POOLED_SHARE * pooled).log())
    stay_logit = ((counts.stay + 1) / (counts.leave + 1)).log()
    form.assign(density_logit=frames[..., 0].log(), stay_logit=stay_logit)
