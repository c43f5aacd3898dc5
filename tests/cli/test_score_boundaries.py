import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from cascade.cli.score import command
from cascade.errors import CascadeError
from cascade.evaluation.phone_sets import built_in_classes
from cascade.formats.textgrid import format_textgrid

REFERENCE = {
    "words": [(0.1, 0.3, "See,"), (0.4, 0.6, "me")],
    "phones": [(0.1, 0.2, "S"), (0.2, 0.3, "IY1"), (0.4, 0.5, "M"), (0.5, 0.6, "IY0")],
}
FOUND = {
    "words": [(0.11, 0.3, "see"), (0.34, 0.6, "me")],
    "phones": [
        *((0, 0.11, "sil"), (0.11, 0.22, "s_B"), (0.22, 0.3, "iy_E")),
        *((0.3, 0.34, "sp"), (0.34, 0.475, "m"), (0.475, 0.6, "ih")),
    ],
}
# The last phone is not paired, and the others are off by 10, 20; 20, 0; and -60, -25 ms.
PHONES = {
    "tokens": 4, "paired": 3, "boundaries": 6, "mean_ms": 22.5, "median_ms": 20, "bias_ms": -5.83,
    "median_bias_ms": 5, "within_10": 33.33, "within_20": 66.67, "within_25": 83.33,
    "within_50": 83.33,
}  # fmt: skip


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text if isinstance(text, str) else format_textgrid(text, 1), "utf-8")
    return path


def ctm(tier, key="u"):
    return "".join(f"{key} 1 {start} {end - start:.4f} {text}\n" for start, end, text in tier)


def run(*arguments):
    return CliRunner().invoke(command, ["--boundaries", *arguments], catch_exceptions=False).stdout


def score(*arguments):
    return json.loads(run(*arguments, "--json"))


def by_class(result):
    return {(r["before"], r["after"]): r["bias_ms"] for r in result["phones"]["by_class"]}


def test_the_figures_are_those_worked_out_by_hand():
    files = write("a.TextGrid", REFERENCE), write("b.TextGrid", FOUND)
    result = score(*files)
    assert PHONES.items() <= result["phones"].items()
    assert (result["words"]["mean_ms"], result["words"]["bias_ms"]) == (17.5, -12.5)
    assert by_class(result) == {
        ("fricative", "vowel"): 20,
        ("pause", "fricative"): 10,
        ("vowel", "pause"): 0,
        ("pause", "nasal"): -60,
        ("nasal", "vowel"): -25,
    }
    rows = [" ".join(line.split()) for line in run(*files).splitlines()]
    assert "phones 6 22.5 20.0 -5.8 33.3 66.7 83.3 83.3" in rows
    assert "fricative > vowel 2 20.0 20.0 +20.0 0.0 100.0 100.0 100.0" in rows


def test_folders_of_any_kind_are_paired_by_name(caplog):
    write("ref/speaker/U.textgrid", REFERENCE), write("ref/v.TextGrid", REFERENCE)
    write("ref/v.lab", "see me"), write("ref/phones.ctm", "passed over")
    write("hyp/phones.ctm", ctm(FOUND["phones"]) + ctm(FOUND["phones"], "w"))
    write("hyp/other.ctm", ctm(FOUND["words"]))
    result = score("ref", "hyp")
    assert PHONES.items() <= result["phones"].items() and result["words"]["paired"] == 2
    assert (result["recordings"], result["only_in_ref"], result["only_in_hyp"]) == (1, ["v"], ["w"])
    assert "only ref has 1 recording" in caplog.text
    assert "words" not in score("ref", "hyp/phones.ctm")


def test_speakers_who_overlap_are_compared_apart():
    def dialogue(early):
        return {"A - phones": [(0.1 - early, 0.2, "a")], "B - phones": [(0.09, 0.2, "b")]}

    result = score(write("a.TextGrid", dialogue(0)), write("b.TextGrid", dialogue(0.04)))
    assert (result["phones"]["paired"], result["phones"]["bias_ms"]) == (2, -10)


