"""The pronunciations that are guessed for a corpus's unknown words, and their file."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from cascade.files import PathLike, write_text
from cascade.formats.lexicon import format_lexicon

UNKNOWN_SPEECH = "spn"  # "spoken noise", as Kaldi and MFA call it

_HEADER = f"""\
;; Guesses for the words that the lexicon lacks, the commonest first: word, probability, phones.
;; The phone {UNKNOWN_SPEECH} is unknown speech. Correct these lines, and pass them as a lexicon.
"""


class Guesser(Protocol):
    """A `G2p`, `Letters` or `Pieces`."""

    def guess(self, word: str, count: int = 1) -> list[tuple[str, ...]]:
        """Give up to `count` pronunciations, the likeliest first, or none if it cannot."""


def write_guesses(path: PathLike, guesses: Mapping[str, Sequence[Sequence[str]]]) -> None:
    """Write the guesses of `Speller.completed` in their order, as a lexicon to be corrected."""
    write_text(path, _HEADER + format_lexicon(guesses))
