"""Tunes the matched baselines on dev, and decodes with them."""

import logging
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cascade.data.config import as_paths
from cascade.graphs.lattice import Lattice
from cascade.graphs.ngram import NgramModel
from cascade.graphs.words import SearchSettings
from cascade.model.cascade import Cascade
from cascade.model.config import WORDS, LevelConfig
from cascade.model.matched import MATCHED, MATCHED_WORDS, Matched, phone_lexicon
from cascade.model.word_searches import word_lexicon
from cascade.networks.streams import Frames
from cascade.pipeline.stages.ctc_frames import decode_frame_stream
from cascade.pipeline.stages.decodes import write_decodes
from cascade.pipeline.stages.language import label_model, lm_files
from cascade.pipeline.workspace import Made, Workspace
from cascade.training.examples import Examples
from cascade.training.trainer import count_level_errors, tune_scales

# Phones are few, so their search can afford wide beams. A lattice of them grows much faster.
_PHONE_SEARCH = SearchSettings(lm_weight=6, beam=65, word_beam=45, lattice_beam=24, max_active=500)
_WORD_SEARCH = SearchSettings(
    lm_weight=7, insertion=-7, beam=100, word_beam=42, lattice_beam=42, max_active=1200
)
_TURNS = 4

log = logging.getLogger(__name__)


def phone_model(work: Workspace, cascade: Cascade) -> NgramModel:
    """Give the n-gram of the last phone level that has one, or else `hybrid`'s bigram."""
    models = [level.lm for level in cascade.levels.values() if level.lm is not None]
    return models[-1] if models else label_model(work.phones, 2, work.phones.ids("train"))


def match_phones(work: Workspace, folder: Path) -> Made:
    """Search with each phone as a word, or by CTC if that is what `frame` holds."""
    cascade = work.model().without_words()
    lm = phone_model(work, cascade)
    if "frame" in cascade.ctc_streams:
        given = [level.config.lm.arpa for level in cascade.levels.values() if level.config.lm]
        summary = decode_frame_stream(
            work, cascade, lm if given and given[-1] else lm.order, folder
        )
    else:
        training = work.examples(cascade, "train").training_set()
        tree = phone_lexicon(cascade.labels, lm)
        decoder = Matched(cascade, cascade.labels, tree, _PHONE_SEARCH, training)
        summary = _tune_and_decode(work, cascade, decoder, (), folder)
    files = [*level_lm_files(work, work.config.levels), *as_paths(work.config.data.references)]
    return Made({"systems": {MATCHED: summary}}, files)


def match_words(work: Workspace, folder: Path) -> Made:
    """Search with the cascade's first word n-gram, and rescore with each of its others."""
    cascade = work.model()
    words, levels = cascade.words, cascade.levels.values()
    words_config = work.config.words
    assert words is not None and words_config is not None
    models = {
        level.config.lm: level.lm
        for level in levels
        if level.gives.units == WORDS and level.lm and level.config.lm != words.config.lm
    }
    training = work.examples(cascade.without_words(), "train").training_set()
    tree = word_lexicon(words.vocabulary, cascade.labels, words.lm)
    decoder = Matched(cascade, words.labels, tree, _WORD_SEARCH, training)
    summary = _tune_and_decode(work, cascade, decoder, models.values(), folder)
    return Made(
        {"systems": {MATCHED_WORDS: summary | {"unit": WORDS}}},
        level_lm_files(work, words_config.levels),
    )


def level_lm_files(work: Workspace, levels: Mapping[str, LevelConfig]) -> list[Path]:
    """List the outside files that these levels' n-gram models come from."""
    return [path for level in levels.values() for path in lm_files(work, level.lm)]


def _tune_and_decode(
    work: Workspace, cascade: Cascade, decoder: Matched, further: Iterable[NgramModel], folder: Path
) -> dict[str, Any]:
    dev = work.examples(cascade, "dev").sample()
    _tune(decoder, dev, work.config.seed)
    log.info("%s", decoder.weights)
    for lm in further:
        so_far = _searched(dev, decoder.decode)
        tune_scales(decoder.add_model(lm), so_far, work.config.seed)
    summary: dict[str, Any] = {"weights": decoder.weights}
    for split in work.reported_splits():
        paths = work.examples(cascade, split).map(lambda e: decoder.decode(e.frames).best_path())
        summary[split] = write_decodes(work, work.corpus(cascade), folder, split, paths).summary()
    return summary


def _tune(decoder: Matched, dev: Examples, seed: int) -> None:
    """Search dev and fit the weights on its lattices, in turns, and keep the best of a search.

    A lattice holds only what the last weights liked, so new ones can be worse in a search of their
    own. They then go halfway back.
    """
    level, least = decoder.rescoring, np.inf
    best = level.scales.numpy().copy()
    for turn in range(_TURNS):
        searched = _searched(dev, decoder.search)
        weights, rate = level.scales.numpy().copy(), count_level_errors(level, searched).rate
        log.info("search %d: dev error %.2f%%", turn + 1, rate)
        if rate > least:
            decoder.set_weights((best + weights) / 2)
            continue
        best, least = weights, rate
        if turn + 1 < _TURNS:
            spread = np.array([0, 0.2 * weights[1], *(term.spread for term in decoder.terms), 3])
            tune_scales(level, searched, seed + turn if turn else None, spread)
            decoder.set_weights(level.scales.numpy())
    decoder.set_weights(best)


def _searched(dev: Examples, search: Callable[[Frames], Lattice]) -> Examples:
    """Search each example now, and give it its lattice."""
    lattices = dict(zip(dev.ids, dev.map(lambda example: search(example.frames)), strict=True))
    return dev._replace(load=lambda key: dev.load(key)._replace(lattice=lattices[key]))
