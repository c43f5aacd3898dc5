"""What an experiment leaves, and which stages a change redoes."""

import os
import re
import shutil
from pathlib import Path

import pytest

from cascade import CascadeError
from cascade.formats.lattice_archive import LatticeArchive
from tests.experiments import cascade, results, stages_run, write_config

LAST_LEVEL = ["levels/level3", "lattices/level3"]


def test_the_results_agree_with_the_files_and_the_model_learns(finished):
    _, exp, printed = finished
    found = results(exp)
    assert list(found["systems"]) == ["hybrid", "level1", "level2", "level3"]
    assert found["final"] == "level3"
    for name, system in found["systems"].items():
        for split in ("dev", "test"):
            folder, entry = exp / "decode" / name / split, system[split]
            scored = cascade("score", folder / "ref.trn", folder / "hyp.trn", "--json")
            assert re.search(rf'"errors": {entry["errors"]}\b', scored)
            assert re.search(rf"{name} +{split} +{entry['error_rate']:.2f} ", printed)
            assert entry.get("oracle_error_rate", 0) <= entry["error_rate"] < 80
    assert 6 < found["systems"]["level1"]["dev"]["density"] <= 8
    assert len(LatticeArchive(exp / "lattices/level1/train.lat")) > 0


def test_a_moved_experiment_is_reused_untouched(copied):
    config, exp = copied
    before = (exp / "model/model.json").stat().st_mtime_ns, results(exp)
    os.utime(exp / "data/train/phones.ctm")
    assert stages_run(cascade("run", config, "--exp", exp)) == []
    assert ((exp / "model/model.json").stat().st_mtime_ns, results(exp)) == before


@pytest.mark.parametrize(
    ("change", "redone"),
    [
        (["--set", "levels.level3.step=0.1"], LAST_LEVEL),
        (["--set", "levels.level3.prune.strength=0.95"], ["lattices/level3"]),
        (["--stage", 12], LAST_LEVEL),
        (["--set", "levels.level1.prune.density=5", "--stop-stage", 8], ["lattices/level1"]),
    ],
)
def test_a_change_redoes_its_stage_and_later_ones_only(copied, change, redone):
    config, exp = copied
    assert stages_run(cascade("run", config, "--exp", exp, *change)) == redone


def test_a_changed_input_redoes_the_stage_that_read_it(copied):
    config, exp = copied
    arpa = shutil.copy(exp / "model/level2.arpa", exp.parent / "mine.arpa")
    run = ["run", config, "--exp", exp, "--set", f"levels.level3.lm.arpa={arpa}"]
    assert stages_run(cascade(*run)) == LAST_LEVEL
    assert stages_run(cascade(*run)) == []
    arpa.write_text(re.sub(r"(?m)^-\d", "-7", arpa.read_text(), count=3))
    assert stages_run(cascade(*run)) == LAST_LEVEL


def test_variants_and_a_grid_share_earlier_stages(copied):
    config, exp = copied
    settings = {
        "extends": str(config),
        "variants": {"two_levels": {"levels.level3": None}, "same": {"seed": 0}},
        "grid": {"levels.level3.lm.order": [1, 2]},
    }
    before = results(exp)["systems"]
    printed = cascade("run", write_config(exp.parent / "grid.yaml", settings), "--exp", exp)
    assert stages_run(printed) == [f"levels/level3 of level3.lm.order={n}" for n in (1, 2)]
    systems = results(exp)["systems"]
    assert systems["two_levels"]["test"]["errors"] == systems["level2"]["test"]["errors"]
    assert systems["hybrid"] == before["hybrid"]
    assert systems["level3.lm.order=1"]["settings"] == {"levels.level3.lm.order": 1}
    assert (exp / "decode/level3.lm.order=2/test/hyp.trn").is_file()


def test_the_feature_in_the_manual_trains_and_decodes_only_when_trusted(copied, monkeypatch):
    config, exp = copied
    monkeypatch.chdir(exp.parent)
    manual = (Path(__file__).parents[2] / "docs/features.md").read_text()
    for name, text in re.findall(r"```\w+\n# (movement\.\w+)\n(.*?)```", manual, re.DOTALL):
        Path(name).write_text(text.replace("extends: demo", f"extends: {config}"))
    printed = cascade("run", "movement.yaml", "--exp", exp, "--set", "levels.level2.tune=false")
    assert stages_run(printed)[0] == "levels/level2"
    assert "Movement" in results(exp)["systems"]["level2"]["features"]
    Path("movement.py").unlink()
    with pytest.raises(CascadeError, match="--trust-code"):
        cascade("decode", exp / "model", exp / "data/dev")
    decoded = cascade("decode", exp / "model", exp / "data/dev", "--format=trn", "--trust-code")
    assert decoded == (exp / "decode/level3/dev/hyp.trn").read_text()


def test_beam_search_learns_alone_and_composed_and_reports_its_hit_rate(copied):
    config, exp = copied
    composed = {"margin": 1, "lm": {"order": 2}, "features": ["posterior", "lm", "junction"]}
    settings = {
        "extends": str(config),
        "levels": {"level1": {"beam": 2}, "level2": None, "level3": None},
        "variants": {"composed": {"levels.level1": composed}},
    }
    assert "hit %" in cascade("run", write_config(exp.parent / "beam.yaml", settings), "--exp", exp)
    systems = results(exp)["systems"]
    assert 0 <= systems["level1"]["dev"]["hit_rate"] < 100
    assert systems["composed"]["curve"][1]["loss"] > 0
    assert {path.name for path in (exp / "decode").iterdir()} == {"hybrid", "level1", "composed"}


def test_skipping_a_stage_that_has_not_run_is_refused(finished, tmp_path):
    with pytest.raises(CascadeError, match="needs stage 1: data, but it has not run"):
        cascade("run", finished[0], "--exp", tmp_path, "--stage", 3)


def test_a_users_own_folder_is_not_taken_over(finished, tmp_path):
    (tmp_path / "data").mkdir()
    with pytest.raises(CascadeError, match="would be replaced"):
        cascade("run", finished[0], "--exp", tmp_path)


def test_a_level_that_has_learned_nothing_is_not_pruned(copied):
    config, exp = copied
    with pytest.raises(CascadeError, match="scores nearly every path alike"):
        cascade("run", config, "--exp", exp, "--set", "levels.level1={features: [bias], epochs: 0}")
