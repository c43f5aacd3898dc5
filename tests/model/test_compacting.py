"""The compact form of a model, with a few entries in place of CMUdict."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch

from cascade import CascadeError, Model, estimate_ngram, write_arpa
from cascade.formats.arpa import read_arpa
from cascade.formats.lexicon import read_lexicon
from cascade.formats.ngram_archive import write_ngram_archive
from cascade.model.compacting import write_compact
from cascade.model.loading import load_cascade
from cascade.model.storage import save_cascade
from cascade.text import cmudict
from tests.experiments import cascade

DATA = Path(__file__).parent / "data"
STORED = json.loads((DATA / "word_cascade.json").read_text())
DICTIONARY = "a a\nab a b\nab(2) b\nbaa b a a\n"  # the model has `bab` too, and never saw `baa`
LIMIT = 1 << 20


@pytest.fixture
def dictionary(tmp_path, monkeypatch):
    (tmp_path / "dictionary").write_text(DICTIONARY)
    monkeypatch.setattr(cmudict, "find_cmudict", lambda: tmp_path / "dictionary")
    return tmp_path / "dictionary"


@pytest.fixture
def source(dictionary, tmp_path):
    """The stored word cascade, with a lexicon to align by."""
    model = load_cascade(DATA / "word_cascade_v2")
    lexicon = read_lexicon(dictionary) | {"bab": [("b", "a", "b")]}
    save_cascade(replace(model, spelling=model.spelling._replace(lexicon=lexicon)), tmp_path / "m")
    return tmp_path / "m"


@pytest.fixture
def compact(source, tmp_path):
    write_compact(source, tmp_path / "compact", LIMIT)
    return tmp_path / "compact"


def assert_decodes_as_stored(folder):
    found = Model(folder).decode_features(STORED["features"])
    assert found.tokens == STORED["tokens"]
    assert list(map(list, found.phones)) == STORED["phones"]
    assert found.score == pytest.approx(STORED["score"], 1e-3)


def test_it_decodes_as_its_source_and_holds_nothing_of_the_dictionary(compact, source):
    assert_decodes_as_stored(compact)
    for name in ("lexicon.txt", "words.lexicon"):
        assert (compact / name).read_text() == "bab b a b\n"
    assert '"ab"' not in (compact / "model.json").read_text()
    assert load_cascade(compact).spelling.lexicon == load_cascade(source).spelling.lexicon


def test_a_stored_one_decodes_as_it_did(dictionary):
    """Never write it again."""
    assert_decodes_as_stored(DATA / "compact_v3")


def test_words_that_the_text_lacked_are_dropped_and_the_others_keep_their_scores(source, tmp_path):
    model, names = load_cascade(source), ["a", "ab", "baa", "bab"]
    lm = model.words.lm = estimate_ngram([["a", "bab"], ["ab", "a", "a"]], 2, names)
    save_cascade(model, source)
    write_compact(source, tmp_path / "compact", LIMIT)
    kept = load_cascade(tmp_path / "compact").words.lm
    assert "baa" in lm and "baa" not in kept
    sentence = ["bab", "ab", "a", "bab"]
    np.testing.assert_allclose(kept.log_probs(sentence), lm.log_probs(sentence), rtol=1e-3)


def test_large_weights_are_halved_and_no_folder_of_its_maker_is_named(source, tmp_path):
    torch.manual_seed(0)
    model = load_cascade(source)
    options = {"planes": 2, "width": 96, "blocks": 1, "start_from": "/home/someone/model"}
    model = replace(model, encoders={}, steps={}).with_encoder("network", "frame_network", options)
    save_cascade(model, source)
    write_compact(source, compact := tmp_path / "compact", LIMIT)
    sizes = [(folder / "weights.safetensors").stat().st_size for folder in (source, compact)]
    assert sizes[1] < 0.6 * sizes[0]
    loaded = load_cascade(compact).encoders["network"].state_dict()
    torch.testing.assert_close(loaded, model.encoders["network"].state_dict(), rtol=1e-3, atol=1e-7)
    assert "someone" not in (compact / "model.json").read_text()


def test_it_still_decodes_when_every_matrix_is_halved(source, tmp_path, monkeypatch):
    monkeypatch.setattr("cascade.model.compacting._LEAST_HALVED", 1)
    write_compact(source, tmp_path / "compact", LIMIT)
    assert_decodes_as_stored(tmp_path / "compact")


def test_a_later_dictionary_may_lack_words_and_have_others(compact, dictionary):
    dictionary.write_text(";;; a comment\na a # another\n\nbb b b\nc c\n")
    model = load_cascade(compact)
    assert model.words.labels.names == ("<sil>", "a", "ab", "bab")
    assert ("a", "b") in model.words.speller.pronunciations("ab")
    assert model.spelling.lexicon["bb"] == [("b", "b")]


def test_a_dictionarys_other_phones_go_through_the_label_rules(source, dictionary, tmp_path):
    model = load_cascade(source)
    spelling = model.spelling._replace(label_rules={"map": {"a1": "a"}})
    save_cascade(replace(model, spelling=spelling), source)
    dictionary.write_text("a a1\na(2) a\nab a1 b\nab(2) b\nbaa b a1 a\n")
    write_compact(source, tmp_path / "compact", LIMIT)
    assert load_cascade(tmp_path / "compact").spelling.lexicon == spelling.lexicon


def test_another_ngram_may_use_the_whole_dictionary(compact, tmp_path):
    write_arpa(tmp_path / "other.arpa", estimate_ngram([["BAA", "A", "ABA"]], 2))
    assert Model(compact, lm=tmp_path / "other.arpa").labels == ("<sil>", "a", "aba", "baa")


def test_aligning_guesses_without_training_and_so_does_a_saved_copy(compact, tmp_path, monkeypatch):
    monkeypatch.setattr("cascade.data.spelling.train_g2p", None)
    save_cascade(load_cascade(compact), tmp_path / "copy")
    soundfile.write(tmp_path / "one.wav", np.random.default_rng(0).uniform(-0.1, 0.1, 2400), 8000)
    (tmp_path / "one.lab").write_text("baa aba")
    for model in (compact, tmp_path / "copy"):
        output = tmp_path / f"aligned_{model.name}"
        cascade("align", model, tmp_path / "one.wav", "-o", output, "--nj", 1, "--check", 0)
        assert read_lexicon(output / "guesses.dict")["aba"][0] == ("a", "b", "a")


def test_a_failure_leaves_the_earlier_bundle_and_other_folders_alone(source, compact, dictionary):
    with pytest.raises(CascadeError, match="past the limit"):
        write_compact(source, compact, 1000)
    with pytest.raises(CascadeError, match="is no compact model"):
        write_compact(source, source, LIMIT)
    with pytest.raises(CascadeError, match="compact already"):
        write_compact(compact, compact, LIMIT)
    assert_decodes_as_stored(compact)
    dictionary.write_text("A a\n")
    with pytest.raises(CascadeError, match="most of this differs"):
        write_compact(source, compact, LIMIT)


def test_a_missing_dictionary_names_its_package(monkeypatch):
    monkeypatch.setattr(cmudict, "find_spec", lambda name: None)
    with pytest.raises(CascadeError, match="pip install 'pocketsphinx"):
        Model(DATA / "compact_v3")


def test_the_quick_reader_agrees_with_the_general_one():
    pytest.importorskip("pocketsphinx")
    assert cmudict.read_cmudict() == read_lexicon(cmudict.find_cmudict())


@pytest.mark.parametrize("order", [1, 2, 4])
def test_an_ngram_archive_holds_the_same_ngrams(tmp_path, order):
    text = np.random.default_rng(0).choice(list("abcdef"), (30, 6)).tolist()
    write_ngram_archive(tmp_path / "lm", lm := estimate_ngram(text, order))
    stored = read_arpa(tmp_path / "lm")
    assert stored.vocabulary == lm.vocabulary
    for ours, wanted in zip(stored.ngrams(), lm.ngrams(), strict=True):
        np.testing.assert_array_equal(ours.words, wanted.words)
        np.testing.assert_allclose(ours[1:], wanted[1:], rtol=1e-3)
