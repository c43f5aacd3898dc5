"""Spells transcripts in training labels, for data that has no alignment."""

import copy
import logging
import math
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice, product
from typing import Self, cast

import numpy as np

from cascade.data.labels import LabelRules, LabelSet
from cascade.data.segmentation import GAP, Segmentation
from cascade.data.utterance import Utterance
from cascade.errors import CascadeError
from cascade.files import PathLike
from cascade.formats.lexicon import Lexicon
from cascade.formats.stored_lexicon import LazyLexicon, Pronunciations
from cascade.graphs.pronunciation import Pronunciation, drop_repeats, probability_of, respell
from cascade.graphs.transcript import AnyLabels, Transcript, Word
from cascade.text.g2p import NothingToLearnError, read_g2p, train_g2p
from cascade.text.guesses import UNKNOWN_SPEECH, Guesser
from cascade.text.letters import Letters
from cascade.text.numbers import spoken_forms
from cascade.text.pieces import Pieces
from cascade.text.sentences import read_sentences
from cascade.text.tokeniser import Tokeniser, is_word, lookup_key

logger = logging.getLogger(__name__)


# For each segment of unknown speech whose label is not `spn`. Without a price, that word would
# take frames from its neighbours wherever some other label fits them a little better.
ANY_LABEL_SCORE = -12.0

_GUESSES = 3  # for one word
_LEAST_GUESS = 0.1  # as a share of the first guess's probability
_MAX_COMPOUNDS = 32  # pronunciations of a word that is several tokens
_WAYS_OF_A_READING = 4  # pronunciations that are kept of each reading of a number
# In all its pronunciations, unless one for each reading needs more. A search of a long recording
# keeps to a band of phones, which one word should not fill.
_PHONES_OF_A_NUMBER = 200
_UNKNOWN_SPEECH_NAMES = (UNKNOWN_SPEECH, UNKNOWN_SPEECH.upper())


