"""Gives the words that a lexicon lacks their pronunciations, in one way for every command."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from cascade.data.config import DataConfig, as_paths
from cascade.data.labels import LabelRules, LabelSet
from cascade.data.spelling import Speller, are_unknown_speech
from cascade.data.utterance import Utterance
from cascade.formats.lexicon import Lexicon, read_lexicon
from cascade.text.guesses import Guesser
from cascade.text.letters import Letters

logger = logging.getLogger(__name__)

GUESSES = "guesses.dict"  # the file that lists them
_SHOWN = 5  # words of each kind


class Completed(NamedTuple):
    """A Speller that has every word of some transcripts, and the entries that it gained."""

    speller: Speller
    guesses: Lexicon
    by_letters: bool

    def unspelt(self) -> list[str]:
        """List the words that could not be spelt, the commonest first."""
        return [word for word, ways in self.guesses.items() if are_unknown_speech(ways)]

    def guessed(self) -> list[str]:
        """List the words whose pronunciations are guesses, the commonest first."""
        spelt = (word for word, ways in self.guesses.items() if not are_unknown_speech(ways))
        return [] if self.by_letters else list(spelt)

    def findings(self) -> list[str]:
        """Say how many words were guessed, and how many could not be spelt."""
        kinds = {
            "words that the lexicon lacks, whose pronunciations are guessed": self.guessed(),
            "words that cannot be spelt, which are aligned as unknown speech": self.unspelt(),
        }
        return [
            f"{what}: {len(words):,}, such as {' '.join(words[:_SHOWN])}"
            for what, words in kinds.items()
            if words
        ]


def add_lexicons(speller: Speller, data: DataConfig, rules: LabelRules) -> Speller:
    """Add the files of data.lexicon in their order, each through the label rules."""
    for path in as_paths(data.lexicon):
        speller = speller.merged(read_lexicon(path), rules)
    return speller


def read_speller(data: DataConfig, rules: LabelRules) -> Speller:
    """Make the Speller of a corpus, which has no lexicon if its transcripts are phones."""
    paths = as_paths(data.lexicon)
    if data.transcripts == "phones" or not (paths or data.transcripts == "letters"):
        return Speller(None, rules, None)
    source = ", ".join(map(str, paths)) or "data.lexicon"
    return add_lexicons(Speller({}, rules, source, data.numbers), data, rules)


def complete(
    speller: Speller,
    utterances: Sequence[Utterance],
    data: DataConfig,
    labels: LabelSet | None = None,
    units: Guesser | None = None,
) -> Completed:
    """Deal with the utterances' unknown words as `data` says.

    Args:
        speller: With the words that are known.
        utterances: Those whose transcripts are to be spelt.
        data: Says whether the units are letters, whether to guess, and with what model.
        labels: Those of a trained model, to which the guesses must keep.
        units: Spells words in a CTC model's own units, where they would be spelt in letters.

    Raises:
        CascadeError: If there is an unknown word, and data.unknown_words is `refuse`. With letters
            as units, only a word that they cannot spell is unknown.
    """
    _warn_of_wordless(speller, utterances)
    by_letters = data.transcripts == "letters"
    refuse = data.unknown_words == "refuse"
    if refuse and not by_letters:
        speller.require_words(utterances)
        return Completed(speller, {}, by_letters)
    guesser = (units or Letters()) if by_letters else data.g2p and data.g2p.expanduser()
    transcripts = (utterance.words or () for utterance in utterances)
    completed = Completed(*speller.completed(transcripts, guesser, labels), by_letters)
    if refuse and (unspelt := set(completed.unspelt())):
        spelt = {word: ways for word, ways in completed.guesses.items() if word not in unspelt}
        speller.extended(spelt).require_words(utterances)
    return completed


def _warn_of_wordless(speller: Speller, utterances: Sequence[Utterance]) -> None:
    """People type ??? for speech that they cannot make out, and it would pass for a pause."""
    wordless = [
        each.id
        for each in utterances
        if each.words and not any(map(str.isalnum, each.words)) and not speller.tokens(each.words)
    ]
    if wordless:
        logger.warning(
            "transcripts with nothing but punctuation, which are aligned as a pause: %d, such as "
            "%s; write a tag such as [unclear] if there is speech",
            *(len(wordless), wordless[0]),
        )
