"""Spells transcripts in training labels, for data that has no alignment."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from cascade.data.labels import LabelRules, LabelSet
from cascade.data.segmentation import GAP, Segmentation
from cascade.data.utterance import Utterance
from cascade.errors import CascadeError
from cascade.graphs.transcript import Transcript

Pronunciations = list[tuple[str, ...]]

_PUNCTUATION = '.,;:!?"()«»“”„…'


class Speller:
    """Looks words up in `lexicon`. Without one, each word of a transcript is a phone.

    `rules` turn phones into training labels, and `source` names the lexicon in errors.
    """

    def __init__(
        self, lexicon: Mapping[str, Pronunciations] | None, rules: LabelRules | None, source: object
    ) -> None:
        self._rules, self._source = rules, source
        self.lexicon = lexicon and {word: self._mapped(ways) for word, ways in lexicon.items()}
        self._folded: dict[str, list[str]] = {}
        for word in self.lexicon or ():
            self._folded.setdefault(_fold(word), []).append(word)

    def _mapped(self, ways: Pronunciations) -> Pronunciations:
        if self._rules is None:
            return ways
        mapped = (tuple(filter(None, map(self._rules.training_label, way))) for way in ways)
        return list(dict.fromkeys(mapped))

    def _entries(self, word: str) -> list[str]:
        """The word itself, or else the lexicon's words when case and punctuation are set aside."""
        if word in (self.lexicon or ()):
            return [word]
        return self._folded.get(_fold(word)) or self._folded.get(_bare(word), [])

    def entry(self, word: str) -> str | None:
        """How the lexicon writes the word."""
        return next(iter(self._entries(word)), None)

    def pronunciations(self, word: str) -> Pronunciations:
        if self.lexicon is None:
            return self._mapped([(word,)])
        found = [way for entry in self._entries(word) for way in self.lexicon[entry]]
        return found or ([] if _bare(word) else [()])

    def is_pause(self, word: str, labels: LabelSet) -> bool:
        """Whether it is pronounced, but only as silence or as nothing."""
        silence, ways = {labels.names[y] for y in labels.silence}, self.pronunciations(word)
        return bool(ways) and all(silence.issuperset(way) for way in ways)

    def spelt(self, word: str, labels: LabelSet) -> list[list[int]]:
        """Its pronunciations in label numbers, less those with a phone that `labels` lack."""
        ways, number = self.pronunciations(word), labels.numbers
        return [[number[p] for p in way] for way in ways if number.keys() >= set(way)]

    def require_words(self, utterances: Iterable[Utterance]) -> None:
        """List every word that cannot be spelt, in one error."""
        counts, places = Counter[str](), dict[str, Utterance]()
        for utterance in utterances:
            for word in utterance.words or ():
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
        ways = map(self.pronunciations, utterance.words)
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
        """The graph of `words`, with optional pauses, less pronunciations that `labels` lack."""
        spelt = [self.spelt(word, labels) for word in words]
        for word, ways in zip(words, spelt, strict=True):
            if not ways:
                unknown = " ".join(sorted(self.phones([word]) - set(labels.names)))
                raise CascadeError(
                    f"'{word}' needs phones that the model lacks ({unknown}); "
                    "spell it in the model's phones, through a lexicon"
                )
        return Transcript.of(spelt, labels.silence)


def _bare(word: str) -> str:
    return _fold(word).strip(_PUNCTUATION)


def _fold(word: str) -> str:
    return unicodedata.normalize("NFC", word).casefold()