class Speller:
    """Looks words up in a lexicon.

    Args:
        lexicon: Each word's pronunciations. With None, each word of a transcript is a phone. An
            empty one is for `completed` to fill, with letters as units.
        rules: They turn phones into training labels. None if the lexicon is in those already.
        source: Names the lexicon in errors.
        numbers: With "english", a number that the lexicon lacks is one word, whose pronunciations
            are those of all its `spoken_forms`.
        g2p: The file of a pronunciation model, which saves training one on the lexicon.
    """

    def __init__(
        self,
        lexicon: Mapping[str, Pronunciations] | None,
        rules: LabelRules | None,
        source: object,
        numbers: str | None = None,
        g2p: PathLike | None = None,
    ) -> None:
        self._rules, self._source, self._g2p = rules, source, g2p
        self._guesser: Guesser | None = None  # its own, once a word has needed that
        self._read_number = spoken_forms if numbers == "english" else None
        self.lexicon: Lexicon | LazyLexicon | None
        if lexicon is None or (rules is None and isinstance(lexicon, LazyLexicon)):
            self.lexicon = lexicon
        else:
            self.lexicon = apply_rules(lexicon, rules)
        self._tokeniser = Tokeniser(self.lexicon or (), self._read_number)

    def extended(self, entries: Mapping[str, Pronunciations]) -> Self:
        """Make a copy with further entries, which are in training labels already."""
        speller = copy.copy(self)
        speller._guesser = None
        more = entries if isinstance(entries, LazyLexicon) else dict(entries)
        speller.lexicon = (self.lexicon or {}) | more
        speller._tokeniser = Tokeniser(speller.lexicon, self._read_number)
        return speller

    def merged(
        self, lexicon: Mapping[str, Pronunciations], rules: LabelRules | None = None
    ) -> Self:
        """Make a Speller in which `lexicon` adds words, and replaces those that it has too.

        Args:
            lexicon: As it was read. Words that differ in case are different words here.
            rules: For its phones, in place of this Speller's own.
        """
        entries: Lexicon = {}
        for word, ways in apply_rules(lexicon, rules or self._rules).items():
            entries.setdefault(self._tokeniser.same_word(word), []).extend(ways)
        return self.extended(entries)

    def completed(
        self,
        transcripts: Iterable[Iterable[str]],
        guesser: Guesser | PathLike | None = None,
        labels: LabelSet | None = None,
    ) -> tuple[Self, Lexicon]:
        """Guess pronunciations for the words that the lexicon lacks.

        A word that cannot be spelt gets the one phone `spn`, for unknown speech.

        Args:
            transcripts: Each one's raw words.
            guesser: A `G2p`, the path of one, or `Letters()`. By default it is this Speller's
                `g2p`; or a model is trained on the lexicon, or letters are used if that is empty.
                Nothing is read or trained unless there is a word to guess.
            labels: A trained model's. Guesses that need other phones are dropped.

        Returns:
            A Speller that has every word; and the entries that it gained, the commonest first.
            These show unknown speech as `spn`, whatever the label rules make of that.
        """
        counts, spellings = Counter[str](), dict[str, str]()
        if self.lexicon is not None:
            tokens = chain.from_iterable(map(self.tokens, transcripts))
            for token in chain.from_iterable(map(self._words_to_say, tokens)):
                if not self._tokeniser.entries(token):
                    spelling = self._tokeniser.spelling(token)
                    counts[spellings.setdefault(lookup_key(token), spelling)] += 1
        if not counts:
            return self, {}
        words = sorted(counts, key=lambda word: (-counts[word], word))
        own_phones = _phones_of(self.lexicon or {})
        name = next((n for n in _UNKNOWN_SPEECH_NAMES if n in own_phones), UNKNOWN_SPEECH)
        guesses = apply_rules(self._guess(words, guesser), self._rules, own_phones)
        if labels is not None and not isinstance(guesser, Letters):
            _warn_of_lacking_phones(guesses, labels)
        for word in words:
            usable = [
                way
                for way in guesses.get(word, ())
                if way and (labels is None or labels.numbers.keys() >= set(way))
            ]
            least = _LEAST_GUESS * max(map(probability_of, usable), default=0)
            least *= not isinstance(guesser, Pieces)  # its spellings are not guesses
            guesses[word] = [way for way in usable if probability_of(way) >= least]
        unspelt: Lexicon = {word: [(name,)] for word in words if not guesses[word]}
        guesses = {word: guesses[word] or unspelt[word] for word in words}
        # A trained model can align unknown speech even if the rules kept it from learning any.
        unspelt = apply_rules(unspelt, self._rules if labels is None else None, own_phones)
        return self.extended(guesses | unspelt), guesses

    def _readings(self, token: str) -> list[tuple[str, ...]]:
        """The ways to read a number aloud. A lexicon's own entry for it wins."""
        if self._read_number is None or self._tokeniser.entries(token):
            return []
        return self._read_number(token)

    def _words_to_say(self, token: str) -> Iterable[str]:
        """The words of all a number's readings, or else the token itself."""
        return dict.fromkeys(chain.from_iterable(self._readings(token))) or [token]

    def _guess(self, words: Sequence[str], guesser: Guesser | PathLike | None) -> Lexicon:
        words = [word for word in words if is_word(word)]
        if not words:
            return {}
        if isinstance(guesser, str | os.PathLike):
            guesser = read_g2p(guesser)
        elif guesser is None:
            if self._guesser is None and self._g2p:
                self._guesser = read_g2p(self._g2p)
            try:
                guesser = self._guesser or (train_g2p(self.lexicon) if self.lexicon else Letters())
            except NothingToLearnError:
                return {}
            self._guesser = guesser
        return {word: guesser.guess(word, _GUESSES) for word in words}

    def tokens(self, raw_words: Iterable[str]) -> list[str]:
        """Split a transcript into the words to look up, as `Tokeniser.split` does.

        A transcript of phones is split only at spaces.
        """
        if self.lexicon is None:
            return [phone for raw in raw_words for phone in raw.split()]
        return self._tokeniser.split(raw_words)

    def read_sentences(self, paths: Iterable[PathLike]) -> Iterator[list[str]]:
        """Read files of one sentence a line, and split each as `tokens` does."""
        return read_sentences(paths, self._tokeniser)

    def _entries(self, word: str) -> list[list[str]]:
        """The lexicon's words for each token that `word` holds."""
        if entries := self._tokeniser.entries(word):
            return [entries]
        return list(map(self._tokeniser.entries, self.tokens([word])))

    def entry(self, word: str) -> str | None:
        """Find how the lexicon writes a word, when case and punctuation are set aside."""
        entries = self._entries(word)
        return next(iter(entries[0]), None) if len(entries) == 1 else None

    def pronunciations(self, word: str) -> Pronunciations:
        """List a word's pronunciations: none if it is unknown, and one empty for punctuation."""
        if self.lexicon is None:
            return apply_rules({word: [tuple(word.split())]}, self._rules)[word]
        if word in self.lexicon:
            return list(self.lexicon[word])
        if readings := self._readings(word):
            return self._pronounce_number(readings)
        parts = [
            [way for entry in entries for way in self.lexicon[entry]]
            for entries in self._entries(word)
        ]
        if len(parts) == 1:
            return parts[0]
        return [
            Pronunciation(chain.from_iterable(ways), math.prod(map(probability_of, ways)))
            for ways in islice(product(*parts), _MAX_COMPOUNDS)
        ]

    def _pronounce_number(self, readings: list[tuple[str, ...]]) -> Pronunciations:
        """Spell the readings whose words are all known. Failing that, it is as unknown as those."""
        spelt: list[Pronunciations] = []
        unknown: Pronunciations = []
        for reading in readings:
            parts = list(map(self.pronunciations, reading))
            if lacking := list(filter(are_unknown_speech, parts)):
                unknown = lacking[0]
            else:
                spelt.append(_likeliest_sequences(parts))
        ways = [each[0] for each in spelt]
        for rank in range(1, _WAYS_OF_A_READING):
            further = [each[rank] for each in spelt if rank < len(each)]
            if sum(map(len, ways + further)) > _PHONES_OF_A_NUMBER:
                break
            ways += further
        return drop_repeats(ways) or unknown

    def is_pause(self, word: str, labels: LabelSet) -> bool:
        """Whether it is pronounced, but only as silence or as nothing."""
        return are_pauses(self.pronunciations(word), {labels.names[y] for y in labels.silence})

    def is_unknown_speech(self, word: str) -> bool:
        """Whether it has no pronunciation but `spn`, so that outputs should mark it."""
        return are_unknown_speech(self.pronunciations(word))

    def spelt(self, word: str, labels: LabelSet) -> list[Sequence[int]]:
        """Its pronunciations in label numbers, less those with a phone that `labels` lack."""
        number = labels.numbers.get
        ways = [respell(way, map(number, way)) for way in self.pronunciations(word)]
        return cast("list[Sequence[int]]", [way for way in ways if None not in way])

    def require_spelt(self, word: str, labels: LabelSet) -> list[Sequence[int]]:
        """Give what `spelt` gives, or raise a CascadeError if that is nothing."""
        if ways := self.spelt(word, labels):
            return ways
        lacking = " ".join(sorted(self.phones([word]) - set(labels.names)))
        raise CascadeError(
            f"'{word}' needs phones that the model lacks ({lacking}); "
            "spell it in the model's phones, through a lexicon"
        )

    def require_words(self, utterances: Iterable[Utterance]) -> None:
        """List every word that the lexicon lacks, in one error."""
        counts, places = Counter[str](), dict[str, Utterance]()
        for utterance in utterances:
            for word in self.tokens(utterance.words or ()):
                if not self.pronunciations(word):
                    counts[word] += 1
                    places.setdefault(word, utterance)
        if counts:
            listed = ", ".join(f"{w} ({n}×, in {places[w].id})" for w, n in counts.most_common())
            raise CascadeError(f"{self._source} lacks {len(counts):,} of the words; add {listed}")

    def phones(self, words: Iterable[str]) -> set[str]:
        return {phone for word in set(words) for way in self.pronunciations(word) for phone in way}

    def evenly_spaced(self, utterance: Utterance, frames: int) -> Segmentation:
        """Where a flat start begins: the shortest pronunciations, between two pauses."""
        place = f"{utterance.place}: {utterance.id}"
        if utterance.words is None:
            raise CascadeError(f"{place} has no transcript; add one, or remove it")
        ways = map(self.pronunciations, self.tokens(utterance.words))
        phones = [phone for each in ways for phone in min(each, key=len, default=())]
        labels = (GAP, *phones, GAP)
        if len(labels) > frames:
            raise CascadeError(
                f"{place}: {len(phones)} phones cannot fit in {frames} frames; "
                "check that the transcript is this utterance's"
            )
        boundaries = np.arange(len(labels) + 1) * frames // len(labels)
        return Segmentation(boundaries.astype(np.int32), labels, [])

    def transcript(self, words: Sequence[str], labels: LabelSet) -> Transcript:
        """Build the graph of a transcript, with optional pauses.

        Pronunciations with a phone that `labels` lack are left out. Unknown speech is any number
        of segments of the label `spn`, or of any labels if the model has no such one.

        Args:
            words: As `tokens` gives them. The graph's `word` is an index into these.
            labels: The model's.

        Raises:
            CascadeError: If every pronunciation of some word is left out.
        """
        unknown = [labels.numbers[name] for name in _UNKNOWN_SPEECH_NAMES if name in labels.numbers]
        stand_in = [unknown[:1]] if unknown else AnyLabels(range(len(labels)), ANY_LABEL_SCORE)
        spelt: list[Word | AnyLabels] = [
            stand_in if self.is_unknown_speech(word) else self.require_spelt(word, labels)
            for word in words
        ]
        return Transcript.of(spelt, labels.silence, repeatable=unknown)


