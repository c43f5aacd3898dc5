"""Unknown words, letters and later lexicons from end to end, on synthetic speech."""

import shutil
import unicodedata
from pathlib import Path

import pytest
from cascade.recipes.demo.language import lexicon

from cascade import CascadeError
from cascade.data.corpus import Corpus
from cascade.formats.ctm import read_ctm
from cascade.formats.lexicon import format_lexicon, read_lexicon
from cascade.formats.transcripts import format_text, read_transcripts
from tests.experiments import HMM, cascade, results, stages_run, write_config

ENTRIES = {word: [tuple(phones)] for word, phones in lexicon().items()}
SETTINGS = HMM | {"flat_start": {"hmm": {"passes": 5, "densities": 1}}}


def without_times(experiment, root, change=lambda split, texts: texts):
    for split in ("train", "dev"):
        folder = shutil.copytree(experiment / "data" / split, root / split)
        (folder / "phones.ctm").unlink()
        (folder / "text").write_text(format_text(change(split, read_transcripts(folder / "text"))))
    return {split: str(root / split) for split in ("train", "dev")}


def first_words(experiment, split):
    return next(iter(read_transcripts(experiment / "data" / split / "text").items()))


def rows_of(path, key):
    return [row for row in read_ctm(path) if row.utterance == key]


@pytest.fixture(scope="module")
def guessed(finished, tmp_path_factory):
    """A run whose lexicon lacks a word of train, and whose dev has words that train does not."""
    root, lacking = tmp_path_factory.mktemp("guessed"), first_words(finished[1], "train")[1][0]

    def typed(split, texts):
        key, words = next(iter(texts.items()))
        if split == "train":
            return texts | {key: [f"\u201c{words[0].title()},", "\u2014", *words[1:]]}
        return texts | {key: [words[0] + words[1], "42", "[cough]", *words[3:]]}

    accented = {"a": unicodedata.normalize("NFD", "\u00e1"), "i": "i1"}
    entries = {
        word: [[accented.get(phone, phone) for phone in way] for way in ways]
        for word, ways in ENTRIES.items()
    }
    (root / "whole").write_text(format_lexicon(entries))
    (root / "lexicon").write_text(format_lexicon({w: entries[w] for w in entries if w != lacking}))
    data = without_times(finished[1], root, typed) | {"lexicon": str(root / "lexicon")}
    settings = SETTINGS | {"data": data, "labels": {"map": {"i1": "i"}}, "words": {"lm_weight": 2}}
    cascade("run", write_config(root / "run.yaml", settings), "--exp", root / "exp", "--nj", 1)
    return root, lacking


def test_a_run_uses_every_utterance_and_lists_its_guesses(guessed, finished):
    root, lacking = guessed
    corpus, (key, said) = Corpus(root / "exp/features"), first_words(finished[1], "dev")
    assert sorted(corpus.ids("train")) == sorted(read_transcripts(root / "train/text"))
    guesses = read_lexicon(root / "exp/features/guesses.dict")
    assert guesses.keys() == {lacking, said[0] + said[1], "42", "[cough]"}
    assert guesses["42"] == [("spn",)] and corpus.reference(key).count("spn") == 2
    assert corpus.lexicon[lacking] == guesses[lacking]


def test_what_only_dev_says_is_no_label_and_no_word_but_is_scored(guessed, finished):
    root, lacking = guessed
    key, said = first_words(finished[1], "dev")
    assert "spn" not in Corpus(root / "exp/features").labels.names
    assert read_lexicon(root / "exp/model/words.lexicon").keys() == {*ENTRIES, lacking}
    reference = read_transcripts(root / "exp/decode/words1/dev/ref.trn")[key]
    assert reference == [said[0] + said[1], "42", *said[3:]]


def test_corrected_guesses_are_passed_back_but_never_from_where_they_would_be_lost(
    guessed, tmp_path
):
    root, lacking = guessed
    exp = shutil.copytree(root / "exp", tmp_path / "exp")
    listed, run = exp / "features/guesses.dict", ["run", root / "run.yaml", "--exp", exp]
    listed.write_text(f"{lacking} s i1 s\n42 m u\n")
    with pytest.raises(CascadeError, match="which this run would replace; copy it"):
        cascade(*run, f"--set=data.lexicon=[{root}/lexicon, {listed}]")
    corrected = shutil.copy(listed, tmp_path / "corrected")
    cascade(*run, f"--set=data.lexicon=[{root}/lexicon, {corrected}]", "--stop-stage", 2)
    assert Corpus(exp / "features").lexicon[lacking] == [("s", "i", "s")]
    assert not read_lexicon(listed).keys() & {lacking, "42"}


