"""The steps that search a lexicon: over all segmentations, or over a phone lattice."""

import logging
from functools import partial
from typing import Any

import numpy as np
from torch import nn

from cascade.caches import Remembered, paused_collector
from cascade.data.labels import LabelSet
from cascade.errors import CascadeError
from cascade.graphs.dense import SegmentSpace
from cascade.graphs.lattice import Lattice
from cascade.graphs.lexicon_tree import LexiconTree
from cascade.graphs.ngram import UNKNOWN_WORDS, NgramModel
from cascade.graphs.transcript import Word
from cascade.graphs.word_search import search_words
from cascade.graphs.words import PAUSE, WordFinder
from cascade.model.config import WordsConfig
from cascade.model.level import Level
from cascade.model.steps import Given, Step
from cascade.model.words import Vocabulary, WordStep
from cascade.networks.streams import Frames

log = logging.getLogger(__name__)


class FirstPassSearch(WordStep, nn.Module):
    """Searches all segmentations for words, which keep their phones.

    `before` is the first level, whose scores it takes. Or it is the step before that, and `scorer`
    is a level of the search's own: a lexicon takes the place of priors that phones alone need.
    """

    def __init__(
        self, config: WordsConfig, before: Step, vocabulary: Vocabulary, scorer: Level | None = None
    ) -> None:
        nn.Module.__init__(self)
        WordStep.__init__(self, config, before, vocabulary)
        self.gives, self.scorer = self.gives._replace(phones=self.phones), scorer
        self.reads_streams = scorer.reads_streams if scorer else ()
        self._tree = Remembered(partial(word_lexicon, vocabulary, self.phones))

    def run(
        self, frames: Frames, space: Any, given: Given, lm: NgramModel | None = None
    ) -> tuple[Frames, Lattice]:
        if self.scorer:
            _, space = self.scorer.run(frames, space, given)
        return super().run(frames, space, given, lm)

    def _word_lattice(self, phones: SegmentSpace, given: Given, lm: NgramModel) -> Lattice:
        return search_words(phones, self._tree(lm), self.config)


@paused_collector()
def word_lexicon(vocabulary: Vocabulary, phones: LabelSet, lm: NgramModel) -> LexiconTree:
    """Prepare the words that `lm` lists for a search, with a pause for each silence phone."""
    spellings = _spellings(vocabulary, phones, lm, as_unknown=False)
    return LexiconTree(spellings, vocabulary.labels.names, lm, dict.fromkeys(phones.silence, PAUSE))


def _spellings(
    vocabulary: Vocabulary, phones: LabelSet, lm: NgramModel, as_unknown: bool
) -> list[Word]:
    """Spell each word in label numbers. One that `lm` lacks is left out, unless `as_unknown`."""
    speller, names = vocabulary.speller, vocabulary.labels.names
    wanted = [word for word in names[1:] if word in (speller.lexicon or {})]
    ways = {word: speller.spelt(word, phones) for word in wanted if as_unknown or word in lm}
    if not any(any(ways[word]) and word in lm for word in ways):
        raise CascadeError(
            "no word of the lexicon is both in the language model and spelt in the model's "
            "phones; check that the three belong together"
        )
    if lm is vocabulary.lm and (lost := [word for word in wanted if not ways.get(word)]):
        log.warning(
            "%d words of the lexicon cannot be recognised, as the language model or the "
            "model's phones lack them: %s", len(lost), " ".join(lost[:10]),
        )  # fmt: skip
    return [list(filter(None, ways.get(word, ()))) for word in names]


class LexiconSearch(WordStep):
    """Finds the words that the phone lattice spells.

    Each phone's insertion reward, in `rewards`, is taken off first, as the lexicon says how many
    phones there are to be.
    """

    def __init__(
        self, config: WordsConfig, before: Step, vocabulary: Vocabulary, rewards: np.ndarray
    ) -> None:
        super().__init__(config, before, vocabulary)
        self._rewards, self._finder = rewards, Remembered(self._new_finder)

    def _word_lattice(self, phones: Lattice, given: Given, lm: NgramModel) -> Lattice:
        scores = phones.score - self._rewards.take(phones.label)
        return self._finder(lm).words(phones.with_scores(scores))

    def _new_finder(self, lm: NgramModel) -> WordFinder:
        open_ended = any(word in lm for word in UNKNOWN_WORDS)
        spellings, names = (
            _spellings(self.vocabulary, self.phones, lm, open_ended),
            self.labels.names,
        )
        return WordFinder(spellings, names, lm, len(self.phones), self.phones.silence, self.config)
