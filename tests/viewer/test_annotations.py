import pytest

from cascade.errors import CascadeError
from cascade.formats.textgrid import format_textgrid
from cascade.viewer.annotations import read_labelling

PHONES = [(0, 0.5, "a"), (0.5, 1, "b")]
GRID = format_textgrid({"words": [(0, 1, "ab")], "phones": PHONES}, 1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("ali", ";; note\nu 1 0.5 0.5 b\nv 1 0.0 1 c\n\nu\t1 0 0.5 a\n", PHONES),
        ("u.TextGrid", GRID, PHONES),
        ("grid.txt", GRID, PHONES),
        ("u.lab", "0 5000000 a\n5000000 10000000 b\n", PHONES),
        ("u.lab", "a b\n", ["a", "b"]),
        ("text", "u 1 2 3 4\n", ["1", "2", "3", "4"]),
        ("ref.trn", "a b (u)\nc (v)\n", ["a", "b"]),
    ],
)
def test_the_format_is_detected(name, text, expected, encoding, tmp_path):
    (tmp_path / name).write_text(text, encoding, newline="\r\n")
    assert read_labelling(tmp_path / name, "u", ["a", "b"]) == expected


def test_a_tier_can_be_named(tmp_path):
    (tmp_path / "u.TextGrid").write_text(GRID)
    assert read_labelling(tmp_path / "u.TextGrid", "u", ["a"], "words") == [(0, 1, "ab")]
    with pytest.raises(CascadeError, match="choose one of"):
        read_labelling(tmp_path / "u.TextGrid", "u", ["a"], "tones")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no utterance 'u1'"),
        ("u2 a b\n", "the nearest is 'u2'"),
        ("u1 1 0.0 0.1 a\nu1 1 0.1 0.1 b\nu1 1 soon 0.1 c\n", "ref:3"),
    ],
)
def test_bad_files_are_named(text, message, tmp_path):
    (tmp_path / "ref").write_text(text)
    with pytest.raises(CascadeError, match=message):
        read_labelling(tmp_path / "ref", "u1", [])
