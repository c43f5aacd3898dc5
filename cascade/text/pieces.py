"""Spells words in a CTC model's own units: letters with a word boundary, or word pieces."""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

from cascade.graphs.pronunciation import Pronunciation
from cascade.text.tokeniser import is_tag, is_word, lookup_key

BOUNDARY = "|"  # a unit of its own, which follows a word
_OPENS = "\u2581"  # SentencePiece's mark on a word's first piece
_CONTINUES = "##"  # WordPiece's mark on the others
_SPELLINGS = 6  # for one word
_PIECE_COST = 2.0  # beside the log of its rank, this makes a piece's cost about its -log p
# Many models say no boundary after an utterance's last word. Anywhere else, a word that did without
# one cheaply would let an unknown word pass for several short ones.
_WITHOUT_BOUNDARY = 1e-5

_Way = tuple[float, tuple[str, ...]]  # a cost, and units


def marks_words(units: Sequence[str]) -> bool:
    """Tell whether these units show where words begin or end."""
    return any(unit == BOUNDARY or unit.startswith(_OPENS) or _continues(unit) for unit in units)


def _continues(unit: str) -> bool:
    return unit.startswith(_CONTINUES) and unit != _CONTINUES


class Pieces:
    """Spells any word in given units. It stands in for a pronunciation model, as `Letters` does.

    Args:
        units: In the model's order, in which a tokenizer puts its commonest pieces first.

    Example:
        >>> Pieces(["▁the", "y", "▁t", "he"]).guess("They")
        [('▁the', 'y'), ('▁t', 'he', 'y')]
    """

    def __init__(self, units: Sequence[str]) -> None:
        word_piece = any(map(_continues, units))
        sentence_piece = any(unit.startswith(_OPENS) for unit in units)
        # In marked text, which a word's units must add up to, a space stands before the word.
        self._opening = " " * (word_piece or sentence_piece)
        self._closes = BOUNDARY in units and not self._opening
        self._by_text: dict[str, list[_Way]] = defaultdict(list)
        for rank, unit in enumerate(units, 1):
            if unit != BOUNDARY and not is_tag(unit):
                opens = not _continues(unit) if word_piece else unit.startswith(_OPENS)
                text = unit.removeprefix(_CONTINUES if _continues(unit) else _OPENS)
                way = _PIECE_COST + math.log(rank), (unit,)
                self._by_text[" " * opens + _decomposed(text)].append(way)
        self._characters = set("".join(self._by_text))

    def guess(self, word: str, count: int = 1) -> list[tuple[str, ...]]:
        """Spell a word, whatever its case. Punctuation and accents that no unit has are left out.

        Returns:
            Its likeliest few spellings, whatever `count` is, since a model's own tokenizer is not
            at hand to choose one. The list is empty for a tag, and for a word that has a letter or
            a digit that the units lack.
        """
        text = "".join(c for c in _decomposed(word) if c in self._characters or c.isalnum())
        if not text or not is_word(word):
            return []
        text = self._opening + text
        best: list[list[_Way]] = [[(0.0, ())]]  # by the number of characters spelt
        for end in range(1, len(text) + 1):
            ways = (
                (cost + further, units + unit)
                for start in range(end)
                for further, unit in self._by_text.get(text[start:end], ())
                for cost, units in best[start]
            )
            best.append(sorted(ways)[:_SPELLINGS])
        spellings = [units for _, units in best[-1]]
        if not self._closes:
            return spellings
        closed: list[tuple[str, ...]] = [Pronunciation((*way, BOUNDARY), 1.0) for way in spellings]
        return closed + [Pronunciation(way, _WITHOUT_BOUNDARY) for way in spellings]


def _decomposed(text: str) -> str:
    return unicodedata.normalize("NFD", lookup_key(text))
