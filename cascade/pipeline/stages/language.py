"""The n-gram models that the baseline and the levels compose with."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from cascade.caches import Remembered
from cascade.data.config import as_paths
from cascade.data.corpus import Corpus
from cascade.data.recipe import HELD_OUT_TEXT, TRAINING_TEXT
from cascade.data.words import WordCorpus
from cascade.errors import CascadeError, located
from cascade.formats.arpa import read_arpa
from cascade.graphs.ngram import NgramModel
from cascade.graphs.smoothing import estimate_ngram
from cascade.model.config import RECIPE_LM, LmConfig
from cascade.model.words import in_lexicon_spelling
from cascade.pipeline.stages.data import recipe_resource
from cascade.pipeline.workspace import Workspace

Sentence = TypeVar("Sentence", bound=Sequence[str])


def label_model(corpus: Corpus, order: int, ids: Sequence[str]) -> NgramModel:
    return estimate_ngram(map(corpus.sentence, ids), order, corpus.lm_vocabulary)


def arpa_path(work: Workspace, config: LmConfig | None) -> Path | None:
    if config is None or config.arpa is None or (config.text and config.arpa == RECIPE_LM):
        return None
    if config.arpa != RECIPE_LM:
        return Path(config.arpa).expanduser()
    if (path := recipe_resource(work, "word_model")) is None:
        raise CascadeError(f"lm.arpa is '{RECIPE_LM}', but the corpus has none; name an ARPA file")
    return path


def lm_files(work: Workspace, config: LmConfig | None) -> list[Path]:
    """List the files that a model is read or estimated from."""
    return as_paths(arpa_path(work, config) or config.text) if config else []


def text_sentences(
    work: Workspace, texts: Sequence[Path], read: Callable[[tuple[Path, ...]], Iterable[Sentence]]
) -> Iterator[Sentence]:
    """Read `texts` by `read`, with the sentences that a recipe adds and less those it holds out."""

    def prepared(name: str) -> tuple[Path, ...]:
        path = work.folders["data"] / name if work.config.uses_recipe else None
        return (path,) if path and path.is_file() else ()

    held_out = set(map(tuple, read(files))) if (files := prepared(HELD_OUT_TEXT)) else set()
    sentences = read((*texts, *prepared(TRAINING_TEXT)))
    return (sentence for sentence in sentences if tuple(sentence) not in held_out)


def level_models(
    work: Workspace, corpus: Corpus, config: LmConfig | None
) -> tuple[NgramModel | None, Callable[[str], NgramModel | None]]:
    """A level's model, and by training utterance one that has not seen it, where that is possible.

    A high-order model knows its own training sentences by heart. Trained against it, the level
    would learn to trust it far too much.
    """
    if config is None:
        return None, lambda key: None
    if path := arpa_path(work, config):
        lm = read_arpa(path)
        if isinstance(corpus, WordCorpus):  # its search does without the words that the model lacks
            return in_lexicon_spelling(lm, corpus.speller), lambda key: None
        with located(path):
            for label, name in enumerate(corpus.labels.names):
                if label not in corpus.labels.silence:
                    lm.word_id(name)
        return lm, lambda key: None
    if config.text and isinstance(corpus, WordCorpus):
        return _text_models(work, corpus, config)

    @Remembered
    def without(left_out: int) -> NgramModel | None:
        others = [key for key in corpus.ids("train") if _fold(config, key) != left_out]
        return label_model(corpus, config.order, others) if others else None

    whole = label_model(corpus, config.order, corpus.ids("train"))
    return whole, lambda key: without(_fold(config, key))


def _fold(config: LmConfig, key: str) -> int:
    return zlib.crc32(key.encode()) % config.folds


def _text_models(
    work: Workspace, corpus: WordCorpus, config: LmConfig
) -> tuple[NgramModel, Callable[[str], NgramModel | None]]:
    """Estimate on a text, which may hold the training transcripts. A fold's model lacks its own."""
    sentences = list(text_sentences(work, as_paths(config.text), corpus.text))

    @Remembered
    def without(left_out: int) -> NgramModel | None:
        ids = (key for key in corpus.ids("train") if _fold(config, key) == left_out)
        own = {tuple(corpus.sentence(key)) for key in ids}
        others = [sentence for sentence in sentences if sentence not in own]
        if config.folds == 1 or len(others) in (0, len(sentences)):
            return None
        return estimate_ngram(others, config.order, corpus.lm_vocabulary)

    whole = estimate_ngram(sentences, config.order, corpus.lm_vocabulary)
    return whole, lambda key: without(_fold(config, key))
