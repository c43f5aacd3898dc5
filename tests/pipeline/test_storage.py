"""What an experiment keeps on disk, and what it makes as it is read."""

import shutil

import numpy as np

from cascade.data.corpus import Corpus
from cascade.model.loading import load_cascade
from cascade.parallel import Executor
from cascade.pipeline.loading import load_experiment
from cascade.pipeline.plan import plan_experiment
from cascade.pipeline.streams import Streams
from cascade.pipeline.workspace import Workspace
from tests.brief import briefly
from tests.experiments import cascade, stages_run


def test_streams_are_the_same_stored_or_not_and_close_to_the_networks_own(with_later_stages):
    config, exp, _ = with_later_stages
    corpus, model = Corpus(exp / "features"), load_cascade(exp)
    distortion = load_experiment(str(config)).config.distort
    folders = exp / "posteriors", exp / "encoders/outside"
    stored, made = (Streams(corpus, model, [folder], distortion) for folder in folders)
    for split in ("train", "dev"):
        key = corpus.ids(split)[0]
        for name in model.widths:
            values, exact = stored.for_steps(key)(name), made.for_encoders(key)(name)
            assert np.array_equal(values, made.for_steps(key)(name)), name
            error = np.abs(values - exact).mean() / exact.std()
            assert error < (0.01 if split == "train" else 0.001), name
    assert [path.name for path in (exp / "posteriors/train").iterdir()] == ["bottleneck.arrays"]


def test_training_streams_wait_until_a_level_learns_from_them(with_hmm, tmp_path):
    config, exp = with_hmm[0], shutil.copytree(with_hmm[1], tmp_path / "exp")
    assert not (exp / "posteriors/train").exists()
    learning = "--set", "levels.level1.epochs=1", "--stop-stage", 7
    printed = cascade("run", config, "--exp", exp, *learning)
    assert stages_run(printed) == ["levels/level1"] and "restoring posteriors: train" in printed


def test_stages_share_equal_files_but_not_with_the_outputs(with_later_stages):
    exp = with_later_stages[1]
    for name in ("model/words.arpa", "model/words.lexicon", "decode/dev/ref.ctm"):
        assert (exp / "levels/learned" / name).samefile(exp / "levels/neural" / name)
    outputs = [*exp.glob("model/*.*"), *exp.glob("decode/*/*/*")]
    assert {path.stat().st_nlink for path in outputs if path.is_file()} == {1}


def test_the_word_stage_needs_only_the_folders_that_it_declares(with_later_stages, tmp_path):
    config, exp, _ = with_later_stages
    (plan,) = plan_experiment(load_experiment(str(config)))
    stage = next(each for each in plan.stages if each.name == "lattices/words")
    declared = {*stage.reads, *stage.opens}
    assert "levels/level1" in declared - set(stage.reads)
    folders = {each.name: exp / each.name for each in plan.stages if each.name in declared}
    with briefly():
        stage.make(Workspace(plan.config, Executor(), folders=folders), tmp_path)
    assert (tmp_path / "dev.lat").read_bytes() == (exp / stage.name / "dev.lat").read_bytes()