def test_validate_notes_the_same_words_or_refuses_them(guessed):
    root, lacking = guessed
    check = ["validate", root / "train", "--config", root / "run.yaml"]
    assert f"are guessed: 1, such as {lacking}" in cascade(*check)
    with pytest.raises(CascadeError, match="1 problem"):
        cascade(*check, "--set", "data.unknown_words=refuse")


def test_a_later_lexicon_goes_through_the_training_label_rules(guessed, tmp_path):
    root, _ = guessed
    align = ["align", root / "exp", root / "train", "--unknown-words=refuse", "-o", tmp_path]
    cascade(*align, "--lexicon", root / "whole")
    assert {"\u00e1", "i"} <= {row.token for row in read_ctm(tmp_path / "phones.ctm")}
    decode = ["decode", root / "exp", root / "dev"]
    assert cascade(*decode, "--lexicon", root / "lexicon") == cascade(
        *decode, "--lexicon", as_trained(root, tmp_path)
    )


def as_trained(root, folder):
    stored = read_lexicon(root / "exp/model/lexicon.txt")
    entries = {word: stored[word] for word in read_lexicon(root / "lexicon")}
    (folder / "as_trained").write_text(format_lexicon(entries))
    return folder / "as_trained"


def test_align_marks_unknown_speech_and_keeps_the_other_words_in_place(with_hmm, tmp_path):
    exp = with_hmm[1]
    key, said = first_words(exp, "dev")
    audio = shutil.copy(read_transcripts(exp / "data/dev/wav.scp")[key][0], tmp_path / "u.wav")
    (tmp_path / "lexicon").write_text(format_lexicon(ENTRIES))
    align = ["align", exp, audio, "--lexicon", tmp_path / "lexicon", "-o", tmp_path / "out"]
    found = []
    for words in (said, [said[0], "1984", *said[2:]]):
        (tmp_path / "u.txt").write_text(" ".join(words))
        cascade(*align)
        found.append(rows_of(tmp_path / "out/words.ctm", "u"))
        assert [row.token for row in found[-1]] == words
    assert [row.start for row in found[1][2:]] == pytest.approx(
        [row.start for row in found[0][2:]], abs=0.1
    )
    (stretch,) = (row for row in rows_of(tmp_path / "out/phones.ctm", "u") if row.token == "spn")
    assert stretch[2:4] == found[1][1][2:4]

    # A list that the user has corrected is kept, and takes effect once it is passed.
    listed = tmp_path / "out/guesses.dict"
    listed.write_text(corrected := f"1984 {' '.join(ENTRIES[said[1]][0])}\n")
    cascade(*align)
    assert listed.read_text() == corrected and (tmp_path / "out/guesses.aligned.dict").is_file()
    cascade(*align, "--lexicon", listed)
    assert [row[2:] for row in rows_of(tmp_path / "out/words.ctm", "u")][1][:2] == found[0][1][2:4]


def test_with_no_lexicon_letters_are_the_units_in_training_and_in_align(finished, tmp_path, caplog):
    settings = SETTINGS | {"data": without_times(finished[1], tmp_path)}
    run = ["run", write_config(tmp_path / "run.yaml", settings), "--exp", tmp_path / "exp"]
    cascade(*run)
    assert "letters serve as units" in caplog.text
    corpus, (key, said) = Corpus(tmp_path / "exp/features"), first_words(finished[1], "dev")
    assert corpus.reference(key) == list("".join(said))
    assert results(tmp_path / "exp")["systems"]["level1"]["dev"]["error_rate"] < 70
    (tmp_path / "text").write_text(f"{key} {''.join(said).upper()}!\n")
    audio = read_transcripts(tmp_path / "dev/wav.scp")[key][0]
    cascade("align", tmp_path / "exp", audio, "--text", tmp_path / "text", "-o", tmp_path / "out")
    letters = [row.token for row in read_ctm(tmp_path / "out/phones.ctm") if row.token != "sil"]
    assert letters == list("".join(said))
    changed = cascade(*run, "--set", "flat_start.hmm.passes=2", "--stop-stage", 2)
    assert stages_run(changed) == ["features"]


