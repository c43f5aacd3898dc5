import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import cascade
from cascade.model.decoding import decode
from cascade.model.loading import Swaps, load_cascade
from cascade.model.storage import save_cascade
from tests.miniature import FIRST_PASS, miniature, random_features

LEVELS = (
    {"features": FIRST_PASS},
    {"features": ["previous", "lm", "junction", "segment", "states"], "lm": {}},
    {
        "features": ["previous", "lm", "neighbours", {"kind": "bias", "order": 3}],
        "lm": {"order": 4},
    },
)


@pytest.fixture
def folder(tmp_path):
    save_cascade(miniature(*LEVELS), tmp_path / "model")
    return tmp_path / "model"


def test_a_saved_cascade_decodes_as_it_did(folder):
    features = random_features(50)
    model = miniature(*LEVELS)
    before = decode(model, model.front_end.inputs(features))
    after = cascade.Model(folder).decode_features(features)
    assert after.segments == before.segments
    assert after.score == pytest.approx(before.score, abs=1e-2)


def test_a_lattice_explains_its_scores_and_holds_the_best_path(folder):
    found = cascade.Model(folder).decode_features(random_features(50), lattice=True)
    shares = [v for name, v in found.lattice.attributes.items() if name.startswith("feature:")]
    assert len(shares) == 4
    np.testing.assert_allclose(sum(shares), found.lattice.score, atol=1e-3)
    assert found.lattice.best_path().score == pytest.approx(found.score, abs=1e-3)


@pytest.mark.parametrize("name", ["model.json", "weights.safetensors", "level2.arpa"])
def test_a_truncated_file_is_named(folder, name):
    (folder / name).write_bytes((folder / name).read_bytes()[:-20])
    with pytest.raises(cascade.CascadeError, match=f"{name} is .*corrupt"):
        cascade.Model(folder)


def test_a_later_format_is_refused(folder):
    index = json.loads((folder / "model.json").read_text())
    (folder / "model.json").write_text(json.dumps(index | {"version": 99}))
    with pytest.raises(cascade.CascadeError, match=r"version 99.*upgrade"):
        cascade.Model(folder)


@pytest.mark.parametrize(
    ("features", "cause"),
    [(np.zeros((5, 3)), "shape"), (np.zeros((0, 8)), "shape"), (np.full((5, 8), np.nan), "NaN")],
)
def test_bad_features_are_refused(folder, features, cause):
    with pytest.raises(cascade.CascadeError, match=cause):
        cascade.Model(folder).decode_features(features)


def test_integer_samples_decode_like_floats(folder):
    samples = np.random.default_rng(0).integers(-9000, 9000, 4000).astype(np.int16)
    model = cascade.Model(folder)
    assert model.decode(samples, 8000) == model.decode(samples / 32768, 8000)


@pytest.mark.parametrize("name", ["phones_v1", "words_v1", "phones_v2", "words_v2"])
def test_a_model_of_each_released_format_decodes_as_it_did(name):
    """Between them these have random weights for every kind of part. Never write them again."""
    data = Path(__file__).parent / "data"
    stored = json.loads((data / "decodes.json").read_text())
    found = cascade.Model(data / name).decode_features(stored["features"])
    expected = stored[f"{name.partition('_')[0]}_v1"]  # each version holds the same two models
    assert found.tokens == expected["tokens"]
    assert found.score == pytest.approx(expected["score"], 1e-3)


@pytest.mark.parametrize("name", ["word_cascade_v2", "word_cascade_v4"])
def test_a_stored_word_cascade_decodes_as_it_did(name):
    """It has the first-pass search, phone features and a neural model. Never write it again."""
    data = Path(__file__).parent / "data"
    stored = json.loads((data / "word_cascade.json").read_text())
    found = cascade.Model(data / name).decode_features(stored["features"])
    assert found.tokens == stored["tokens"]
    assert list(map(list, found.phones)) == stored["phones"]
    assert found.score == pytest.approx(stored["score"], 1e-3)
    assert found.confidences == pytest.approx(stored["confidences"], abs=0.01)


def test_a_compiled_ngram_is_copied_from_a_user_and_linked_between_models(tmp_path):
    stored = Path(__file__).parent / "data/word_cascade_v4"
    (tmp_path / "own").write_bytes((stored / "words.trie").read_bytes())
    save_cascade(load_cascade(stored, swaps=Swaps(lm=tmp_path / "own")), tmp_path / "first")
    save_cascade(load_cascade(tmp_path / "first"), tmp_path / "second")
    file = tmp_path / "second/words.trie"
    assert file.samefile(tmp_path / "first/words.trie") and not file.samefile(tmp_path / "own")
    file.write_bytes(file.read_bytes()[:-1] + b"\1")
    with pytest.raises(cascade.CascadeError, match=r"words\.trie: .*truncated or corrupt"):
        load_cascade(tmp_path / "second")


@pytest.mark.parametrize("name", ["words_v1", "words_v2", "word_cascade_v2"])
def test_stopping_at_phones_builds_nothing_for_words(name, monkeypatch):
    folder = Path(__file__).parent / "data" / name
    whole, features = load_cascade(folder).without_words(), random_features(50)
    monkeypatch.delattr("cascade.model.loading.StoredModel._add_words")
    model = load_cascade(folder, phones=True)
    assert list(model.steps) == list(whole.steps) and "neural_lm" not in model.encoders
    inputs = model.front_end.inputs(features)
    assert decode(model, inputs) == decode(whole, inputs)


@pytest.mark.parametrize("name", ["words.arpa", "words.lexicon"])
def test_a_file_for_words_is_checked_only_if_it_is_read_but_must_be_there(name, tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "data/words_v2", tmp_path / "model")
    (folder / name).write_bytes((folder / name).read_bytes() + b"\n")
    assert load_cascade(folder, phones=True).levels
    with pytest.raises(cascade.CascadeError, match=f"{name} is .*corrupt"):
        load_cascade(folder)
    (folder / name).unlink()
    with pytest.raises(cascade.CascadeError, match=f"{name} is missing"):
        load_cascade(folder, phones=True)
