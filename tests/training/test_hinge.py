"""The loss by enumeration, and the trainer's gradient by finite differences."""

import numpy as np
import pytest
import torch

from cascade import OverlapCost, SegmentSpace
from cascade.training.criteria import hinge
from cascade.training.examples import Example, Examples
from cascade.training.trainer import train_epoch
from tests.enumeration import dense_paths, lattice_paths, overlap_cost, random_reference
from tests.miniature import FIRST_PASS, every_segment, miniature, random_features


def plain_hinge(paths, reference, margin):
    costed = [(sum(overlap_cost(s, reference, [0]) for s in path), score) for score, path in paths]
    least, score = min(costed, key=lambda pair: (pair[0], -pair[1]))
    return max(score + margin * cost for cost, score in costed) - (score + margin * least)


@pytest.mark.parametrize("seed", range(12))
def test_the_loss_on_both_spaces_even_without_the_reference(seed):
    random = np.random.default_rng(seed)
    scores, reference = 3 * random.normal(size=(6, 2, 3)), random_reference(random, 6, 3)
    cost, space = OverlapCost(reference, [0]), SegmentSpace(scores)
    found = hinge(space, cost, 0.7)
    assert found.loss == pytest.approx(plain_hinge(dense_paths(scores), reference, 0.7), abs=1e-6)

    lattice = space.prune(0.5)
    rows = np.stack([lattice.start, lattice.end, lattice.label], 1)
    paths = [(lattice.score[list(p)].sum(), rows[list(p)]) for p in lattice_paths(lattice)]
    found = hinge(lattice, cost, 0.7)
    assert found.loss == pytest.approx(plain_hinge(paths, reference, 0.7), abs=1e-6)


@pytest.mark.parametrize(
    ("settings", "on_lattices"),
    [
        ({"features": FIRST_PASS}, False),
        ({"features": ["posterior", "lm", "junction"], "lm": {}, "beam": 1000}, False),
        ({"features": ["previous", "lm", "junction", "segment", "states"], "lm": {}}, True),
    ],
)
def test_the_gradient_of_a_minibatch(settings, on_lattices):
    cascade = miniature({"features": ["bias"]}, settings)
    level = cascade.levels["level2"]

    def load(frames):
        reference = np.array(random_reference(np.random.default_rng(frames), frames, 3))
        lattice = every_segment(frames) if on_lattices else None
        return Example(cascade.frames(random_features(frames)), reference, [], lattice)

    def total_loss():
        still = torch.optim.SGD(level.parameters(), 0.0)
        return 2 * train_epoch(level, Examples([9, 12], load, 1), still)[0]

    assert total_loss() > 0
    gradients = [weight.grad.clone() for weight in level.parameters()]
    for weight, gradient in zip(level.parameters(), gradients, strict=True):
        step, losses = 1e-3 * torch.randn_like(weight), []
        for move in (1, -2):
            weight.data += move * step
            losses.append(total_loss())
        weight.data += step
        assert (losses[0] - losses[1]) / 2 == pytest.approx(
            (gradient * step).sum().item(), 0.02, 5e-5
        )
