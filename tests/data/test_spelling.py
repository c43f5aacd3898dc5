# ruff: noqa: RUF001
import pickle

import numpy as np
import pytest

from cascade import CascadeError, SegmentSpace
from cascade.data.config import DataConfig, LabelConfig
from cascade.data.labels import LabelRules
from cascade.data.spelling import Speller
from cascade.data.unknown_words import complete, read_speller
from cascade.data.utterance import Utterance
from cascade.formats.lexicon import read_lexicon
from cascade.graphs.pronunciation import Pronunciation
from cascade.graphs.transcript import forced_path
from cascade.text.g2p import train_g2p, write_g2p
from cascade.text.guesses import write_guesses
from cascade.text.letters import Letters

RULES = LabelRules(LabelConfig(map={"a1": "a", "a0": "a"}))
LEXICON = {"at": [("a1", "t")], "to": [("t", "o")], "tat": [("t", "a0", "t")], "o'": [("o",)]}
LABELS = RULES.label_set(["sil", "a", "t", "o"])


@pytest.fixture
def speller():
    return Speller(LEXICON, RULES, "lexicon")


def aligned(speller, words, frames, labels=LABELS):
    """Each frame's word, or -1 for a pause, where the frames clearly have these labels."""
    scores = np.where(np.array(frames.split())[:, None] == np.array(labels.names), 0.0, -20)
    transcript = speller.transcript(words, labels)
    path = forced_path(SegmentSpace(scores[:, None]), transcript)
    return transcript.word[path.edges].tolist()


def test_raw_words_are_still_looked_up(speller):
    assert speller.entry("“AT,”") == "at"
    assert speller.pronunciations("at—to") == [("a", "t", "t", "o")]
    assert speller.pronunciations("—") == [()]
    assert speller.pronunciations("at-zoo") == []


def test_phones_are_not_taken_for_punctuation():
    speller = Speller(None, RULES, "")
    assert speller.tokens(["a:", "?\xa0@"]) == ["a:", "?", "@"]
    assert speller.completed([["a:"]]) == (speller, {})


def test_refusing_lists_only_the_words_that_are_unknown(speller):
    words = ("O’", "at\xa0!", "at-zoo", "--", "zoo,", "[a", "cough]")
    with pytest.raises(CascadeError, match=r"lacks 2 .* add zoo \(2×, in u\), \[a_cough\] \(1×"):
        speller.require_words([Utterance("u", "s", "text", words=words)])


def test_unknown_words_are_guessed_listed_and_corrected(speller, tmp_path):
    transcripts = [["Tot,", "42", "at"], ["tot", "[a", "cough]", "TOT", "42", "да"]]
    completed, guesses = speller.completed(transcripts)
    assert list(guesses) == ["tot", "42", "[a_cough]", "да"]
    assert completed.pronunciations("TOT") == [("t", "o", "t")]
    assert [completed.is_unknown_speech(word) for word in guesses] == [False, True, True, True]
    assert speller.pronunciations("tot") == []
    assert pickle.loads(pickle.dumps(completed)).completed(transcripts)[1] == {}

    write_guesses(tmp_path / "guesses", guesses)
    assert read_lexicon(tmp_path / "guesses") == guesses
    text = (tmp_path / "guesses").read_text("utf-8").replace("42\t1.0\tspn", "42 a1 t o")
    (tmp_path / "guesses").write_text(text, "utf-8")
    corrected = completed.merged(read_lexicon(tmp_path / "guesses"))
    assert corrected.pronunciations("42") == [("a", "t", "o")]


def test_spn_is_added_only_if_needed_and_in_the_lexicons_case(speller):
    completed, _ = speller.completed([["tot"]])
    assert completed.phones(completed.lexicon) == {"a", "t", "o"}
    assert speller.merged({"<UNK>": [("SPN",)]}).completed([["7"]])[1] == {"7": [("SPN",)]}
    assert Speller({"7": [("s",)]}, None, "").completed([["so"]])[1] == {"so": [("spn",)]}


