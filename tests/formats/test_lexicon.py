import pickle

import pytest

from cascade import CascadeError
from cascade.formats.lexicon import format_lexicon, read_lexicon, read_stored_lexicon
from cascade.graphs.pronunciation import Pronunciation, probability_of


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
    ("text", "message"),
    [
        ("A AH\nB\n", "dict:2: 'B' has no"),
        ("\n", "empty"),
        ("A 1 AH\nB 1\n", "dict:2: 'B' has no"),
        ("A -0.7 AH\n", "dict:1: .*logarithm"),
        ("go g,o\nup a,p\n", "dict:1: a comma"),
        ("go\tg, o\nup\ta, p\n", "dict:1: a comma"),
        ("go g o\nup a p\nop o,p\n", "dict:3: a comma"),
        ("go g o\nup a p\nop,o p\n", "dict:3: a comma"),
        ("go,g o\nup,a p\nop o p\n", "dict:3: this row is not"),
        ("go,g o,g u\n", "dict:1: .*one pronunciation a row"),
        ('go,"g o\nup,a p\n', "dict:1: a quotation mark"),
        ("word,phones\n", "empty"),
        ("word,ipa,sampa\ngo,g o,g u\n", "'ipa' and 'sampa'"),
        ("word,phones,note\ngo,g,o,verb\n", "dict:2: .*more cells"),
    ],
)
def test_a_bad_lexicon_is_refused(text, message, tmp_path):
    (tmp_path / "dict").write_text(text)
    with pytest.raises(CascadeError, match=message):
        read_lexicon(tmp_path / "dict")


def read(text, tmp_path):
    """Each line as a word, its probability if it has one, and its phones."""
    (tmp_path / "dict").write_text(text, "utf-8")
    return [
        (word, getattr(way, "probability", None), " ".join(way))
        for word, ways in read_lexicon(tmp_path / "dict").items()
        for way in ways
    ]


GO_UP = [("go", None, "g o"), ("up", None, "a p")]
SHAPES = {
    "commas": ("go,g o\nup, a p\n", GO_UP),
    "a cell for each phone": ("go,g,o,\n,,,\nup,a,p,\n", GO_UP),
    "semicolons": ("sep=;\ngo;0,5;g o\nup;;a p\n", [("go", 0.5, "g o"), ("up", None, "a p")]),
    "quoted cells": (
        '"a,x","a b"\n"so on",s o n\n',
        [("a,x", None, "a b"), ("so_on", None, "s o n")],
    ),
    "quoted between tabs": ('"go"\t"g o"\n"up"\t"a p"\n', GO_UP),
    "headings": ("My words\nPhones,Word,Note\ng o,go,a verb\na p,up\n", GO_UP),
    "headings over tabs": ("word\tpronunciation\ngo\tg o\nup\ta p\n", GO_UP),
    "commas in words": (
        ",comma k o\n1,000 t o\n",
        [(",comma", None, "k o"), ("1,000", None, "t o")],
    ),
    "one number": ("$1,5 spn\n", [("$1,5", None, "spn")]),
    "commas in phones": ("ab ,a b\nba b ,a\n", [("ab", None, ",a b"), ("ba", None, "b ,a")]),
    "1 for 1.0": ("go 1 g o\ngo .25 g u\n", [("go", 1, "g o"), ("go", 0.25, "g u")]),
    "all are 1": ("go 1 g o\no 1 o\n", [("go", 1, "g o"), ("o", 1, "o")]),
    "exponent, comma": ("a 1e-05 a\nb 0,5 b\n", [("a", 1e-5, "a"), ("b", 0.5, "b")]),
    "pause columns": (
        "go 1 0.2 1 2 g o\neu 0.5 0.1 1.25 0.9 2\n",
        [("go", 1, "g o"), ("eu", 0.5, "2")],
    ),
    "whole pause columns": ("go 1 0 1 1 g o\n", [("go", 1, "g o")]),
    "MFA": (
        "go\t0.99\t0.1\t1.0\t1.0\tg o\nup\ta p\nit\t1\ti t\nI\t1\tai\n",
        [("go", 0.99, "g o"), ("up", None, "a p"), ("it", 1, "i t"), ("I", 1, "ai")],
    ),
    "tabs show a 1": (
        "it\t1\ti t\nyt\t1 t\nty\tt 1\n",
        [("it", 1, "i t"), ("yt", None, "1 t"), ("ty", None, "t 1")],
    ),
    "a space before the tab": (
        "a\ta\nan 0.5\ta n\nso on\ts o n\n",
        [("a", None, "a"), ("an", 0.5, "a n"), ("so_on", None, "s o n")],
    ),
    "tabs between phones": ("oeuf\t9\tf\ny\t1\tx\n", [("oeuf", None, "9 f"), ("y", None, "1 x")]),
    "X-SAMPA": ("eux 2\noeuf 9 f\n", [("eux", None, "2"), ("oeuf", None, "9 f")]),
    "X-SAMPA after 1": ("eux 1 2\nyt 1 1 t\n", [("eux", 1, "2"), ("yt", 1, "1 t")]),
    "1 is a phone elsewhere": (
        "ty 0.5 t 1\nyt 1 t\nat a t\n",
        [("ty", 0.5, "t 1"), ("yt", None, "1 t"), ("at", None, "a t")],
    ),
    "numbered phones": ("a 1 7 8 9 3\nb 12 4\n", [("a", None, "1 7 8 9 3"), ("b", None, "12 4")]),
    "a guess in numbered phones": ("ab\t0.9\t1 7 8 9\n", [("ab", 0.9, "1 7 8 9")]),
    "stress": ("A  AH0\nA(1)  EY1 # name\n", [("A", None, "AH0"), ("A", None, "EY1")]),
    "comments": ("# my words\n#\nha h a\n# a h\n", [("ha", None, "h a"), ("#", None, "a h")]),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_columns_are_read_by_the_shape_of_the_file(shape, tmp_path):
    text, expected = SHAPES[shape]
    assert read(text, tmp_path) == expected


@pytest.mark.parametrize("shape", SHAPES)
def test_probabilities_survive_writing_and_pickling(shape, tmp_path):
    text, expected = SHAPES[shape]
    read(text, tmp_path)
    lexicon = pickle.loads(pickle.dumps(read_lexicon(tmp_path / "dict")))
    if any(probability for _, probability, _ in expected):
        expected = [(word, probability or 1, phones) for word, probability, phones in expected]
    assert read(format_lexicon(lexicon), tmp_path) == expected


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "entries",
    [
        {"#": ["hash"], ";;x": ["a"], "a(2)": ["a # b", "a"], "uh": ["", "a"], "\xa0": ["a"]},
        {"yt": ["1 t"], "four": ["1 0 1 1 t"]},
        {"half": ["0.5 a"]},
    ],
)
def test_a_stored_lexicon_is_read_back_exactly(entries, weighted, tmp_path):
    def way(text):
        return Pronunciation(text.split(), 0.25) if weighted else tuple(text.split())

    lexicon = {word: list(map(way, ways)) for word, ways in entries.items()}
    (tmp_path / "dict").write_text(format_lexicon(lexicon), "utf-8")
    stored = read_stored_lexicon(tmp_path / "dict")
    assert stored == lexicon
    found = {probability_of(each) for ways in stored.values() for each in ways}
    assert found == {0.25 if weighted else 1}
