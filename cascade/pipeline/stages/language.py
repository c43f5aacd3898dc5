"""The n-gram models that the baseline and the levels compose with."""

import zlib
from collections.abc import Callable, Sequence
from functools import cache

from cascade.data.corpus import Corpus
from cascade.errors import located
from cascade.formats.arpa import read_arpa
from cascade.graphs.ngram import NgramModel
from cascade.graphs.smoothing import estimate_ngram
from cascade.model.config import LmConfig
from cascade.model.decoding import timed


def label_model(corpus: Corpus, order: int, ids: Sequence[str]) -> NgramModel:
    """A model of these utterances' labels, in which a pause is one word."""
    sentences = [
        [segment.label for segment in timed(corpus.segments(key), corpus.labels, 1)] for key in ids
    ]
    return estimate_ngram(sentences, order, corpus.labels.names)


def level_models(
    corpus: Corpus, config: LmConfig | None
) -> tuple[NgramModel | None, Callable[[str], NgramModel | None]]:
    """A level's model, and by training utterance one that has not seen it, where that is possible.

    A high-order model knows its own training sentences by heart. Trained against it, the level
    would learn to trust it far too much.
    """
    if config is None:
        return None, lambda key: None
    if config.arpa is not None:
        lm = read_arpa(config.arpa)
        with located(config.arpa):
            for label, name in enumerate(corpus.labels.names):
                if label not in corpus.labels.silence:
                    lm.word_id(name)
        return lm, lambda key: None
    ids = corpus.ids("train")
    fold = {key: zlib.crc32(key.encode()) % config.folds for key in ids}

    @cache
    def without(left_out: int) -> NgramModel | None:
        others = [key for key in ids if fold[key] != left_out]
        return label_model(corpus, config.order, others) if others else None

    return label_model(corpus, config.order, ids), lambda key: without(fold[key])