def test_one_textgrid_may_hold_both_sides():
    path = write("c/u.TextGrid", REFERENCE | {f"{name} (aligned)": FOUND[name] for name in FOUND})
    assert PHONES.items() <= score("c", "c")["phones"].items()
    write(path, {"mine": REFERENCE["phones"], "theirs": FOUND["phones"]})
    with pytest.raises(CascadeError, match=r"name one of \['mine', 'theirs'\] with --ref-tier"):
        score(path, path)
    assert score(path, path, "--ref-tier=mine", "--hyp-tier=theirs")["phones"]["mean_ms"] == 22.5


def test_a_map_classes_and_case():
    files = write("a.TextGrid", REFERENCE), write("b.ctm", ctm(FOUND["phones"]))
    write("map", "IH iy\nm\n"), write("classes", "# mine\nhiss: S\nhigh IY, UW\n")
    result = score(*files, "--map=map", "--classes=classes")
    assert (result["phones"]["tokens"], result["phones"]["paired"]) == (3, 3)
    assert set(by_class(result)) == {
        *(("pause", "hiss"), ("hiss", "high"), ("high", "pause"), ("pause", "high"))
    }
    assert score(*files, "--ignore=s")["phones"]["paired"] == 2
    with pytest.raises(CascadeError, match="no phone or word in common"):
        score(*files, "--case-sensitive")
    with pytest.raises(CascadeError, match=r"map:2: 'vowel' is in the class 'a' too"):
        score(*files, "--classes", write("map", "a vowel\ne vowel\n"))


def test_timits_closures_join_their_releases_at_the_audios_rate(caplog):
    labels = "0 800 h#\n800 1200 tcl\n1200 1600 ch\n1600 2400 ix\n2400 3200 kcl\n3200 4000 q\n"
    found = {"phones": [(0.11, 0.2, "CH"), (0.2, 0.3, "IH0"), (0.3, 0.42, "K")]}
    for speaker in ("f", "m"):
        write(f"timit/{speaker}/SA1.PHN", labels), write(f"hyp/{speaker}-SA1.TextGrid", found)
        soundfile.write(f"timit/{speaker}/SA1.WAV", np.zeros(4000), 8000)
    phones = score("timit", "hyp")["phones"]
    assert (phones["tokens"], phones["paired"], phones["mean_ms"]) == (6, 6, 5)
    assert "--map timit is applied" in caplog.text


def test_ipa_is_told_from_arpabet():
    ipa = {
        "y": "vowel", "aj": "vowel", "ɛ̃\u02d0": "vowel", "j": "glide", "tʰ": "stop",
        "t͡ʃ": "affricate", "dʒ": "affricate", "ç": "fricative", "n̩": "nasal",
        "ɫ": "liquid", "ɾ": "flap",
    }  # fmt: skip
    assert built_in_classes([*ipa, "<noise>", "laugh"]) == ipa
    arpabet = {"y": "glide", "aa": "vowel", "th": "fricative", "ng": "nasal", "tcl": "closure"}
    assert built_in_classes(arpabet) == arpabet


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["u.TextGrid", "absent"], "absent: No such file"),
        (["u.TextGrid", "empty"], "empty: there is no TextGrid"),
        (["u.TextGrid", "two.ctm"], "no recording in common, with 'u' in one and 'v'"),
        (["u.TextGrid", "empty/u.lab"], "there are no times"),
        (["u.TextGrid", "u.TextGrid", "--hyp-tier=x"], "there is no tier 'x'"),
        (["u.TextGrid", "u.TextGrid", "--optional"], "drop them or --boundaries"),
    ],
)
def test_bad_input_names_its_fix(arguments, message):
    write("u.TextGrid", REFERENCE), write("empty/u.lab", "see me")
    write("two.ctm", ctm(FOUND["phones"], "v") + ctm(FOUND["phones"], "w"))
    with pytest.raises(CascadeError, match=message):
        score(*arguments)
