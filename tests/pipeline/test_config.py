import gzip
import re
from pathlib import Path

import pytest

from cascade import CascadeError
from cascade.features.catalogue import FAMILIES
from cascade.pipeline.loading import bundled, load_experiment, spelt_out
from cascade.pipeline.plan import plan_experiment
from tests.encoders.networks import save_speech_model
from tests.experiments import cascade

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("name", bundled())
def test_every_bundled_configuration_and_variant_holds_together(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("lattices", "baseline"):  # what an4_scarf rescores
        (tmp_path / "exp/sphinx" / folder).mkdir(parents=True)
        (tmp_path / "exp/sphinx" / folder / "u.stream").write_text("# baseline\n")
    if name.startswith("pretrained"):  # a folder of that name stands in for the hub
        save_speech_model(tmp_path / "facebook/wav2vec2-base-960h", num_hidden_layers=6)
    data = ["data.train=somewhere", *["data.posteriors=elsewhere"] * name.startswith("ctc")]
    for plan in plan_experiment(load_experiment(name, data)):
        made = []
        for stage in (stage for stage in plan.stages if stage.needed):
            assert set(stage.reads) <= set(made)
            made.append(stage.name)
        assert "levels/level1" in made


@pytest.mark.parametrize(
    ("settings", "rate"),
    [
        (["levels.level1.step=0.5"], 0.5),
        (["levels.level1.step=0.5", "levels.level1.learning_rate=0.7"], 0.7),
        (["levels.level1.learning_rate=0.7", "levels.level1={step: 0.5}"], 0.5),
    ],
)
def test_step_is_another_name_of_learning_rate_and_the_last_setting_wins(settings, rate):
    assert load_experiment("demo", settings).config.levels["level1"].learning_rate == rate


def test_an_optimisers_options_are_taken_where_the_first_release_had_them():
    def options(*settings):
        config = load_experiment("an4_loglinear", [f"levels.level2.{s}" for s in settings]).config
        return config.levels["level2"].optimiser_options

    assert options("i_smoothing=5") == options("optimiser_options.i_smoothing=5")
    assert options("i_smoothing=5") == {"i_smoothing": 5}
    assert options("optimiser_options.i_smoothing=5", "i_smoothing=50") is None


def test_an_empty_extends_is_the_default(tmp_path):
    (tmp_path / "mine.yaml").write_text("extends:\nrecipe: an4\n")
    assert load_experiment(str(tmp_path / "mine.yaml")).config == load_experiment("an4").config


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("netwrok.epochs=3", "unknown key 'netwrok'; did you mean 'network'"),
        ("levels.level2.stpe=1", "levels.level2: unknown key 'stpe'; did you mean 'step'"),
        ("levels.levle2.step=1", "did you mean 'level2'"),
        ("network.epochs=many", "network.epochs: got 'many'"),
        ("max_length=0", "max_length: got 0"),
        ("levels.level2.features=[previuos]", "did you mean 'previous'"),
        ("levels.level2.features=[{kind: bias, ordre: 2}]", "did you mean 'order'"),
        ("levels.level2.features=[{kind: average, stream: farme}]", "did you mean 'frame'"),
        ("levels.level2.features=['absent.py:Mine']", "absent.py: No such file"),
        ("levels.level1.features=[previous]", "move it to a later level"),
        ("levels.level2.lm=null", "needs a model"),
        ("levels.level2.lm.arpa=absent.arpa", "absent.arpa: there is no such file"),
        ("variants.mine={levels.level2.stpe: 1}", "variant 'mine'.*did you mean 'step'"),
        ("variants={../up: {}}", "variants"),
        ("recipe_options.split=paper", "recipe_options: unknown key 'split'"),
        ("recipe=tmit", "did you mean 'timit'"),
        ("levels.level2.optimiser=adamm", "did you mean 'adam'"),
        ("levels.level2.optimiser_options.beta=1", "unknown key 'beta'"),
        ("levels.level2={step: 1, learning_rate: 2}", "keep one of them"),
        ("levels.level2.beam=5", "levels.level2: lattices are searched exactly"),
        ("levels.level1.cost=edit", "needs a lattice"),
        ("levels.level1.lm={order: 2}", "only in a beam search"),
        ("levels.level1={lm: {order: 2}, beam: 5}", "cannot be pruned"),
        ("levels.level2.classify=true", "must stand alone"),
        ("encoders.more=hmm", "there is a stream 'frame' already"),
        ("encoders.more=hmn", "did you mean 'hmm'"),
        ("seed", "write key=value"),
    ],
)
def test_a_bad_setting_is_refused_before_any_work(setting, message, tmp_path):
    with pytest.raises(CascadeError, match=message):
        cascade("run", "--set", setting, "--exp", tmp_path / "exp")
    assert not (tmp_path / "exp").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("extends: demo\nnetwork:\n  widht: 3\n", r"mine.yaml:3: .*did you mean 'width'"),
        ("extends: demo\nseed: 1\nseed: 2\n", "mine.yaml:3: 'seed' is set twice"),
        ("extends: demo\nseed: [1\n", "mine.yaml:3: "),
        ("extends: dmeo\n", "mine.yaml:1: .*did you mean 'demo'"),
        ("extends: mine.yaml\n", "extends itself"),
        ("seed: &a [*a]\n", "nests without end"),
        ("seed: !!python/object/apply:os.getcwd []\n", "mine.yaml:1: "),
        ("- seed\n", "not a mapping"),
        ("seed: 1\n", "set data.train"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(text, message, tmp_path):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(CascadeError, match=message):
        load_experiment(str(tmp_path / "mine.yaml"))


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        lambda text: text.replace("  ", "\t").replace(": ", ":\t").encode(),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_a_file_reads_however_it_was_saved(saved, tmp_path):
    (tmp_path / "mine.yaml").write_bytes(saved("extends: demo\nnetwork:\n  step: 1e-3\n"))
    expected = load_experiment("demo", ["network.step=0.001"]).config
    assert load_experiment(str(tmp_path / "mine.yaml")).config == expected


def test_the_manual_names_every_family():
    named = re.findall(r"`(\w+)`", (DOCS / "features.md").read_text())
    assert set(FAMILIES) <= set(named)


@pytest.mark.parametrize("name", bundled())
def test_the_settings_that_a_run_writes_load_as_the_same(name, tmp_path):
    _, config, variants = load_experiment(name, ["recipe=timit"])
    (tmp_path / "config.yaml").write_text(spelt_out(config))
    _, again, varied_again = load_experiment(str(tmp_path / "config.yaml"))
    assert again == config and varied_again == variants
    assert list(again.every_level) == list(config.every_level)
