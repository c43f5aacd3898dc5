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
        self._folded: dict[str, Pronunciations] = {}
        for word, ways in (self.lexicon or {}).items():
            self._folded[_fold(word)] = [*self._folded.get(_fold(word), ()), *ways]

    def _mapped(self, ways: Pronunciations) -> Pronunciations:
        if self._rules is None:
            return ways
        mapped = (tuple(filter(None, map(self._rules.training_label, way))) for way in ways)
        return list(dict.fromkeys(mapped))

    def pronunciations(self, word: str) -> Pronunciations:
        """The word's own, or else those it has when case and punctuation are set aside."""
        if self.lexicon is None:
            return self._mapped([(word,)])
        bare = _fold(word).strip(_PUNCTUATION)
        found = self.lexicon.get(word) or self._folded.get(_fold(word)) or self._folded.get(bare)
        return found or ([] if bare else [()])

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
        number = {name: label for label, name in enumerate(labels.names)}
        spelt = []
        for word in words:
            ways = self.pronunciations(word)
            spelt.append([[number[p] for p in way] for way in ways if number.keys() >= set(way)])
            if not spelt[-1]:
                unknown = " ".join(sorted(self.phones([word]) - number.keys()))
                raise CascadeError(
                    f"'{word}' needs phones that the model lacks ({unknown}); "
                    "spell it in the model's phones, through a lexicon"
                )
        return Transcript.of(spelt, labels.silence)


def _fold(word: str) -> str:
    return unicodedata.normalize("NFC", word).casefold()
