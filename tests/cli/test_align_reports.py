"""The table, the page and the tier `check` of `cascade align`. The model has random weights."""

import csv
import io
import re
import shutil
from base64 import b64decode
from pathlib import Path

import numpy as np
import pytest
import soundfile
from praatio import textgrid as praatio

from cascade.formats.ctm import read_ctm
from cascade.formats.spreadsheet import format_csv
from cascade.formats.textgrid import (
    format_whole_textgrid,
    read_textgrid,
    read_whole_textgrid,
    tile_tier,
)
from cascade.model import alignment_files
from cascade.model.aligning import Aligned
from tests.cli.test_align import (
    DIALOGUE,
    MODEL,
    SECONDS,
    USUAL,
    align,
    contents,
    corpus,  # noqa: F401
    filled,
    read_back,
    write_grid,
)
from tests.experiments import cascade
from tests.viewer.browser import chromium

CHROMIUM = shutil.which("chromium")
AWKWARD = '="<script>'
MARKED = {
    "words": [
        Aligned(0, 0, "first", 0.3, mark="not spoken"),
        Aligned(0.5025, 1.0005, "see", 0.9, 0.8, 0.7),
        Aligned(1.0005, 1.0005, "gone", 0.2, mark="not spoken"),
        Aligned(1.0005, 2, "", 0.95, mark="untranscribed"),
        Aligned(2, 3, AWKWARD, 0.1),
        Aligned(3, 3, "last", 0.4, mark="not spoken"),
    ],
    "phones": [
        Aligned(0, 0.5025, "sil", 1),
        Aligned(0.5025, 0.7, "a", 0.9, 0.8, 0.5),
        Aligned(0.7, 1.0005, "b", 0.9, 0.5, 0.7),
        Aligned(1.0005, 2, "spn", 0.95, mark="untranscribed"),
        Aligned(2, 3, "b", 0.1),
    ],
}


@pytest.fixture
def marked(monkeypatch):
    """Stands in for the search, so that every kind of mark is written."""
    monkeypatch.setattr(alignment_files, "align", lambda *_: MARKED)
    Path("c/r.lab").write_text("see me")


def table(path="out/alignment.csv", **wanted):
    rows = csv.DictReader(io.StringIO(Path(path).read_text("utf-8")))
    return [row for row in rows if wanted.items() <= row.items()]


def listed(path="out/check.html"):
    return re.findall("<h2><bdi>(.*?)</bdi>", Path(path).read_text("utf-8"))


def sounds():
    found = re.findall(r'data:audio/flac;base64,([^"]+)', Path("out/check.html").read_text("utf-8"))
    return [soundfile.read(io.BytesIO(b64decode(each))) for each in found]


def test_the_table_has_the_textgrids_intervals_and_each_phones_word():
    write_grid(DIALOGUE)
    align("c", "-o", "out")
    tiers = read_textgrid("out/r.TextGrid")
    for speaker in DIALOGUE:
        for role in ("words", "phones"):
            rows = table(file="r", speaker=speaker, tier=role)
            found = [(float(row["start"]), float(row["end"]), row["label"]) for row in rows]
            assert found == filled(tiers[f"{speaker} - {role}"])
    for word in table(tier="words"):
        phones = table(tier="phones", **{key: word[key] for key in ("utterance", "word_number")})
        assert "".join(row["label"] for row in phones) == {"see": "ab", "me": "b"}[word["label"]]
        assert {row["word"] for row in phones} == {word["label"]}
        assert sum(float(row["duration"]) for row in phones) == pytest.approx(
            float(word["duration"])
        )


def test_marks_and_fine_times_reach_every_file(marked):
    align("c", "-o", "out")
    grid = praatio.openTextgrid("out/r.TextGrid", includeEmptyIntervals=False)
    assert list(grid.tierNames) == [*USUAL, "check"]
    entries = {name: list(map(tuple, grid.getTier(name).entries)) for name in grid.tierNames}
    assert entries["words"] == [(0.5025, 1.0005, "see"), (2, SECONDS, AWKWARD)]
    assert entries["check"] == [
        (0, 0.01, "not spoken: first"),
        (0.9905, 1.0005, "not spoken: gone"),
        (1.0005, 1.0105, "not spoken: gone; untranscribed"),
        (1.0105, 2, "untranscribed"),
        (2.9945, SECONDS, "not spoken: last"),
    ]
    assert [row[2:5] for row in read_ctm("out/words.ctm")] == [
        (0.5025, 0.498, "see"),
        (2, 1, AWKWARD),
    ]
    rows = [list(row.values())[4:] for row in table(tier="words")]
    assert ",".join(rows[1]) == "see,see,2,0.5025,1.0005,0.498,0.9000,0.8000,0.7000,"
    assert rows[5] == ["last", "last", "6", "3.0045", "3.0045", "0", "0.4000", "", "", "not spoken"]
    assert [row["word"] for row in table(tier="phones")] == ["", "see", "see", "", f"'{AWKWARD}"]
    assert listed() == ["gone", "first", "last", "", "=&quot;&lt;script&gt;", "see"]
    Path("out/r.TextGrid").replace("c/r.TextGrid"), Path("c/r.lab").unlink()
    assert [each.words for each in read_back(lexicon="lexicon")] == [("see", AWKWARD)]


