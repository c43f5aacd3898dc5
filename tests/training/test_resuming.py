"""Training that is stopped after an epoch goes on to the same bits."""

from contextlib import suppress

import numpy as np
import pytest
import torch

from cascade.training.checkpoints import Checkpoint
from cascade.training.examples import Example, Examples
from cascade.training.fitting import Run
from cascade.training.frame_network import train_frame_network
from cascade.training.trainer import train_level
from tests.enumeration import random_reference
from tests.miniature import LABELS, every_segment, miniature, random_features


class Stopping(Checkpoint):
    def save(self, epoch, state):
        super().save(epoch, state)
        if epoch == 2:
            raise KeyboardInterrupt


def examples(cascade, on_lattices):
    def load(frames):
        rows = np.array(random_reference(np.random.default_rng(frames), frames, 3))
        lattice = every_segment(frames, lengths=(3, 4)) if on_lattices else None
        speech = cascade.frames(random_features(frames) / 30)
        return Example(speech, rows, LABELS.tokens(rows[:, 2]), lattice)

    return Examples([7, 9, 12], load)


def network(run):
    cascade = miniature()
    trained, data = cascade.frame_network, examples(cascade, False)
    trained.config = trained.config.model_copy(update={"epochs": 4, "chunk": 4, "batch": 4})
    return train_frame_network(trained, data, data, 3, True, run), trained


def level(optimiser):
    def trained(run):
        family = {"kind": "hmm", "form": "log_linear" if optimiser == "gis" else "gaussian"}
        settings = {"optimiser": optimiser, "criterion": "log", "batch": 2, "tune": False}
        if optimiser not in ("ebw", "gis"):
            settings |= {"l2": 1, "l2_toward": "start"}
        cascade = miniature({"features": ["bias"]}, {"features": [family]} | settings, hmm={})
        last, data = cascade.levels["level2"], examples(cascade, True)
        return train_level(last, data, data, run, on_lattices=True), last

    return trained


@pytest.mark.parametrize(
    "train", [network, *map(level, ["adagrad", "adam", "rprop", "lbfgs", "ebw", "gis"])]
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


def test_a_damaged_checkpoint_is_reported_and_passed_over(tmp_path, caplog):
    Checkpoint(tmp_path).save(3, {"weights": torch.ones(100)})
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert Checkpoint(tmp_path).load() == (0, None)
    assert "starts over" in caplog.text
