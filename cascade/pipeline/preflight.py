"""Finds what is wrong with a configuration before any work is done."""

from pathlib import Path

import numpy as np

from cascade.data.config import as_paths
from cascade.data.labels import LabelSet
from cascade.data.spelling import Speller
from cascade.errors import CascadeError, located
from cascade.formats.detectors import StreamFiles, read_dictionary
from cascade.graphs.lattice import Lattice
from cascade.graphs.ngram import NgramModel
from cascade.graphs.smoothing import estimate_ngram
from cascade.model.cascade import Cascade
from cascade.model.config import RECIPE_LM, WORDS, WordsConfig
from cascade.model.words import Detectors, Words, word_labels
from cascade.networks.streams import TRUE_NEIGHBOURS, Frames
from cascade.pipeline.config import ExperimentConfig
from cascade.pipeline.stages.flat_start import aligning_level

_FILES = ("alignments", "lexicon", "references")
_WORD_FILES = ("lexicon", "lattices", "lattice_words", "streams", "dictionaries")
_SMALL = {"planes": 1, "width": 2, "student": 1}


def preflight(config: ExperimentConfig) -> None:
    named = {f"data.{key}": getattr(config.data, key) for key in _FILES}
    named["--corpus"] = config.corpus
    models = {f"levels.{name}": level.lm for name, level in config.every_level.items()}
    if config.words:
        named |= {f"words.{key}": getattr(config.words, key) for key in _WORD_FILES}
        models = {WORDS: config.words.lm, **models}
    for key, lm in models.items():
        if lm and lm.arpa and lm.arpa != RECIPE_LM:
            named[f"{key}.lm.arpa"] = Path(lm.arpa)
    for key, paths in named.items():
        for path in as_paths(paths):
            if not path.exists():
                raise CascadeError(f"{path}: there is no such file or folder; correct {key}")
    _try_levels(config)


def _try_levels(config: ExperimentConfig) -> None:
    """Score a made-up utterance with a miniature of the cascade."""
    labels = LabelSet(("sil", "a"), (0,), (None, "a"))
    cascade = Cascade(labels, config.acoustics, config.acoustics.mel_bins)
    cascade.max_length = 4
    if config.hmm:
        cascade.add_hmm(config.hmm)
    else:
        cascade.add_frame_network(config.network.model_copy(update=_SMALL))
    if config.biphone_network:
        cascade.add_biphone_network(config.biphone_network.model_copy(update=_SMALL))
    if config.segment_network:
        cascade.add_segment_network(config.segment_network.model_copy(update=_SMALL))
    widths = cascade.widths | {TRUE_NEIGHBOURS: 2}
    frames = Frames(6, lambda name: np.zeros((6, widths[name]), np.float32))
    if config.flat_start.level:
        with located("flat_start"):
            empty = Cascade(labels, config.acoustics, len(cascade.spread))
            aligning_level(config, empty).space(frames, None)
    lattice = Lattice.from_segments([0, 0, 2], [2, 2, 6], [0, 1, 1], [0.0, 0.0, 0.0])
    lm = estimate_ngram([["a"]], 1)
    for number, (name, settings) in enumerate(config.every_level.items()):
        if config.words and number == len(config.levels):
            cascade.words = _miniature_words(config.words, labels, lm)
            frames.detected = dict.fromkeys(cascade.words.dictionaries, np.zeros((0, 2), np.int32))
        level = cascade.add_level(name, settings, lm if settings.lm else None)
        with located(f"{'words.' * bool(cascade.words)}levels.{name}"):
            level.space(frames, lattice if number or settings.classify else None)


def _miniature_words(config: WordsConfig, phones: LabelSet, lm: NgramModel) -> Words:
    speller, outside = Speller({"a": [("a",)]}, None, ""), StreamFiles(as_paths(config.streams))
    dictionaries = dict(map(read_dictionary, as_paths(config.dictionaries)))
    detectors = Detectors((), dict.fromkeys(outside.names(), ()), dictionaries)
    return Words(config, phones, speller, word_labels(speller, phones), lm, detectors)