def test_only_what_could_be_a_formula_is_changed():
    kept = ["@", "@U", "-5", "-", "a=b", 'x,"y"']
    changed = ["=1+1", "+a", "-2+3", "@SUM(A1)", " =a"]
    (row,) = csv.reader([format_csv([kept + changed])])
    assert row == kept + [f"'{field}" for field in changed]


def test_a_guessed_word_is_marked_until_a_lexicon_has_it():
    Path("c/r.lab").write_text("see Mee")
    align("c", "-o", "out")
    assert [row["mark"] for row in table(tier="words")] == ["", "guessed"]
    tiers = read_textgrid("out/r.TextGrid")
    assert filled(tiers["check"]) == [(*filled(tiers["words"])[1][:2], "guessed")]
    Path("lexicon").write_text("see a b\nmee a\n")
    align("c", "-o", "out")
    assert list(read_textgrid("out/r.TextGrid")) == USUAL


@pytest.mark.parametrize("folder", ["c", "out"])
def test_the_users_table_page_and_tier_are_kept(folder, marked):
    for _ in range(2):
        align("c", "-o", folder)
        first = contents(folder)
    assert not list(Path(folder).glob("*.aligned.*"))
    assert list(read_textgrid(f"{folder}/r.TextGrid")) == [*USUAL, "check"]

    grid = read_whole_textgrid(f"{folder}/r.TextGrid")
    grid.tiers[-1] = theirs = tile_tier("check", [(1, 2, "I have")], 0, SECONDS)
    Path(folder, "r.TextGrid").write_text(format_whole_textgrid(grid))
    for name in ("alignment.csv", "check.html"):
        Path(folder, name).write_text("mine")
    for _ in range(2):
        align("c", "-o", folder)
        tiers = read_whole_textgrid(f"{folder}/r.TextGrid").tiers
        assert tiers[0] == theirs and [t.name for t in tiers[1:]] == [*USUAL, "check (aligned)"]
    for usual in (Path(folder, "alignment.csv"), Path(folder, "check.html")):
        assert usual.read_text() == "mine"
        assert usual.with_suffix(f".aligned{usual.suffix}").read_bytes() == first[usual]


@pytest.mark.parametrize("source", ["c/r.wav", "cat c/r.wav |"])
def test_the_page_has_the_least_certain_words_with_their_own_audio(source):
    Path("c/wav.scp").write_text(f"r {source}\n")
    Path("c/segments").write_text("u r 0.5 1.5\nv r 1 3\n")
    Path("c/text").write_text("u see me see\nv me see me\n")
    align("c", "-o", "out", "--check", 4, "--allow-commands")
    worst = sorted(table(tier="words"), key=lambda row: float(row["confidence"]))[:4]
    assert listed() == [row["label"] for row in worst]
    whole, _ = soundfile.read("c/r.wav")
    for row, (samples, rate) in zip(worst, sounds(), strict=True):
        start = {"u": 0.5, "v": 1}[row["file"]] + max(float(row["start"]) - 0.4, 0)
        original = whole[round(start * rate) :][: len(samples)]
        assert np.corrcoef(samples, original)[0, 1] > 0.999


def test_phones_are_listed_if_there_are_no_words_and_the_page_is_optional():
    Path("c/r.lab").write_text("a b")
    arguments = "align", MODEL, "c", "--phones"
    cascade(*arguments, "-o", "out")
    assert sorted(listed()) == ["a", "b"] and not table(tier="words")
    cascade(*arguments, "-o", "bare", "--check", 0)
    assert table("bare/alignment.csv") and not Path("bare/check.html").exists()


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_the_page_plays_in_a_browser(marked, tmp_path):
    align("c", "-o", "out")
    with chromium(CHROMIUM, tmp_path / "profile") as page:
        page.open(Path("out/check.html"))
        assert page("document.scripts.length") == 1
        assert page("[...document.images].map((image) => image.naturalWidth > 0)") == [True] * 6
        last = "document.querySelector('li:last-child')"
        page(f"play({last}.querySelector('.chosen'))")
        assert page("player.source.buffer.duration") == pytest.approx(1.298, abs=0.002)
        loaded = "(done) => { audio.onloadedmetadata = () => done(audio.duration); audio.load(); }"
        seconds = page(f"audio = {last}.querySelector('audio'); new Promise({loaded})")
        assert seconds == pytest.approx(1.298, abs=0.002) and not page.exceptions
