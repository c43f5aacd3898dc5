"""An experiment folder of each released format, trained on made-up data. Never write it again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from cascade import LatticeArchive
from cascade.data.corpus import Corpus
from cascade.model.loading import load_cascade
from cascade.pipeline.loading import load_experiment
from cascade.pipeline.streams import Streams
from tests.experiments import cascade, results, stages_run


@pytest.fixture(params=["experiment_v1", "experiment_v2"])
def stored(request, tmp_path, monkeypatch):
    folder = shutil.copytree(Path(__file__).parent / "data" / request.param, tmp_path / "exp")
    monkeypatch.chdir(folder)
    return folder


def test_its_stages_are_reused_and_can_be_built_on(stored):
    before = results(stored)["systems"]
    assert stages_run(cascade("run", "config.yaml", "--exp", ".")) == []
    assert results(stored)["systems"] == before
    further = cascade("run", "config.yaml", "--exp", ".", "--set", "levels.level2.epochs=1")
    assert stages_run(further) == ["lattices/level1", "levels/level2", "lattices/level2"]


def test_it_decodes_and_is_shown_and_reported_on(stored):
    decoded = cascade("decode", ".", "own/dev", "--format=trn")
    assert decoded == (stored / "decode/level2/dev/hyp.trn").read_text()
    cascade("lattice", "show", ".", "--utterance", "dev0", "-o", "page.html")
    assert "level1" in (stored / "page.html").read_text()
    cascade("report", ".", "--worst", 0)
    rate = results(stored)["systems"]["level2"]["dev"]["error_rate"]
    assert f"{rate:.1f}" in (stored / "report/report.md").read_text()


def test_a_change_in_its_first_new_run_redoes_only_what_reads_it(stored):
    printed = cascade("run", "config.yaml", "--exp", ".", "--set", "max_length=7")
    levels = [f"{kind}/level{n}" for n in (1, 2) for kind in ("levels", "lattices")]
    assert stages_run(printed) == levels
    run = ["run", "config.yaml", "--exp", ".", "--set", "biphone_network={epochs: 1, width: 4}"]
    assert stages_run(cascade(*run)) == ["biphone", "posteriors"]


def test_it_is_cleaned_and_restored_without_a_stage_being_redone(stored):
    before = LatticeArchive("lattices/level2/dev.lat")["dev0"].best_path()
    cascade("clean", ".")
    assert not list(stored.glob("posteriors/*.arrays"))
    assert stages_run(cascade("run", "config.yaml", "--exp", ".", "--restore")) == []
    after = LatticeArchive("lattices/level2/dev.lat")["dev0"].best_path()
    assert (after.segments, after.score) == (before.segments, pytest.approx(before.score, 0.01))


@pytest.mark.parametrize("stored", ["experiment_v3"], indirect=True)
def test_narrow_features_and_streams_detections_and_a_ctc_network_are_read(stored):
    """Its corpus and its training streams are of version 2, and it has words and `ctc`."""
    run, before = ("run", "config.yaml", "--exp", "."), results(stored)["systems"]
    assert stages_run(cascade(*run)) == []
    corpus, model = Corpus("features"), load_cascade(".")
    distortion = load_experiment("config.yaml").config.distort
    kept, made = (Streams(corpus, model, at, distortion) for at in ([stored / "posteriors"], []))
    for name in ("bottleneck", "frame"):
        wanted = made.for_encoders("train0")(name)
        np.testing.assert_allclose(kept.for_steps("train0")(name), wanted, atol=0.2)
    for stage in ("levels/words1", "ctc"):
        shutil.rmtree(stored / stage)
    assert stages_run(cascade(*run)) == ["levels/words1", "ctc"]
    for system in ("words1", "ctc"):
        assert (
            results(stored)["systems"][system]["dev"]["errors"] == before[system]["dev"]["errors"]
        )
