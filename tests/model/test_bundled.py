"""The name `english`, and the model that it stands for."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import torch

from cascade import CascadeError, Model, count_errors
from cascade.formats.lexicon import read_lexicon
from cascade.model import folder
from cascade.model.folder import BUNDLED_ENGLISH, find_model
from cascade.model.loading import load_cascade
from cascade.pipeline.lock import owned
from cascade.text import cmudict
from tests.conftest import SHARED
from tests.experiments import cascade

DATA = Path(__file__).parent / "data"
SPEAKER = SHARED / "corpora/timit-sample/dr3-falk0"


@pytest.fixture(autouse=True)
def empty_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def small_bundle(monkeypatch):
    monkeypatch.setattr(folder, "BUNDLED_ENGLISH", DATA / "phones_v2")
    return DATA / "phones_v2"


@pytest.fixture(scope="module")
def bundle():
    pytest.importorskip("pocketsphinx")
    return BUNDLED_ENGLISH


@pytest.fixture
def speech():
    """Ten sentences of a speaker whom the model has not heard, with their transcripts."""
    if not SPEAKER.is_dir():
        pytest.skip("the corpora in ../shared are absent")
    return {file: file.with_suffix(".txt").read_text() for file in sorted(SPEAKER.glob("*.flac"))}


@pytest.mark.parametrize("place", ["english", "english/model"])
def test_a_users_model_or_experiment_of_that_name_wins(small_bundle, place):
    assert find_model("english") == small_bundle
    shutil.copytree(DATA / "words_v2", place)
    assert find_model("english") == Path(place)


def test_a_folder_of_recordings_of_that_name_does_not(small_bundle):
    Path("english").mkdir()
    shutil.copy(DATA / "adapted.flac", "english")
    assert cascade("decode", "english", "english", "--nj", 1).startswith("adapted")


def test_an_unfinished_experiment_or_a_broken_model_is_not_passed_over(small_bundle):
    with owned(Path("english"), []), pytest.raises(CascadeError, match="there is no model"):
        find_model("english")
    shutil.rmtree("english")
    shutil.copytree(small_bundle, "english", ignore=shutil.ignore_patterns("model.json"))
    with pytest.raises(CascadeError, match="there is no model"):
        find_model("english")


def test_only_the_bare_name_counts_and_a_wrong_one_is_told_of_it(small_bundle):
    for name in ("exp/english", "englsh"):
        with pytest.raises(CascadeError, match=f"{name}: .*`english` for the bundled"):
            find_model(name)


def test_an_installation_without_it_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "BUNDLED_ENGLISH", tmp_path / "absent")
    with pytest.raises(CascadeError, match="lacks the bundled model; reinstall"):
        Model("english")


def test_it_is_compact_small_and_runs_no_code_of_its_own(bundle):
    index = json.loads((bundle / "model.json").read_text())
    assert index["compact"] and not any(name.endswith(".py") for name in index["sha256"])
    assert sum(file.stat().st_size for file in bundle.iterdir()) <= 25_000_000


def test_without_the_dictionarys_package_there_is_one_error(bundle, monkeypatch):
    monkeypatch.setattr(cmudict, "find_spec", lambda name: None)
    with pytest.raises(CascadeError, match="pip install 'pocketsphinx"):
        cascade("decode", "english", DATA / "adapted.flac")


def test_it_recognises_most_words_of_a_new_speaker(bundle, speech):
    model, said = Model("english"), " ".join(speech.values()).split()
    heard = [word for file in speech for word in model.decode(file).tokens]
    assert count_errors(said, heard).errors < len(said) / 2


def test_it_puts_words_where_people_did(bundle, speech):
    file, text = next(iter(speech.items()))
    words = [each for each in Model("english", phones=True).align(file, text).words if each.text]
    rows = [line.split() for line in file.with_suffix(".wrd").read_text().splitlines()]
    assert [word.text for word in words] == [word for _, _, word in rows]
    errors = [abs(word.start - int(row[0]) / 16000) for word, row in zip(words, rows, strict=True)]
    assert sum(errors) / len(errors) < 0.04


def test_align_guesses_new_words_and_reads_numbers(bundle):
    shutil.copy(DATA / "adapted.flac", "one.flac")
    Path("one.lab").write_text("Fee, pleetroo 2!")
    cascade("align", "english", "one.flac", "--numbers", "english", "--nj", 1, "--check", 0)
    assert list(read_lexicon("aligned/guesses.dict")) == ["pleetroo"]
    assert " spn " not in Path("aligned/phones.ctm").read_text()
    assert Path("aligned/one.TextGrid").is_file()


def test_a_network_can_start_from_it(bundle):
    model = load_cascade("english", phones=True)
    trained = model.encoders["network"]
    options = trained.options.model_dump() | {"start_from": "english"}
    new = replace(model, encoders={}, steps={}).with_encoder("network", "frame_network", options)
    network = new.encoders["network"]
    assert network._input_files() == [bundle / "weights.safetensors"]
    network._copy_weights(network.options.start_from)
    torch.testing.assert_close(network.state_dict(), trained.state_dict())
