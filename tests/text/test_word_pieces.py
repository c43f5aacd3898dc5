"""Words in a CTC model's units."""

import pytest

from cascade.graphs.pronunciation import probability_of
from cascade.text.pieces import Pieces


@pytest.mark.parametrize(
    ("units", "word", "spellings"),
    [
        ("| A L ' <unk>", "al'l", ["A L ' L |", "A L ' L"]),
        ("a l", "Àl-l", ["a l l"]),
        ("a à l", "Àl", ["à l"]),
        ("▁ a l ▁al ll", "all", ["▁al l", "▁ a ll", "▁ a l l"]),
        ("al a ##l ▁ ##a", "all", ["al ##l", "a ##l ##l", "▁ ##a ##l ##l"]),
        ("▁a ▁l", "al", []),
        ("a l", "al2", []),
        ("a l", "[al]", []),
    ],
)
def test_a_word_is_spelt_with_the_fewest_pieces_first(units, word, spellings):
    assert [" ".join(way) for way in Pieces(units.split()).guess(word)] == spellings


def test_a_word_seldom_goes_without_its_boundary():
    closed, bare = map(probability_of, Pieces(["a", "|"]).guess("a"))
    assert closed == 1 > bare
