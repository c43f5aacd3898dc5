"""Runs with no recipe, on data as users bring it."""

import numpy as np
import pytest

from cascade import CascadeError
from cascade.data.corpus import Corpus
from tests.experiments import NETWORK, ONE_LEVEL, cascade, results, stages_run, write_config


def test_a_kaldi_directory_alone_trains_on_mfccs_with_speakers_held_out(finished, tmp_path):
    train = finished[1] / "data/train"
    settings = ONE_LEVEL | {"data": {"train": str(train)}, "acoustics": {"kind": "mfcc"}}
    config, exp = write_config(tmp_path / "mine.yaml", settings), tmp_path / "exp"
    assert stages_run(cascade("run", config, "--exp", exp))[0] == "features"
    assert "test" not in results(exp)["systems"]["level1"]
    held_out = (exp / "decode/level1/dev/hyp.trn").read_text().splitlines()
    assert set(held_out) < set(cascade("decode", exp, train, "--format=trn").splitlines())


@pytest.mark.parametrize("named", [True, False])
def test_outside_posteriors_at_another_rate_stand_in_for_the_network(finished, tmp_path, named):
    corpus, random = Corpus(finished[1] / "features"), np.random.default_rng(0)
    names = corpus.labels.names
    (tmp_path / "post").mkdir()
    for key in (*corpus.ids("train"), *corpus.ids("dev")):
        start, end, label = corpus.segments(key).T
        truth = np.eye(len(names))[np.repeat(label, end - start)[::2]]
        logits = 6 * truth + random.normal(size=truth.shape)
        np.save(tmp_path / f"post/{key}.npy", logits[:, ::-1].astype(np.float32))
    data = {split: str(finished[1] / "data" / split) for split in ("train", "dev")}
    data |= {"posteriors": str(tmp_path / "post"), "posterior_frame_shift": 0.02}
    if named:
        data["posterior_labels"] = list(names[::-1])
    settings = ONE_LEVEL | {"data": data, "network": NETWORK | {"epochs": 25, "width": 48}}
    config, exp = write_config(tmp_path / "mine.yaml", settings), tmp_path / "exp"
    cascade("run", config, "--exp", exp)
    assert ("frame" in results(exp)["networks"]) != named
    assert results(exp)["systems"]["level1"]["dev"]["error_rate"] < 30
    key = corpus.ids("dev")[0]
    line = cascade("decode", exp, tmp_path / f"post/{key}.npy", "--format=trn")
    assert line in (exp / "decode/level1/dev/hyp.trn").read_text()
    if named:
        with pytest.raises(CascadeError, match="`hmm` has no use"):
            cascade("run", config, "--exp", exp, "--set", "hmm={}")


@pytest.mark.parametrize("criterion", ["log", "marginal"])
def test_fine_tuning_through_the_layer_lowers_its_loss(finished, tmp_path, criterion):
    tuning = {"criterion": criterion, "epochs": 2, "batch": 2, "step": 0.003, "max_length": 20}
    settings = ONE_LEVEL | {"data": {"train": str(finished[1] / "data/train")}, "fine_tune": tuning}
    cascade("run", write_config(tmp_path / "mine.yaml", settings), "--exp", tmp_path / "exp")
    first, second = results(tmp_path / "exp")["networks"]["frame"]["fine_tuning"]
    assert 0 < second["loss"] < first["loss"]