def test_numbers_are_read_out_in_training_and_by_the_stored_model(finished, tmp_path):
    key, said = first_words(finished[1], "train")

    def typed(split, texts):
        return texts | ({key: ["50%,", *said[2:]]} if split == "train" else {})

    entries = ENTRIES | {"fifty": ENTRIES[said[0]], "percent": ENTRIES[said[1]]}
    (tmp_path / "lexicon").write_text(format_lexicon(entries))
    data = without_times(finished[1], tmp_path, typed)
    data |= {"lexicon": str(tmp_path / "lexicon"), "numbers": "english", "unknown_words": "refuse"}
    config = write_config(tmp_path / "run.yaml", SETTINGS | {"data": data})
    cascade("run", config, "--exp", tmp_path / "exp", "--nj", 1)
    spelt = [phone for word in said for phone in ENTRIES[word][0]]
    assert Corpus(tmp_path / "exp/features").reference(key) == spelt
    audio = read_transcripts(tmp_path / "train/wav.scp")[key][0]
    out, text = tmp_path / "out", tmp_path / "train/text"
    cascade("align", tmp_path / "exp", audio, "--text", text, "-o", out)
    assert [row.token for row in read_ctm(out / "words.ctm")] == ["50%", *said[2:]]
    assert [row.token for row in read_ctm(out / "phones.ctm") if row.token != "sil"] == spelt


def test_a_given_pronunciation_model_goes_through_the_training_label_rules(guessed, tmp_path):
    root, _ = guessed
    cascade("g2p", "train", root / "whole", tmp_path / "g2p")
    audio = shutil.copy(next(iter(read_transcripts(root / "dev/wav.scp").values()))[0], tmp_path)
    Path(audio).with_suffix(".lab").write_text("tatishi")
    cascade("align", root / "exp", audio, "--g2p", tmp_path / "g2p", "-o", tmp_path / "out")
    guess = read_lexicon(tmp_path / "out/guesses.dict")["tatishi"][0]
    assert " ".join(guess) == "t \u00e1 t i sh i"


def few_recordings(experiment, folder, change):
    """Four recordings with .lab files, which `change` makes from their transcripts."""
    folder.mkdir()
    audio = read_transcripts(experiment / "data/train/wav.scp")
    for key, words in list(read_transcripts(experiment / "data/train/text").items())[:4]:
        shutil.copy(audio[key][0], folder / f"{key}.wav")
        (folder / f"{key}.lab").write_text(change(" ".join(words)))
    return str(folder)


def test_the_label_rules_may_leave_a_word_no_phones(finished, tmp_path):
    (tmp_path / "lexicon").write_text(format_lexicon(ENTRIES | {"uh": [("q",)]}))
    train = few_recordings(finished[1], tmp_path / "train", "uh {} 42 tatata".format)
    settings = SETTINGS | {"labels": {"map": {"q": None, "spn": None}}, "words": {"lm_weight": 2}}
    settings["data"] = {"train": train, "lexicon": str(tmp_path / "lexicon")}
    cascade("run", write_config(tmp_path / "run.yaml", settings), "--exp", tmp_path / "exp")
    assert read_lexicon(tmp_path / "exp/features/guesses.dict")["42"] == [("spn",)]
    (reference,) = read_transcripts(tmp_path / "exp/decode/words1/dev/ref.trn").values()
    assert "uh" not in reference
    cascade("align", tmp_path / "exp", train, "-o", tmp_path / "out")
    assert [row.token for row in read_ctm(tmp_path / "out/phones.ctm")].count("spn") == 4


def test_letters_stay_the_units_if_no_training_word_has_any(finished, tmp_path):
    train = few_recordings(finished[1], tmp_path / "train", lambda text: "1, 2!")
    config = write_config(tmp_path / "run.yaml", SETTINGS | {"data": {"train": train}})
    cascade("run", config, "--exp", tmp_path / "exp")
    cascade("align", tmp_path / "exp", train, "-o", tmp_path / "out")
    assert [row.token for row in read_ctm(tmp_path / "out/words.ctm")] == ["1", "2"] * 4
