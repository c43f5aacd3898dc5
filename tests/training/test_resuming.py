"""Training that is stopped after an epoch goes on to the same bits."""

from contextlib import suppress

import numpy as np
import pytest
import torch

from cascade.networks.config import HmmConfig, NetworkConfig
from cascade.networks.frame import FrameNetwork
from cascade.networks.hmm import Hmm
from cascade.networks.streams import Frames
from cascade.papers.log_linear_hmm.convex import LogLinearHmm, train_log_linear
from cascade.training.baum_welch import train_gaussians
from cascade.training.checkpoints import Checkpoint
from cascade.training.examples import Example, Examples
from cascade.training.fitting import Run
from cascade.training.frame_network import train_frame_network
from cascade.training.trainer import train_level
from tests.enumeration import random_reference
from tests.miniature import (
    BANDS,
    LABELS,
    SMALL,
    every_segment,
    miniature,
    random_features,
    streams_of,
)


class Stopping(Checkpoint):
    def save(self, epoch, state):
        super().save(epoch, state)
        if epoch == 2:
            raise KeyboardInterrupt


def examples(cascade, on_lattices):
    def load(frames):
        rows = np.array(random_reference(np.random.default_rng(frames), frames, 3))
        lattice = every_segment(frames, lengths=(3, 4)) if on_lattices else None
        speech = streams_of(cascade, random_features(frames) / 30)
        return Example(speech, rows, LABELS.tokens(rows[:, 2]), lattice)

    return Examples([7, 9, 12], load)


def network(**settings):
    def trained(run):
        data = examples(miniature(), False)
        config = NetworkConfig(**SMALL | {"epochs": 4, "chunk": 4, "batch": 4} | settings)
        model = FrameNetwork(config, ["frame"], BANDS, 3, True)
        return train_frame_network(model, data, data, LABELS, True, run), model

    return trained


EVERY_HEAD = {"optimiser": "muon", "width": 16, "chunk": 12, "segmental": {"hidden": 4}, "ctc": 1}


def level(optimiser):
    def trained(run):
        family = {"kind": "hmm", "form": "log_linear" if optimiser == "gis" else "gaussian"}
        settings = {"optimiser": optimiser, "criterion": "log", "batch": 2, "tune": False}
        if optimiser not in ("ebw", "gis"):
            settings |= {"l2": 1, "l2_toward": "start"}
        cascade = miniature({"features": ["bias"]}, {"features": [family]} | settings, hmm={})
        last, data = cascade.levels["level2"], examples(cascade, True)
        return train_level(last, data, data, run), last

    return trained


@pytest.mark.parametrize(
    "train",
    [
        network(),
        network(**EVERY_HEAD),
        *map(level, ["adagrad", "adam", "rprop", "lbfgs", "ebw", "gis"]),
    ],
)
def test_a_resumed_run_equals_an_unbroken_one(train, tmp_path, caplog):
    whole, expected = train(Run())
    with suppress(KeyboardInterrupt):
        train(Run(checkpoint=Stopping(tmp_path)))
    caplog.set_level("INFO")
    resumed, found = train(Run(checkpoint=Checkpoint(tmp_path)))
    assert [text[:7] for text in caplog.messages[:3]] == ["resumin", "epoch 3", "epoch 4"]
    assert resumed.points == whole.points
    torch.testing.assert_close(found.state_dict(), expected.state_dict(), rtol=0, atol=0)


def three_phones(frames):
    speech = Frames(frames, lambda _: random_features(frames) / 30)
    return Example(speech, np.array([(0, 9, 0), (9, 20, 1), (20, frames, 2)]), [])


def test_resumed_em_equals_unbroken_em(tmp_path, caplog):
    def train(checkpoint):
        hmm = Hmm(HmmConfig(densities=3, passes=1), BANDS, 3, True)
        return train_gaussians(hmm, Examples([30, 31], three_phones), (), checkpoint), hmm

    whole, expected = train(Checkpoint())
    with suppress(KeyboardInterrupt):
        train(Stopping(tmp_path))
    caplog.set_level("INFO")
    resumed, found = train(Checkpoint(tmp_path))
    assert [text[:6] for text in caplog.messages[:2]] == ["resumi", "pass 3"]
    assert resumed == whole
    torch.testing.assert_close(found.state_dict(), expected.state_dict(), rtol=0, atol=0)


def test_convex_training_repeats_no_pass_however_often_it_is_stopped(tmp_path):
    config = HmmConfig(
        training="sentences", densities=1, transform=1, frame_steps=4, sentence_steps=3
    )
    saved = []

    class StoppingEachPass(Checkpoint):
        def save(self, epoch, state):
            super().save(epoch, state)
            assert self.name not in saved
            saved.append(self.name)
            raise KeyboardInterrupt

    def train(checkpoint):
        torch.manual_seed(0)
        hmm = LogLinearHmm(config, BANDS, 3, True)
        return train_log_linear(hmm, Examples([30, 31], three_phones), checkpoint), hmm

    (whole, expected), found = train(Checkpoint()), None
    while found is None:
        with suppress(KeyboardInterrupt):
            resumed, found = train(StoppingEachPass(tmp_path))
    assert len(saved) > len(whole) > 1
    assert resumed == whole
    torch.testing.assert_close(found.state_dict(), expected.state_dict(), rtol=0, atol=0)


def test_a_damaged_checkpoint_is_reported_and_passed_over(tmp_path, caplog):
    Checkpoint(tmp_path).save(3, {"weights": torch.ones(100)})
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert Checkpoint(tmp_path).load() == (0, None)
    assert "starts over" in caplog.text
