"""Trains a Gaussian HMM by maximum likelihood, from segments or transcripts."""

import logging
from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from cascade.errors import NoPathError
from cascade.graphs.dense import SegmentSpace
from cascade.graphs.transcript import transcript_posteriors
from cascade.networks.gaussian import Gaussian, Terms
from cascade.networks.hmm import Hmm, mixture_scores, state_transitions
from cascade.networks.streams import MARGIN
from cascade.networks.targets import STATES, frame_targets
from cascade.progress import progress
from cascade.training.checkpoints import Checkpoint
from cascade.training.examples import Example, Examples
from cascade.training.hmm_counts import (
    densities_by_pass,
    fitting,
    reference_moves,
    smoothed,
    standardise,
    summed,
)

_LEAST_VARIANCE = 1e-3  # of all speech, which has a variance of 1
_LEAST_SHARE = 1e-8

log = logging.getLogger(__name__)


def train_gaussians(
    hmm: Hmm, train: Examples, silence: Sequence[int], checkpoint: Checkpoint
) -> list[float]:
    """EM from the examples' segments, doubling the densities.

    Return each pass's scaled log-likelihood for a frame.
    """
    config, form = hmm.config, hmm.form
    assert isinstance(form, Gaussian)
    finished, state = checkpoint.load()
    likelihoods = state["likelihoods"] if finished else []
    if finished:
        form.assign(**{name: state["hmm"][f"form.{name}"] for name in form.state_dict()})
        hmm.load_state_dict(state["hmm"])
    else:
        _start(hmm, form, train, silence)
    sizes = densities_by_pass(config)
    for done, size in enumerate(progress(sizes[finished:], "passes"), finished):
        form.split(size)
        with torch.no_grad():
            terms = form.terms()
        parts = train.map(partial(_expected_counts, hmm, terms, config.scale, silence))
        total, counts = summed(fitting(train, parts, report=not done), terms)
        likelihoods.append(total / counts.emission[..., 0].sum().item())
        log.info("pass %d, %d densities: scaled likelihood %.3f", done + 1, size, likelihoods[-1])
        _estimate(hmm, counts, silence)
        checkpoint.save(done + 1, {"hmm": hmm.state_dict(), "likelihoods": likelihoods})
    return likelihoods


def _start(hmm: Hmm, form: Gaussian, train: Examples, silence: Sequence[int]) -> None:
    """One density for each state, from its third of each segment."""
    standardise(hmm, train)
    form.assign(mean=form.mean[:1], density_logit=form.density_logit[:1])
    if not form.pooled:
        form.assign(log_variance=form.log_variance[:1])
    _estimate(hmm, summed(train.map(partial(_counts_by_segment, hmm)), form.terms())[1], silence)


def _counts_by_segment(hmm: Hmm, example: Example) -> tuple[float, Terms]:
    state = torch.from_numpy(frame_targets("states", example.segments, hmm.labels)[:, 0])
    moments = hmm.moments(example.frames)[MARGIN:-MARGIN]
    sums = torch.zeros(STATES * hmm.labels, moments.shape[1]).index_add_(0, state, moments)
    return 0.0, Terms(sums[None], *reference_moves(state, len(sums)))


def _state_space(emissions: Tensor, terms: Terms, scale: float) -> SegmentSpace:
    transitions = state_transitions(terms.stay, terms.leave)
    return SegmentSpace(scale * emissions.detach().numpy()[:, None], scale * transitions.numpy())


@torch.enable_grad()
def _expected_counts(
    hmm: Hmm, terms: Terms, scale: float, silence: Sequence[int], example: Example
) -> tuple[float, Terms] | None:
    """None for an utterance with fewer frames than states."""
    transcript = example.spelt(silence).in_states(STATES, hmm.labels)
    used = torch.from_numpy(np.unique(transcript.label)).long()
    emission = terms.emission.detach().requires_grad_()
    scores = mixture_scores(hmm.moments(example.frames)[MARGIN:-MARGIN], emission[:, used])
    emissions = torch.zeros(len(scores), len(terms.stay)).index_copy_(1, used, scores.detach())
    try:
        total, visits, moves = transcript_posteriors(
            _state_space(emissions, terms, scale), transcript
        )
    except NoPathError:
        return None
    assert moves is not None
    shares = torch.from_numpy(np.where(visits > _LEAST_SHARE, visits, 0)[:, 0])
    stay = torch.from_numpy(moves[0].diagonal().copy())
    (counts,) = torch.autograd.grad(scores, emission, shares[:, used])
    return total, Terms(counts, stay, (shares.sum(0) - stay).clamp(min=0))


def _estimate(hmm: Hmm, counts: Terms, silence: Sequence[int]) -> None:
    form, visits = hmm.form, counts.leave[: hmm.labels] + 1
    assert isinstance(form, Gaussian)
    sums, stay, leave = (part.clone() for part in counts)
    # A pause's states share their densities, or its outer ones would take the ends of words.
    by_label = sums.view(len(sums), STATES, hmm.labels, -1)
    by_label[:, :, list(silence)] = by_label[:, :, list(silence)].mean(1, keepdim=True)
    sums, states = smoothed(sums)
    form.fit(sums, _LEAST_VARIANCE)
    form.assign(
        density_logit=sums[..., 0].log(),
        stay_logit=((stay + 1) / (leave + 1)).log(),
        label_logit=visits.log(),
    )
    hmm.log_prior.copy_(states[:, 0].log().log_softmax(0))
