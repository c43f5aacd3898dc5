"""A file of each stored format that no stored model or experiment holds. Never write one again."""

from pathlib import Path

import numpy as np
import pytest
import torch

from cascade import read_lattices
from cascade.data.own_outputs import OwnOutputs
from cascade.formats.textgrid import Tier
from cascade.model.loading import load_cascade
from cascade.training.checkpoints import Checkpoint
from tests.encoders.networks import convolved, noise
from tests.miniature import BANDS

DATA = Path(__file__).parent / "data"


def test_a_checkpoint():
    epoch, state = Checkpoint(DATA / "checkpoint_v1").load()
    assert (epoch, state["steps"]) == (3, {0: [1, "two", None]})
    assert state["weights"].equal(torch.arange(6.0).view(2, 3))


def test_the_record_of_what_align_wrote():
    record, grid = OwnOutputs(DATA / "outputs_v1"), Path("u1.TextGrid")
    assert record.has_file(DATA / "outputs_v1/phones.ctm")
    assert record.has_tier(grid, Tier("phones", 0.0, 0.25, [(0.0, 0.25, "a")]))
    assert not record.has_tier(grid, Tier("phones", 0.0, 0.25, [(0.0, 0.25, "b")]))


@pytest.mark.parametrize("version", [1, 2])
def test_lattices_as_text(version):
    path = DATA / f"lattices_v{version}.txt"
    assert path.read_text("utf-8").startswith(f"cascade-lattices {version}\n")
    archived = read_lattices(DATA.parents[1] / f"formats/data/lattices_v{version}.lat")
    for ours, wanted in zip(read_lattices(path), archived, strict=True):
        assert (ours.key, ours.phones) == (wanted.key, wanted.phones)
        assert ours.lattice.best_path().segments == wanted.lattice.best_path().segments


def test_a_model_with_a_pretrained_network():
    pytest.importorskip("onnxruntime", reason="the extra `onnx` is absent")
    model = load_cascade(DATA / "pretrained_v1")
    frames = model.frames(inputs := model.front_end.inputs(noise(30, BANDS, seed=1)))
    wanted = np.tanh(convolved(inputs.matrix("acoustics"), noise(3, BANDS, 1), 1))
    np.testing.assert_allclose(frames.matrix("out"), wanted, atol=1e-3)
