"""A lexicon that parses its words late must act as the dict of them does."""

import pickle

import pytest

from cascade.formats.lexicon import format_lexicon
from cascade.formats.stored_lexicon import LazyLexicon
from cascade.graphs.pronunciation import Pronunciation

PLAIN = {"go": [("g", "o"), ("g", "u")], "uh": [()], "up": [("a", "p")]}
WEIGHTED = PLAIN | {"it": [Pronunciation(("i", "t"), 0.5), ("1", "t")]}
OTHER = {"up": [("u", "b")], "at": [("a", "t")]}


def capitals(ways):
    return [tuple(map(str.upper, way)) for way in ways]


@pytest.mark.parametrize("entries", [PLAIN, WEIGHTED])
def test_it_joins_and_lists_its_phones_as_a_dict_would(entries):
    lazy = LazyLexicon.of_text(format_lexicon(entries))
    assert lazy["go"] == entries["go"]  # so that some words are parsed and some are not
    for found, wanted in ((lazy | OTHER, entries | OTHER), (OTHER | lazy, OTHER | entries)):
        assert found.phones() == {phone for ways in wanted.values() for w in ways for phone in w}
        assert list(found.items()) == list(wanted.items())
    assert pickle.loads(pickle.dumps(lazy)) == entries


def test_only_its_own_lines_are_respelt():
    joined = LazyLexicon.of_text(format_lexicon(PLAIN), capitals) | OTHER
    assert joined.phones() == set("GOUubat")
    assert joined == {"go": capitals(PLAIN["go"]), "uh": [()]} | OTHER
