"""`cascade clean`, and the runs that come after it."""

import re
import shutil
from pathlib import Path

import pytest

from cascade import CascadeError, LatticeArchive
from cascade.pipeline.lock import owned
from tests.experiments import assert_same_outputs, cascade, stages_run


@pytest.fixture
def later(with_later_stages, tmp_path):
    return with_later_stages[0], shutil.copytree(with_later_stages[1], tmp_path / "exp")


def contents(folder):
    files = filter(Path.is_file, folder.rglob("*"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def restored(printed):
    return re.findall(r"^  restoring (.*)$", printed, re.MULTILINE)


def test_it_frees_what_it_says_and_all_comes_back_to_the_bit(later):
    config, exp = later
    before = contents(exp)
    planned = cascade("clean", exp, "--dry-run")
    assert contents(exp) == before
    assert cascade("clean", exp) == planned.replace("would free", "freed")
    gone = before.keys() - contents(exp).keys()
    kept = {"features/segments.arrays", "features/audio.arrays", "lattices/words/detections.arrays"}
    assert gone == {name for name in before if name.endswith((".arrays", ".lat"))} - kept
    assert planned.endswith(f" {sum(len(before[name]) for name in gone) / 1e6:.1f} MB\n")
    assert cascade("clean", exp) == "freed 0.0 MB\n"

    printed = cascade("run", config, "--exp", exp)
    assert stages_run(printed) == restored(printed) == []
    assert stages_run(cascade("run", config, "--exp", exp, "--restore")) == []
    assert contents(exp) == before


@pytest.mark.parametrize(
    ("stage", "needs"),
    [
        ("neural_lm", []),
        ("ctc", ["features: train, dev, test"]),
        (
            "lattices/level2",
            [
                "features: train, dev, test",
                "encoders/outside: train, dev, test",
                "posteriors: dev, test",
                "lattices/level1: dev, test",
            ],
        ),
        (
            "levels/learned",
            [
                "features: train, dev, test",
                "encoders/outside: train, dev, test",
                "posteriors: dev, test, train",
                "lattices/words: dev, test, train",
            ],
        ),
    ],
)
def test_a_stage_has_only_what_it_needs_made_again(later, with_later_stages, stage, needs):
    config, exp = later
    cascade("clean", exp)
    shutil.rmtree(exp / stage)
    printed = cascade("run", config, "--exp", exp)
    assert (stages_run(printed), restored(printed)) == ([stage], needs)
    again, first = (contents(each / stage) for each in (exp, with_later_stages[1]))
    assert again | {"stage.json": b""} == first | {"stage.json": b""}


def test_a_variants_files_go_and_come_back(copied, finished):
    config, exp = copied
    run = "run", config, "--exp", exp, "--set", "variants.short={levels.level2.lm.order: 3}"
    cascade(*run)
    before = contents(exp / "variants")
    assert "variants/short/lattices/level2" in cascade("clean", exp)
    assert stages_run(cascade(*run, "--restore")) == []
    assert contents(exp / "variants") == before
    assert_same_outputs(exp, finished[1])


def test_what_needs_a_removed_file_says_how_to_get_it_back(copied, tmp_path, caplog):
    _, exp = copied
    cascade("clean", exp)
    lattices, page = exp / "lattices/level1/dev.lat", tmp_path / "page.html"
    for command in (["lattice", "best", lattices], ["lattice", "show", exp, "-o", page]):
        with pytest.raises(CascadeError, match=r"dev\.lat: .* with --restore"):
            cascade(*command)
    with pytest.raises(CascadeError, match="--restore"):
        LatticeArchive(lattices)
    cascade("report", exp)
    assert "pages are left out; `cascade run --restore`" in caplog.text
    decoded = cascade("decode", exp, exp / "data/dev", "--format=trn", "--nj", 1)
    assert decoded == (exp / "decode/level3/dev/hyp.trn").read_text()


def test_a_users_files_and_what_links_lead_to_are_left_alone(copied, tmp_path):
    _, exp = copied
    outside = tmp_path / "outside"
    outside.mkdir()
    for name in ("lattices/level1", "posteriors/train", "lattices/level2/dev.lat"):
        (exp / name).symlink_to((exp / name).rename(outside / Path(name).name))
    copies = {
        "posteriors/frame.arrays": "posteriors/mine.arrays",
        "lattices/level3/dev.lat": "lattices/level3/mine.lat",
        "lattices/level3/test.lat": "lattices/mine/test.lat",
        "results.json": "lattices/level3/train.lat",
    }
    for source, target in copies.items():
        (exp / target).parent.mkdir(exist_ok=True)
        shutil.copyfile(exp / source, exp / target)
    before = contents(outside)
    cascade("clean", exp)
    assert contents(outside) == before
    assert all((exp / name).is_file() for name in (*copies.values(), "lattices/level2/dev.lat"))
    assert not any((exp / name).exists() for name in list(copies)[:3])


def test_nothing_goes_that_could_not_be_made_again(tmp_path, monkeypatch):
    exp = shutil.copytree(Path(__file__).parent / "data/experiment_v2", tmp_path / "exp")
    monkeypatch.chdir(exp)
    own = (exp / "own").rename(tmp_path / "own")
    before = contents(exp)
    assert "kept posteriors: own/dev, which the run read, is gone" in cascade("clean", ".")
    assert contents(exp) == before
    own.rename(exp / "own")
    cascade("clean", ".")
    assert (exp / "features/features.arrays").exists() and not list(exp.rglob("*.lat"))


def test_a_folder_that_is_no_experiment_or_is_in_use_is_refused(copied, tmp_path):
    _, exp = copied
    for folder in (tmp_path, exp / "model", tmp_path / "absent", exp / "results.json"):
        with pytest.raises(CascadeError, match="is not an experiment"):
            cascade("clean", folder)
    with owned(exp, ()), pytest.raises(CascadeError, match="another run is using this"):
        cascade("clean", exp)
    assert (exp / "features/features.arrays").exists()


def test_audio_that_has_moved_with_its_experiment_is_named(tmp_path, monkeypatch):
    exp = shutil.copytree(Path(__file__).parent / "data/experiment_v3", tmp_path / "exp")
    monkeypatch.chdir(exp)
    index = exp / "features/corpus.json"
    index.write_text(index.read_text().replace("own/train/", f"{tmp_path}/before/"))
    printed = cascade("clean", ".")
    assert "before/train0.flac, which the run read, is gone" in printed
    assert printed.endswith("freed 0.0 MB\n") and (exp / "posteriors/frame.arrays").exists()
    (exp / "features/features.arrays").unlink()
    with pytest.raises(CascadeError, match=r"before/train0\.flac has gone.*put it back"):
        cascade("run", "config.yaml", "--exp", ".", "--restore")
