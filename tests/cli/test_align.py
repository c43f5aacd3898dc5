"""What `align` and `decode` write, and what they leave alone. The model has random weights."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from praatio import textgrid as praatio

from cascade.data.config import DataConfig
from cascade.data.reading import Reading
from cascade.data.sources import read_split
from cascade.errors import CascadeError
from cascade.formats.ctm import read_ctm
from cascade.formats.textgrid import (
    TextGrid,
    Tier,
    format_textgrid,
    format_whole_textgrid,
    read_textgrid,
    read_whole_textgrid,
    tile_tier,
)
from tests.experiments import cascade

MODEL = Path(__file__).parents[1] / "model/data/phones_v1"
SECONDS = 3.0045
DIALOGUE = {"Ann Lee": [(0.203, 1.007, "see me"), (2, SECONDS, "me")], "Bo": [(0.8, 1.5, "me see")]}
USUAL = ["words", "phones", "w-confidence", "p-confidence"]


@pytest.fixture(autouse=True)
def corpus(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("c").mkdir()
    soundfile.write("c/r.wav", np.random.default_rng(0).normal(0, 0.1, 24036), 8000)
    Path("lexicon").write_text("see a b\nme b\n")


def align(*arguments):
    cascade("align", MODEL, *arguments, "--lexicon", "lexicon", "--nj", 1)


def write_grid(tiers, path="c/r.TextGrid"):
    Path(path).write_text(format_textgrid(tiers, SECONDS))


def filled(tier):
    return [interval for interval in tier if interval[2]]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def read_back(path="c", **data):
    reading = Reading()
    utterances = read_split([Path(path)], DataConfig(**data), reading)
    assert not reading.problems
    return utterances


def test_the_textgrid_ends_exactly_with_the_audio():
    Path("c/r.lab").write_text("see me")
    align("c", "-o", "out")
    grid = praatio.openTextgrid("out/r.TextGrid", includeEmptyIntervals=False)
    assert list(grid.tierNames) == USUAL
    assert grid.maxTimestamp == grid.getTier("phones").entries[-1].end == SECONDS
    assert {path.name for path in Path("out").iterdir()} == {
        "r.TextGrid",
        "words.ctm",
        "phones.ctm",
        "alignment.csv",
        "check.html",
        ".cascade-outputs.json",
    }
    cascade("decode", MODEL, "c", "--format=textgrid", "-o", "decoded")
    assert filled(read_textgrid("decoded/r.TextGrid")["phones"])[-1][1] == SECONDS


def test_each_speaker_gets_tiers_within_their_own_times():
    write_grid(DIALOGUE)
    align("c", "-o", "out")
    tiers = read_textgrid("out/r.TextGrid")
    assert list(tiers)[:4] == ["Ann Lee - words", "Ann Lee - phones", "Bo - words", "Bo - phones"]
    assert "Bo - w-confidence" in tiers and len(tiers) == 8
    for speaker, intervals in DIALOGUE.items():
        for start, end, text in intervals:
            words, phones = (
                [each for each in filled(tiers[f"{speaker} - {role}"]) if start <= each[0] < end]
                for role in ("words", "phones")
            )
            assert [word for *_, word in words] == text.split()
            assert (phones[0][0], phones[-1][1]) == (start, end)
    rows = list(read_ctm("out/words.ctm"))
    starts = sorted(each[0] for name in DIALOGUE for each in filled(tiers[f"{name} - words"]))
    assert [row.start for row in rows] == pytest.approx(starts)
    assert {row.utterance for row in rows} == {"r"}


@pytest.mark.parametrize("tiers", [DIALOGUE, {"words": [(0.2, 1, "see me"), (2, 3, "me me")]}])
def test_the_output_reads_back_as_the_same_utterances(tiers):
    def described(utterances):
        return [(each.id, each.speaker, each.clip, each.words) for each in utterances]

    write_grid(tiers)
    before = described(read_back())
    align("c", "-o", "out")
    align("c", "-o", "c")
    found = [read_back(), read_back(alignments="out")]
    Path("out/r.TextGrid").replace("c/r.TextGrid")
    for utterances in (*found, read_back()):
        assert described(utterances) == before
        for each in utterances:
            spelt = [phone for word in each.words for phone in {"see": "ab", "me": "b"}[word]]
            assert [label for label in each.alignment.labels if label != "sil"] == spelt


def test_the_users_tiers_outlast_every_run():
    theirs = [
        tile_tier("words", [(1 / 3, 2, "see me")], 0, SECONDS),
        Tier("tones", 0, SECONDS, [(1 / 7, 1 / 7, 'H* "é"')], of_points=True),
        tile_tier("notes", [(0, 1, "two\nlines")], 0, SECONDS),
    ]
    text = format_whole_textgrid(TextGrid(0, SECONDS, theirs))
    Path("c/r.textgrid").write_text(text, "utf-16")
    align("c", "-o", "c")
    first = contents("c")
    grid = read_whole_textgrid("c/r.textgrid")
    assert grid.tiers[:3] == theirs
    names = ["words (aligned)", "phones", "w-confidence (aligned)", "p-confidence"]
    assert [tier.name for tier in grid.tiers[3:]] == names
    assert praatio.openTextgrid("c/r.textgrid", False).getTier("tones").entries[0].time == 1 / 7
    align("c", "-o", "c")
    assert contents("c") == first

    corrected = tile_tier("phones", [(1 / 3, 2, "a")], 0, SECONDS)
    grid.tiers[4] = corrected
    Path("c/r.textgrid").write_text(format_whole_textgrid(grid))
    for _ in range(2):
        align("c", "-o", "c")
        tiers = read_whole_textgrid("c/r.textgrid").tiers
        assert tiers[:4] == [*theirs, corrected] and len(tiers) == 9
    assert read_back()[0].alignment.labels == ("a",)


def test_a_correction_in_the_output_folder_outlasts_the_next_runs():
    Path("c/r.txt").write_text("see me")
    align("c", "-o", "out")
    grid = read_whole_textgrid("out/r.TextGrid")
    corrected = grid.tiers[1]
    corrected.intervals[0] = (*corrected.intervals[0][:2], "mine")
    Path("out/r.TextGrid").write_text(format_whole_textgrid(grid))
    for _ in range(2):
        align("c", "-o", "out")
        tiers = {tier.name: tier for tier in read_whole_textgrid("out/r.TextGrid").tiers}
        assert tiers["phones"] == corrected
        assert [name for name in tiers if name.startswith(("words", "phones"))] == [
            *("phones", "words", "phones (aligned)")
        ]


def test_a_corpuss_own_labels_are_neither_replaced_nor_hidden(caplog):
    Path("c/r.txt").write_text("see me")
    Path("c/phones.ctm").write_text("r 1 0 3 theirs 1.0\n")
    for _ in range(2):
        align("c", "-o", "c")
        assert read_back()[0].alignment.labels == ("theirs",)
    assert sorted(p.name for p in Path("c").glob("*.ctm")) == [
        *("phones.aligned.ctm", "phones.ctm", "words.ctm")
    ]
    assert "phones.ctm is kept" in caplog.text
    Path("c/phones.ctm").unlink(), Path("c/r.lab").write_text("0.0 3.0 timed\n")
    align("c", "-o", "c")
    assert read_back()[0].alignment.labels == ("timed",)


def test_a_corrected_transcript_wins_over_the_last_run():
    for text in ("see me", "me"):
        Path("c/r.lab").write_text(text)
        align("c", "-o", "c")
        tiers = read_textgrid("c/r.TextGrid")
        assert [word for *_, word in filled(tiers["words"])] == text.split()
        assert list(tiers) == USUAL


def test_a_textgrid_that_cannot_be_read_is_left_alone():
    Path("c/r.lab").write_text("me"), Path("c/r.TextGrid").write_bytes(b"ooBinaryFile")
    align("c", "-o", "c")
    assert Path("c/r.TextGrid").read_bytes() == b"ooBinaryFile"
    assert list(read_textgrid("c/r.aligned.TextGrid")) == USUAL


def test_a_part_with_preserved_times_gets_its_tiers_there():
    tier = tile_tier("A", [(11, 12, "see me")], 10, 10 + SECONDS)
    Path("c/r.TextGrid").write_text(format_whole_textgrid(TextGrid(10, tier.end, [tier])))
    align("c", "-o", "c")
    phones = filled(read_textgrid("c/r.TextGrid")["phones"])
    assert (phones[0][0], phones[-1][1], next(read_ctm("c/phones.ctm")).start) == (11, 12, 1)


def test_one_bad_interval_leaves_the_rest_of_its_recording():
    write_grid({"A": [(0, 0.02, "see see see"), (1, 2, "see me")]})
    with pytest.raises(CascadeError, match="1 of 2 utterances"):
        align("c", "-o", "out")
    assert len(filled(read_textgrid("out/r.TextGrid")["words"])) == 2


def test_kaldi_segments_go_by_utterance_unless_asked():
    Path("c/wav.scp").write_text("r c/r.wav\n")
    Path("c/segments").write_text("u r 0.5 1.5045\nv r 1 2\n")
    Path("c/text").write_text("u see\nv me\n")
    align("c", "-o", "out")
    assert read_whole_textgrid("out/u.TextGrid").end == 1.0045
    assert [row.utterance for row in read_ctm("out/words.ctm")] == ["u", "v"]
    align("c", "-o", "whole", "--by-recording")
    tiers = read_textgrid("whole/r.TextGrid")
    starts = [filled(tiers[name])[0][0] for name in ("phones", "speaker 2 - phones")]
    assert starts == [0.5, 1] and tiers["phones"][-1][1] == SECONDS


def test_decode_reads_the_same_utterances():
    write_grid(DIALOGUE)
    lines = cascade("decode", MODEL, "c", "--format=json").splitlines()
    assert [json.loads(line)["id"] for line in lines] == [each.id for each in read_back()]
    assert json.loads(lines[1])["offset"] == 0.8
    rows = cascade("decode", MODEL, "c/r.wav", "--tier=Bo", "--format=ctm").splitlines()
    assert rows[0].startswith("r 1 0.80 ")
    cascade("decode", MODEL, "c", "--format=textgrid", "-o", "out")
    assert list(read_textgrid("out/r.TextGrid")) == ["Ann Lee - phones", "Bo - phones"]


@pytest.mark.parametrize("suffix", ["srt", "vtt"])
def test_subtitles_have_each_speakers_words_in_the_recordings_times(suffix):
    Path("c/wav.scp").write_text("r c/r.wav\n")
    Path("c/segments").write_text("u r 0 1.2\nv r 2 3\n")
    Path("c/utt2spk").write_text("u Ann\nv Bo\n")
    model = MODEL.with_name("words_v2")
    said = [line.split()[1:] for line in cascade("decode", model, "c").splitlines()]
    for _ in range(2):
        cascade("decode", model, "c", "--format", suffix, "-o", "c")
    path = Path(f"c/r.{suffix}")
    cues = re.findall(r"00:00:0(\d)\S+ --> \S+\n(?:<v )?(\w+)[>:](.*?)\n\n", path.read_text(), re.S)
    for speaker, words in zip(("Ann", "Bo"), said, strict=True):
        assert (
            words
            and [w for _, name, text in cues if name == speaker for w in text.split()] == words
        )
    assert all((name == "Bo") == (second >= "2") for second, name, _ in cues)
    path.write_text("corrected")
    with pytest.raises(CascadeError, match="write to another path"):
        cascade("decode", model, "c", "--format", suffix, "-o", "c")


@pytest.mark.parametrize(
    "arguments",
    [
        ("decode", MODEL, "c", "-o", "c/r.wav"),
        ("decode", MODEL, "c/r.wav", "-o", "c/r.lab"),
        ("decode", MODEL, "c", "--lattices", "link"),
        ("decode", MODEL, "c", "--format=textgrid", "-o", "c"),
        ("decode", MODEL, "c", "--format=ctm", "-o", "c/phones.ctm"),
        ("decode", MODEL, "wav.scp", "-o", "wav.scp"),
        ("decode", MODEL, "wav.scp", "-o", "./c/../c/r.wav"),
        ("lm", "train", "c/r.lab", "c/r.lab"),
        ("lattice", "convert", "r.slf", "r.slf"),
        ("lattice", "convert", "r.slf", "./", "--to=slf"),
        ("lattice", "convert", "ark:r.slf", "ark,t:r.slf"),
        ("lattice", "best", "r.slf", "-o", "r.slf"),
        ("lattice", "oracle", "r.slf", "c/r.lab", "-o", "c/r.lab"),
        ("lattice", "rescore", "r.slf", "lexicon", "lexicon"),
    ],
)
def test_no_output_replaces_an_input(arguments):
    write_grid({"phones": [(0, 1, "a")]})
    for name in ("c/r.lab", "c/phones.ctm", "r.slf"):
        Path(name).write_text("r 1 0 3 a\n")
    Path("wav.scp").write_text("r c/r.wav\n"), Path("link").symlink_to("c/r.wav")
    before = contents(".")
    with pytest.raises(CascadeError, match=r"input.*; write to another path"):
        cascade(*arguments)
    assert contents(".") == before


def test_decode_may_replace_what_it_wrote_itself():
    for _ in range(2):
        cascade("decode", MODEL, "c", "--format=textgrid", "-o", "c")
    assert list(read_textgrid("c/r.TextGrid")) == ["phones"]
