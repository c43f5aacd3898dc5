"""EM, the convex losses, extended Baum-Welch and G-GIS, on speech drawn from a known HMM."""

from itertools import pairwise, product

import numpy as np
import pytest
import torch

from cascade import CascadeError
from cascade.networks.config import HmmConfig
from cascade.networks.hmm import Hmm
from cascade.networks.streams import Frames
from cascade.papers.log_linear_hmm.convex import (
    AlignedSpeech,
    LogLinearHmm,
    frame_loss,
    minimise,
    sentence_loss,
    train_log_linear,
)
from cascade.training.baum_welch import train_gaussians
from cascade.training.checkpoints import Checkpoint
from cascade.training.examples import Example, Examples
from cascade.training.optimisers import make_optimiser
from tests.miniature import BANDS, every_segment, miniature

MEANS = np.random.default_rng(0).normal(size=(9, BANDS))  # state s of label y is 3 s + y


def utterance(seed, noise, segments=4):
    """Each state lasts two frames."""
    rng = np.random.default_rng(seed)
    label = (rng.integers(3) + rng.integers(1, 3, segments).cumsum()) % 3
    state = (3 * np.arange(3) + label[:, None]).repeat(2)
    x = (MEANS[state] + noise * rng.normal(size=(len(state), BANDS))).astype(np.float32)
    rows = np.column_stack([6 * np.arange(segments), 6 * np.arange(1, segments + 1), label])
    return Example(Frames(len(x), lambda _: x), rows, [])


def speech(count, noise, change=lambda example: example, segments=4):
    examples = [change(utterance(seed, noise, segments)) for seed in range(count)]
    return Examples(range(count), examples.__getitem__)


def model(**settings):
    kind = LogLinearHmm if "training" in settings else Hmm
    return kind(HmmConfig(**{"derivatives": 0, "densities": 1} | settings), BANDS, 3, False)


@pytest.mark.parametrize("pooled", [False, True])
def test_em_finds_the_means_from_wrong_boundaries(pooled):
    def misplaced(example):
        rows = example.segments.copy()
        rows[1:, 0] = rows[:-1, 1] = rows[1:, 0] + [1, -1, 1]
        return example._replace(segments=rows, transcript=example.spelt(()))

    hmm, train = model(pooled=pooled, passes=15, scale=0.3), speech(40, 0.3, misplaced)
    train_gaussians(hmm, train, (), Checkpoint())
    means = hmm.form.mean[0] * hmm.spread + hmm.centre
    np.testing.assert_allclose(means.detach(), MEANS, atol=0.2)


def test_em_splits_densities_to_fit_two_voices():
    def voiced(example):
        shifted = example.frames.matrix("acoustics") + np.float32(3 * (example.segments[0, 2] == 1))
        return example._replace(frames=Frames(len(shifted), lambda _: shifted))

    hmm = model(densities=3)
    likelihoods = train_gaussians(hmm, speech(30, 0.3, voiced), (), Checkpoint())
    assert hmm.form.mean.shape == (3, 9, BANDS)
    assert likelihoods[-1] > likelihoods[1] + 1


def test_the_loss_by_sentence_against_every_state_sequence():
    hmm, rng = (
        LogLinearHmm(HmmConfig(training="sentences", densities=1), 1, 2, False),
        torch.manual_seed(0),
    )
    _, stay, leave = hmm.form.terms()
    stay.data, leave.data, scores = (torch.randn(s, generator=rng) for s in (6, 6, (7, 6)))

    def score(states):
        moves = [stay[a] if a == b else leave[a] for a, b in pairwise([*states, None])]
        return scores[range(7), states].sum() + sum(moves)

    sequences = [[0], [1]]
    for _ in range(6):
        onward = ([[s[-1] + 2], [0, 1]][s[-1] > 3] for s in sequences)
        sequences = [
            [*s, n] for s, each in zip(sequences, onward, strict=True) for n in [s[-1], *each]
        ]
    every = torch.stack([score(states) for states in sequences if states[-1] > 3])
    truth = [0, 2, 2, 4, 1, 3, 5]
    wanted = every.logsumexp(0) - score(truth)
    assert sentence_loss(hmm, scores, torch.tensor(truth)).item() == pytest.approx(
        wanted.item(), 1e-5
    )


