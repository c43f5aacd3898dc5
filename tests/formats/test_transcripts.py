import pytest

from cascade.errors import CascadeError
from cascade.formats.transcripts import format_text, format_trn, read_transcripts


@pytest.fixture
def read(tmp_path):
    def run(text):
        (tmp_path / "file").write_text(text, "utf-8")
        return read_transcripts(tmp_path / "file")

    return run


@pytest.mark.parametrize("write", [format_trn, format_text])
def test_round_trip(read, write):
    transcripts = {"u-2": ["(uh)", "é", "a\xa0b"], "u-1": [], "u-3": ["A(2)"], "u-4": ["b"]}
    assert list(read(write(transcripts)).items()) == list(transcripts.items())


def test_trn_with_comments_and_a_decoders_scores(read):
    assert read(";; note\na b (u1 -1234)\nc(u2)\n") == {"u1": ["a", "b"], "u2": ["c"]}


def test_text_whose_lines_end_in_parentheses(read):
    assert read("u1 a (noise)\nu2 (noise)\nu3 (noise)\n")["u1"] == ["a", "(noise)"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a (u1)\nb (u2)\nc (u3\n", "file:3: .*does not end in an utterance id"),
        ("a (u1)\nb (u1)\n", "file:2: .*'u1' is used twice"),
        ("u1 a\nu1 b\n", "file:2: .*'u1' is used twice"),
    ],
)
def test_bad_files_are_refused(read, text, message):
    with pytest.raises(CascadeError, match=message):
        read(text)