def are_pauses(ways: Pronunciations, silence: set[str]) -> bool:
    """Tell whether a word has pronunciations, and they hold no phones but those of `silence`."""
    return bool(ways) and all(map(silence.issuperset, ways))


def are_unknown_speech(ways: Pronunciations) -> bool:
    """Tell whether a word's pronunciations are nothing but `spn`."""
    return all(len(way) == 1 and way[0] in _UNKNOWN_SPEECH_NAMES for way in ways)


def _likeliest_sequences(parts: list[Pronunciations]) -> Pronunciations:
    """Join one pronunciation of each word. Among equals, those that are listed early come first."""
    kept: list[tuple[float, int, tuple[str, ...]]] = [(1.0, 0, ())]
    for ways in parts:
        longer = [
            (probability * probability_of(way), ranks + rank, (*phones, *way))
            for probability, ranks, phones in kept
            for rank, way in enumerate(ways)
        ]
        kept = sorted(longer, key=lambda each: (-each[0], each[1]))[:_WAYS_OF_A_READING]
    return [Pronunciation(phones, probability) for probability, _, phones in kept]


def _warn_of_lacking_phones(guesses: Lexicon, labels: LabelSet) -> None:
    """Say so if a word loses all its guesses, as with a pronunciation model of other phones."""
    known = set(labels.names)
    lost = [ways for ways in guesses.values() if ways and not any(map(known.issuperset, ways))]
    if lost:
        logger.warning(
            "the guesses for %d word(s) are not used, as they need phones that the model lacks "
            "(%s); guess from a lexicon in the model's phones",
            *(len(lost), " ".join(sorted({phone for ways in lost for phone in ways[0]} - known))),
        )


def _phones_of(lexicon: Mapping[str, Pronunciations]) -> set[str]:
    if isinstance(lexicon, LazyLexicon):
        return lexicon.phones()
    return {phone for ways in lexicon.values() for way in ways for phone in way}


def apply_rules(
    lexicon: Mapping[str, Pronunciations], rules: LabelRules | None, settled: Iterable[str] = ()
) -> Lexicon:
    """Turn phones into training labels, but for those `settled`, which are such labels already."""
    if rules is None:
        return dict(lexicon)
    labels: dict[str, str | None] = {phone: phone for phone in settled}
    labels |= {phone: rules.training_label(phone) for phone in _phones_of(lexicon) - labels.keys()}
    return {
        word: drop_repeats(respell(way, filter(None, map(labels.get, way))) for way in ways)
        for word, ways in lexicon.items()
    }