@pytest.mark.parametrize("loss", [frame_loss, sentence_loss])
def test_a_convex_loss_has_one_optimum_from_any_start(loss):
    ends = []
    for spread in (0, 1):
        torch.manual_seed(0)
        hmm = model(training="frames", frame_steps=60, sentence_steps=60, l2=3, margin=0.5)
        weights = hmm.form.terms()[: 1 if loss is frame_loss else 3]
        for weight in weights:
            torch.nn.init.normal_(weight, 0, spread)
        rows = AlignedSpeech(hmm, speech(2, 1, segments=8), None)
        losses = minimise(hmm, rows, loss, weights, Checkpoint())
        ends.append((losses[0], min(losses), torch.cat([w.detach().ravel() for w in weights])))
    (first, least, weight), (other_first, other_least, other_weight) = ends
    assert other_first > 2 * first > 3 * least
    assert other_least == pytest.approx(least, 1e-3)
    assert (weight - other_weight).abs().max() < 0.1 * weight.abs().max()


def test_a_learned_transform_finds_what_lies_in_neighbouring_frames():
    def late(example):
        delayed = np.roll(example.frames.matrix("acoustics"), 1, 0)
        return example._replace(frames=Frames(len(delayed), lambda _: delayed))

    settings = {"training": "frames", "pooled": True, "frame_steps": 15, "l2": 0.1}
    train = speech(3, 0.5, late, 20)
    plain, transformed = (
        min(train_log_linear(model(**settings, transform=reach), train, Checkpoint()))
        for reach in (0, 1)
    )
    assert transformed < 0.4 * plain


def losses_by_epoch(form, pooled, epochs, weight=1.0, **settings):
    family = {"kind": "hmm", "form": form, "weight": weight}
    second = {"features": [family], "cost": "tokens", "scale": 0.5, "margin": 0} | settings
    level = miniature({"features": ["bias"]}, second, hmm={"pooled": pooled}).levels["level2"]
    for each in level.parameters():
        each.data *= 0.2
    lattice = every_segment(12, lengths=range(3, 8))
    train = speech(4, 1, lambda example: example._replace(lattice=lattice), segments=2)
    optimiser = make_optimiser(level)
    return [optimiser._run_epoch(train)[0] for _ in range(epochs)]


CRITERIA = [
    {"criterion": name, "cost": cost, "margin": margin}
    for (name, cost), margin in product([("log", "tokens"), ("mpe", "accuracy")], [0, 1])
]


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(
    ("form", "pooled", "optimiser"),
    [
        ("gaussian", False, "ebw"),
        ("gaussian", True, "ebw"),
        ("gaussian", False, "rprop"),
        ("log_linear", True, "rprop"),
    ],
)
def test_each_form_learns_under_each_criterion(form, pooled, optimiser, criterion):
    losses = losses_by_epoch(form, pooled, 6, optimiser=optimiser, i_smoothing=1, **criterion)
    assert losses[-1] < 0.6 * losses[0]


def test_i_smoothing_holds_the_model_at_its_start():
    losses = losses_by_epoch(
        "gaussian", False, 3, optimiser="ebw", criterion="log", i_smoothing=1e6
    )
    assert losses[0] > losses[-1] > 0.999 * losses[0]


@pytest.mark.parametrize(
    ("pooled", "weight", "margin"), [(False, 1, 0), (True, 0.3, 2), (False, 8, 1)]
)
def test_g_gis_never_lowers_its_objective(pooled, weight, margin):
    settings = {"optimiser": "gis", "criterion": "log", "margin": margin}
    losses = losses_by_epoch("log_linear", pooled, 25, weight, **settings)
    assert all(later < earlier for earlier, later in pairwise(losses))
    assert losses[-1] < 0.95 * losses[0]


def test_em_reports_the_utterances_that_are_too_short_for_their_states(caplog):
    good, rows = utterance(0, 0.3), np.array([(0, 2, 0), (2, 4, 1)])
    short = Example(Frames(4, lambda _: MEANS[:4].astype(np.float32)), rows, [])
    train = Examples(["good", "short"], {"good": good, "short": short}.__getitem__)
    assert np.isfinite(train_gaussians(model(), train, (), Checkpoint())).all()
    assert caplog.messages == [
        "skipped 1 utterances, none of which has 3 frames for each label, as the HMM needs; "
        "lower acoustics.frame_shift: short"
    ]
    with pytest.raises(CascadeError, match="no utterance has 3 frames"):
        train_gaussians(model(), train._replace(ids=["short"]), (), Checkpoint())