def test_a_given_model_is_read_only_if_needed_and_goes_through_the_rules(speller, tmp_path, caplog):
    assert speller.completed([["at", "42"]], tmp_path / "absent")[1] == {"42": [("spn",)]}
    write_g2p(tmp_path / "g2p", train_g2p({"ab": [("a1", "b")]}))
    assert speller.completed([["ba"]], tmp_path / "g2p")[1] == {"ba": [("b", "a")]}
    assert speller.completed([["ba"]], tmp_path / "g2p", LABELS)[1] == {"ba": [("spn",)]}
    assert "need phones that the model lacks (b)" in caplog.text


def test_a_later_lexicon_goes_through_the_rules_and_overrides():
    stored = Speller({"été": [("t",)], "to": [("t", "o")]}, None, "model")
    merged = stored.merged({"e\u0301te\u0301": [("a1", "o\u0303")]}, RULES)
    assert merged.lexicon == {"été": [("a", "õ")], "to": [("t", "o")]}


def test_letters_serve_as_units():
    speller, _ = Speller({}, RULES, "letters").completed([["Tao,", "to", "2"]])
    assert speller.lexicon == {"tao": [("t", "a", "o")], "to": [("t", "o")], "2": [("spn",)]}
    _, guesses = speller.completed([["OAT", "cat"]], Letters(), LABELS)
    assert guesses == {"cat": [("spn",)], "oat": [("o", "a", "t")]}


@pytest.mark.parametrize("guessed", [False, True])
def test_unknown_speech_is_one_stretch_in_a_model_without_its_label(speller, guessed):
    words = ["at", "42", "to"]
    speller = speller.completed([words])[0] if guessed else speller
    found = aligned(speller, words, "a t sil o a a sil t a sil sil t o")
    assert found == [0, 0, -1, 1, 1, 1, 1, 1, 1, -1, -1, 2, 2]


def test_unknown_speech_takes_its_label_where_there_is_one(speller):
    labels = RULES.label_set([*LABELS.names, "spn"])
    assert set(speller.transcript(["42"], labels).unambiguous().label) == {0, 4}
    assert aligned(speller, ["42", "to"], "spn spn spn t o", labels) == [0, 0, 0, 1, 1]


@pytest.mark.parametrize("likelier", ["a0", "o"])
def test_probabilities_reach_the_graph_through_the_rules(likelier):
    ways = [
        Pronunciation([phone], 0.9 if phone == likelier else 0.1) for phone in ("a1", "a0", "o")
    ]
    transcript = Speller({"a": ways}, RULES, "").transcript(["A"], LABELS)
    path = forced_path(SegmentSpace(np.zeros((1, 1, 4))), transcript)
    assert LABELS.names[path.labels[0]] == likelier[0]


@pytest.mark.parametrize(("target", "way"), [("sil", ("sil",)), (None, ())])
def test_unknown_speech_is_listed_as_such_whatever_it_is_mapped_to(target, way):
    speller = Speller(LEXICON, LabelRules(LabelConfig(map={"spn": target})), "")
    said = [Utterance("u", "s", "text", words=("42",))]
    completed = complete(speller, said, DataConfig())
    assert completed.unspelt() == ["42"] and completed.speller.pronunciations("42") == [way]
    assert complete(speller, said, DataConfig(), LABELS).speller.is_unknown_speech("42")


def test_with_letters_only_what_they_cannot_spell_is_refused():
    data = DataConfig(transcripts="letters", unknown_words="refuse")
    speller = read_speller(data, RULES)
    assert complete(speller, [Utterance("u", "s", "", words=("to",))], data).guesses
    with pytest.raises(CascadeError, match=r"lacks 1 of the words; add 42 \(1×, in u\)"):
        complete(speller, [Utterance("u", "s", "", words=("to", "42"))], data)


def test_a_transcript_of_punctuation_alone_is_reported(speller, caplog):
    texts = {"a": ("at!",), "b": ("???", "—"), "c": (), "d": ("[?]",)}
    complete(speller, [Utterance(k, "s", "", words=w) for k, w in texts.items()], DataConfig())
    assert "aligned as a pause: 1, such as b;" in caplog.text
