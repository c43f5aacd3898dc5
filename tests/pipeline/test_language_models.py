"""The stage of a language model, built in or the manual's example as it stands."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from cascade import CascadeError, Lattice
from cascade.data.corpus import Corpus
from cascade.formats.transcripts import read_transcripts
from cascade.model.loading import load_cascade
from tests.experiments import cascade, results, stages_run, write_config

TINY_LM = {"kind": "neural_lm", "embedding": 4, "width": 4, "epochs": 1}


@pytest.fixture
def run(with_hmm, tmp_path, monkeypatch):
    """Runs a copy of an experiment, `exp`, with a language model of these settings."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(with_hmm[1], "exp")

    def run(settings, *flags, **sections):
        config = {"extends": str(with_hmm[0]), "encoders": {"text": settings}} | sections
        path = write_config(tmp_path / "lm.yaml", config)
        return stages_run(cascade("run", path, "--exp", "exp", "--nj", 1, *flags))

    return run


def summary():
    stamp = json.loads(Path("exp/encoders/text/stage.json").read_text())
    return stamp["summary"]["encoders"]["text"]


def scores(words, **trust):
    nodes = np.arange(len(words))
    model = load_cascade("exp", **trust).encoders["encoders/text"]
    return model.lattice_log_probs(Lattice(nodes, nodes + 1, nodes, 0.0 * nodes), words)


def test_the_transcripts_are_the_default_text_and_no_speech_is_read(run, monkeypatch):
    for method in ("features", "audio"):
        monkeypatch.delattr(Corpus, method)
    assert run(TINY_LM, "--stop-stage", 4) == ["encoders/text"]
    said = sum(map(len, read_transcripts("exp/data/train/text").values()))
    assert summary()["training_words"] + summary()["held_out_words"] == said


def test_the_stage_follows_its_text_which_the_model_does_not_need(run):
    text, settings = Path("text.txt"), TINY_LM | {"text": "text.txt"}
    with pytest.raises(CascadeError, match=r"text\.txt: there is no such file"):
        run(settings)
    text.write_text("One, two.\n" * 9)
    assert "encoders/text" in run(settings, "--stop-stage", 4)
    assert run(settings, "--stop-stage", 4) == []
    text.write_text("One, two, THREE.\n" * 9)
    assert "encoders/text" in run(settings)
    assert results(Path("exp"))["encoders"]["text"]["vocabulary"] == 3
    text.unlink()
    known, unknown, _ = scores(["three", "four", None])
    assert known > -3 and unknown < -10


def test_the_lexicon_decides_how_the_text_is_split(run):
    Path("text.txt").write_text("X-ray\n" * 9)
    for entry, size in (("ray", 2), ("x-ray", 1)):
        Path("lexicon").write_text(f"{entry} a\n")
        run(TINY_LM | {"text": "text.txt"}, "--stop-stage", 4, words={"lexicon": "lexicon"})
        assert summary()["vocabulary"] == size


def test_the_manuals_model(run):
    manual = (Path(__file__).parents[2] / "docs/language-models.md").read_text()
    Path("recency.py").write_text(re.search(r"# recency.py\n(.*?)```", manual, re.DOTALL)[1])
    Path("text.txt").write_text("A b\n" * 1000)
    run({"kind": "recency.py:Recency", "text": "text.txt", "memory": 2})
    Path("recency.py").unlink()
    prior = 100 * 1000.01 / (3000 + 0.01 * 2**16)
    expected = [prior / 100, (1 + prior) / 101, 1, prior / 102, (1 + prior) / 102, prior / 102]
    given = scores(["a", "A", None, "b", "a", None], trust_code=True)
    np.testing.assert_allclose(np.exp(given), expected, rtol=1e-4)
