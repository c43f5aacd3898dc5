import pytest

from cascade import CascadeError
from cascade.formats.lexicon import format_lexicon, read_lexicon


def test_cmudict_and_kaldi_forms_read_alike_and_round_trip(tmp_path):
    text = (
        ";;; a comment\r\nA  AH\r\n\r\nA(2)\tEY # the letter\r\n(2) 0.5 T UW\r\n#HASH 1.0 2 @\r\n"
    )
    (tmp_path / "dict").write_bytes(text.encode("utf-16"))
    expected = {"A": [("AH",), ("EY",)], "(2)": [("T", "UW")], "#HASH": [("2", "@")]}
    assert read_lexicon(tmp_path / "dict") == expected
    (tmp_path / "again").write_text(format_lexicon(expected))
    assert read_lexicon(tmp_path / "again") == expected


@pytest.mark.parametrize(
    ("text", "message"), [("A AH\nB\n", "dict:2: 'B' has no"), ("\n", "empty")]
)
def test_a_bad_lexicon_is_refused(text, message, tmp_path):
    (tmp_path / "dict").write_text(text)
    with pytest.raises(CascadeError, match=message):
        read_lexicon(tmp_path / "dict")
