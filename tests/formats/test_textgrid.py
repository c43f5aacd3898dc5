import pytest
from praatio import textgrid

from cascade.errors import CascadeError
from cascade.formats.textgrid import format_textgrid, read_textgrid

TIERS = {'the "tier"': [(0.1, 0.30000000000000004, 'say "2"! <s>'), (0.3, 0.5, "ə\nb")], "none": []}


def by_praatio(path):
    tiers = textgrid.openTextgrid(str(path), includeEmptyIntervals=True).tiers
    return {t.name: list(map(tuple, t.entries)) for t in tiers if t.tierType == "IntervalTier"}


def test_what_is_written_tiles_the_time_and_reads_back(tmp_path):
    path = tmp_path / "a.TextGrid"
    path.write_text(format_textgrid(TIERS, 1), "utf-16")
    tiled = [(0, 0.1, ""), (0.1, 0.3, 'say "2"! <s>'), (0.3, 0.5, "ə\nb"), (0.5, 1, "")]
    assert read_textgrid(path) == by_praatio(path) == {'the "tier"': tiled, "none": [(0, 1, "")]}


def test_overlaps_cannot_be_written():
    with pytest.raises(CascadeError, match="overlaps"):
        format_textgrid({"t": [(0, 2, "a"), (1, 3, "b")]}, 3)


def test_the_short_form_with_comments_points_and_a_repeated_name(tmp_path):
    tier = '"IntervalTier" "t" 0 1 1 ! 1 interval\n1e-2 1 "a"\n'
    head = '"ooTextFile"\n"TextGrid"\n0 1 <exists> 3\n"TextTier" "p" 0 1 1 0.5 "x"\n'
    (tmp_path / "a").write_text(head + 2 * tier)
    assert read_textgrid(tmp_path / "a") == {"t": [(0.01, 1, "a")], "t (2)": [(0.01, 1, "a")]}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("xmax = 0.5", "xmax = 0,5", "a:17: '0,5' is not a number"),
        ("intervals: size = 2", "intervals: size = 99999999999", "end of the file"),
        ("intervals: size = 2", "intervals: size = 1", "more than its sizes"),
        ('"TextGrid"', '"Pitch"', "not a TextGrid"),
    ],
)
def test_faults_are_located(tmp_path, old, new, cause):
    (tmp_path / "a").write_text(format_textgrid({"t": [(0, 0.5, "a")]}, 1).replace(old, new))
    with pytest.raises(CascadeError, match=cause):
        read_textgrid(tmp_path / "a")


def test_real_files_read_as_in_praatio(samples):
    paths = list((samples / "textgrid").iterdir())
    assert paths
    for path in paths:
        assert read_textgrid(path) == by_praatio(path)
