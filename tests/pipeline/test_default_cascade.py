"""The default cascade, with one network under every head, on a little synthetic speech."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from cascade import CascadeError, ErrorCounts, Model, count_errors
from cascade.data.corpus import Corpus
from cascade.formats.archive import Archive
from cascade.formats.transcripts import read_transcripts
from cascade.model.loading import load_cascade
from cascade.pipeline.loading import load_experiment
from cascade.pipeline.outline import outline
from cascade.pipeline.plan import plan_experiment
from tests.experiments import cascade, results, stages_run, write_config

SMALL = {"planes": 4, "width": 32, "blocks": 1, "bottleneck": 24, "batch": 4, "chunk": 80}
SETTINGS = {
    "extends": "demo",
    "matched": False,
    "ctc": {"epochs": 2},
    "network": SMALL | {"epochs": 8, "segmental": {"hidden": 16}},
    "segment_network": None,
    "levels": {
        "level1": {"epochs": 0, "prune": {"density": 8, "train": None}},
        "level2": {"epochs": 1, "lm": {"order": 2}, "tune": False, "prune": {"strength": 0.9}},
        "level3": None,
    },
}


@pytest.fixture(scope="module")
def trained(finished, tmp_path_factory):
    root = tmp_path_factory.mktemp("default")
    config = write_config(
        root / "c.yaml", SETTINGS | {"corpus": str(finished[0].parent / "speech")}
    )
    cascade("run", config, "--exp", root / "exp", "--nj", 1)
    return config, root / "exp"


def test_the_segmental_head_learns_to_decode_alone(trained):
    model = load_cascade(trained[1])
    level = model.levels["level1"]
    assert level.names == ["segmental", "posterior", "length"]
    for family in level.families[1:]:
        torch.nn.init.zeros_(family.weight)
    corpus, wrong = Corpus(trained[1] / "features"), ErrorCounts()
    for key in corpus.ids("train"):
        frames = model.frames(model.front_end.inputs(corpus.features(key)))
        path = level.space(frames, None).best_path()
        wrong += count_errors(corpus.reference(key), model.labels.tokens(path.labels))
    assert wrong.rate < 50


def test_the_saved_model_decodes_as_the_run_did(trained):
    model, exp = Model(trained[1]), trained[1]
    said = read_transcripts(exp / "decode/level2/test/hyp.trn")
    for key, (audio,) in read_transcripts(exp / "data/test/wav.scp").items():
        assert model.decode(audio).tokens == said[key]


def test_the_ctc_baseline_is_reported_and_is_no_part_of_the_model(trained):
    found = results(trained[1])
    assert list(found["systems"]) == ["hybrid", "ctc", "level1", "level2"]
    assert found["systems"]["ctc"]["test"]["tokens"] == found["systems"]["level2"]["test"]["tokens"]
    first, second = found["networks"]["ctc"]["curve"]
    assert second["loss"] < first["loss"]
    assert (trained[1] / "decode/ctc/dev/hyp.trn").is_file()
    assert list(load_cascade(trained[1]).encoders) == ["network"]


def test_only_the_training_speech_is_distorted(trained, tmp_path):
    config, exp = trained[0], shutil.copytree(trained[1], tmp_path / "exp")
    output = cascade("run", config, "--exp", exp, "--set", "distort=null", "--stop-stage", 5)
    assert stages_run(output) == ["posteriors"]
    for name, same in {"frame": True, "bottleneck": True, "train/bottleneck": False}.items():
        hard, clean = (
            Archive(each / f"posteriors/{name}.arrays", "frame streams", 2)
            for each in (trained[1], exp)
        )
        stream = Path(name).name
        assert {np.array_equal(hard[key][stream], clean[key][stream]) for key in clean} == {same}


def test_a_network_goes_on_from_another_models(trained, tmp_path):
    config, exp = trained[0], shutil.copytree(trained[1], tmp_path / "exp")
    run = "run", config, "--exp", exp, "--stop-stage", 3, "--set", "network.epochs=1"
    run += "--set", f"network.start_from={trained[1] / 'model'}"
    cascade(*run, "--set", "network.learning_rate=1e-7")
    weights = (
        load_cascade(each / "network/model").encoders["network"].network.heads["frame"].weight
        for each in (trained[1], exp)
    )
    torch.testing.assert_close(*weights, atol=1e-4, rtol=0)
    with pytest.raises(CascadeError, match="no network of this kind and size"):
        cascade(*run, "--set", "network.width=16")


@pytest.mark.parametrize(
    ("setting", "encoders", "left_out"),
    [
        ("seed=1", ["network"], set()),
        ("fine_tune={}", ["network", "biphone"], set()),
        ("hmm={}", ["network", "biphone"], set()),
        ("biphone_network.epochs=2", ["network", "biphone"], {"segmental"}),
        ("network.segmental=null", ["network"], {"segmental"}),
    ],
)
def test_the_default_levels_read_what_the_networks_give(setting, encoders, left_out):
    config = load_experiment("demo", [setting]).config
    model = outline(config)
    assert list(model.encoders) == [*encoders, "segment"]
    assert (
        set(config.levels["level2"].feature_names) - set(model.levels["level2"].names) == left_out
    )


def test_without_the_biphone_heads_only_optional_features_are_left_out():
    settings = ["biphone_network=null", "segment_network.streams=[acoustics]"]
    model = outline(load_experiment("demo", settings).config)
    assert model.levels["level1"].names == ["posterior", "length"]
    with pytest.raises(CascadeError, match="no stream 'states'"):
        outline(load_experiment("demo", [*settings, "levels.level2.features=[states]"]).config)


def test_the_ctc_network_has_the_frame_networks_trunk_and_no_other_loss():
    experiment = load_experiment("demo", ["ctc={epochs: 3, augment: {warp: 0}}"])
    own, baseline = experiment.config.network, experiment.config.ctc_network
    differing = {key for key, value in own if getattr(baseline, key) != value}
    assert differing == {"epochs", "augment", "segmental", "ctc"}
    assert baseline.augment.tempo == own.augment.tempo
    (stage,) = (s for s in plan_experiment(experiment)[0].stages if s.name == "ctc_network")
    assert stage.reads == ["features"]
    with pytest.raises(CascadeError, match=r"ctc: .*did you mean 'epochs'"):
        plan_experiment(load_experiment("demo", ["ctc={epoch: 3}"]))


def test_an_earlier_runs_settings_gain_nothing_from_the_default():
    config = load_experiment(str(Path(__file__).parent / "data/experiment_v1/config.yaml")).config
    assert (config.network.segmental, config.network.precision) == (None, "single")
    assert config.distort is None
