"""Translates a configuration into encoders and steps, and tries them out in miniature.

Each part refuses what does not suit it as it is built, so this finds what is wrong with a
configuration before any work is done. The stages then follow from what the parts read.
"""

from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cascade.data.config import as_paths
from cascade.data.labels import LabelSet
from cascade.data.recipe import SPLITS
from cascade.data.spelling import Speller
from cascade.errors import CascadeError, located
from cascade.features.base import Context
from cascade.features.words import LANGUAGE_ENCODER
from cascade.formats.detectors import StreamFiles, read_dictionary
from cascade.graphs.lattice import Lattice
from cascade.graphs.ngram import NgramModel
from cascade.graphs.smoothing import estimate_ngram
from cascade.graphs.word_phones import PHONE_ATTRIBUTES
from cascade.graphs.word_search import PRONUNCIATION
from cascade.model.cascade import SEGMENT_ENCODER, Cascade
from cascade.model.config import RECIPE_LM, WORDS, WordsConfig
from cascade.model.encoder import ENCODERS
from cascade.model.encoding import FrontEnd
from cascade.model.language_model import LanguageModel
from cascade.model.level import Level
from cascade.model.word_searches import FirstPassSearch
from cascade.model.words import Vocabulary, word_labels
from cascade.networks.config import BiphoneConfig
from cascade.networks.device import choose_device
from cascade.networks.streams import Frames
from cascade.pipeline.config import SHARED, ExperimentConfig
from cascade.training.optimisers import make_optimiser

_FILES = ("alignments", "lexicon", "g2p", "references")
_WORD_FILES = ("lexicon", "lattices", "lattice_words", "streams", "dictionaries")
_SMALL = {"planes": 1, "width": 2, "student": 1}
_LABELS = LabelSet(("sil", "a"), (0,), (None, "a"))
_FRAMES, _MAX_LENGTH = 6, 4


class EncoderPlan(NamedTuple):
    kind: str
    options: dict[str, Any]
    keys: tuple[str, ...]  # of the configuration, which set it


def encoder_plans(config: ExperimentConfig) -> dict[str, EncoderPlan]:
    """List the encoders in running order, each under the name of its stage."""
    own = {
        name: EncoderPlan(each.kind, each.model_extra or {}, (f"encoders.{name}",))
        for name, each in config.encoders.items()
    }
    if config.fine_tune and (config.hmm or "network" in own):
        raise CascadeError("fine_tune is for the frame network, which is replaced here; drop it")
    if config.data.posteriors and "network" in own and _is_pretrained(own["network"]):
        raise CascadeError("data.posteriors and encoders.network both give `frame`; drop one")
    if config.hmm and "network" in own:
        raise CascadeError("`hmm` and encoders.network both replace the frame network; drop one")
    plans = _frame_models(config, replaced="network" in own)
    plans |= {name if name == "network" else f"encoders/{name}": own[name] for name in own}
    if config.segment_network and len(config.levels) > 1:
        options = config.segment_network.model_dump()
        plans[SEGMENT_ENCODER] = EncoderPlan("segment_network", options, ("segment_network",))
    if config.words and (lm := config.words.neural_lm):
        options = {"text": config.words.lm.text} | (lm.model_extra or {})
        keys = ("words.neural_lm", "words.lm.text", "words.lexicon")
        plans[LANGUAGE_ENCODER] = EncoderPlan(lm.kind, options, keys)
    # Any encoder may read a pretrained one, which itself reads none.
    return {name: plan for name, plan in plans.items() if _is_pretrained(plan)} | plans


def _is_pretrained(plan: EncoderPlan) -> bool:
    with located(plan.keys[0]):
        return ENCODERS.find(plan.kind)._pretrained


def _frame_models(config: ExperimentConfig, replaced: bool) -> dict[str, EncoderPlan]:
    """Plan the stages `network` and `biphone`. `replaced` says that `encoders` has the first.

    Whatever replaces the frame network gives only the stream `frame`. If that network was to share
    the bi-phone network's heads, it is still trained for those. `fine_tune` parts the two as well,
    as it would move the trunk from under the other heads.
    """
    second, network = config.biphone_network, config.network.model_dump()
    replaced = replaced or bool(config.hmm or config.data.posteriors or config.fine_tune)
    options = network | config.model_dump(include={"fine_tune"})
    keys: tuple[str, ...] = ("network", "fine_tune")
    if second == SHARED and not replaced:
        options["more_targets"], keys = BiphoneConfig().targets, (*keys, "biphone_network")
    else:
        options["segmental"] = None  # it reads `bottleneck`, which this network does not give
    plans = {"network": EncoderPlan("frame_network", options, keys)}
    if config.hmm:
        plans["network"] = EncoderPlan(config.hmm.kind, config.hmm.model_dump(), ("hmm",))
    if isinstance(second, BiphoneConfig):
        plans["biphone"] = EncoderPlan("biphone_network", second.model_dump(), ("biphone_network",))
    elif second and replaced:
        plans["biphone"] = EncoderPlan("biphone_network", network, ("biphone_network", "network"))
    return plans


def outline(config: ExperimentConfig) -> Cascade:
    """Build the configuration's model for two labels, with tiny networks, and try its levels."""
    for key, path in named_files(config):
        if not path.exists():
            raise CascadeError(f"{path}: there is no such file or folder; correct {key}")
    choose_device(config.device)
    if config.recipe is not None:
        config.make_recipe()
    acoustics = config.acoustics
    values = acoustics.cepstra if acoustics.kind == "mfcc" else acoustics.mel_bins
    front_end = FrontEnd(acoustics, np.ones(values, np.float32))
    cascade, lm = Cascade(_LABELS, front_end), estimate_ngram([["a"]], 1)
    if config.flat_start.level:
        with located("flat_start"):
            _try_level(cascade.with_level("aligner", config.flat_start.level, None, _MAX_LENGTH))
    for name, (kind, options, keys) in encoder_plans(config).items():
        if keys[0] == "network" and config.data.posteriors and _expects_ctc(config):
            kind, options = "posteriors", {"labels": [None, *_LABELS.names], "blank": 0}
        if not keys[0].startswith(("encoders.", "words.")):
            options = {key: _SMALL.get(key, value) for key, value in options.items()}
        if name == LANGUAGE_ENCODER and not issubclass(ENCODERS.find(kind), LanguageModel):
            raise CascadeError(f"words.neural_lm: make '{kind}' a cascade.LanguageModel")
        cascade = cascade.with_encoder(name, kind, options)
    if config.ctc is not None:
        Context(_LABELS, 0, front_end.widths | cascade.widths).width(config.ctc_network.stream)
    by_label = "frame" in cascade.log_streams and cascade.widths["frame"] == len(_LABELS)
    if not by_label and "frame" not in cascade.ctc_streams:
        raise CascadeError(
            "encoders.network: this must give the labels' log-probabilities as the stream `frame`; "
            "add that, or give the encoder another name"
        )
    for number, (system, level) in enumerate(config.every_level.items()):
        if config.words and number == len(config.levels):
            cascade = cascade.with_words(config.words, _one_word(config.words, lm))
            if isinstance(cascade.words, FirstPassSearch) and cascade.words.scorer:
                _try_level(cascade, cascade.words.scorer)
        cascade = cascade.with_level(system, level, lm if level.lm else None, _MAX_LENGTH)
        _try_level(cascade)
    return cascade


def _expects_ctc(config: ExperimentConfig) -> bool:
    """Tell whether a feature takes `frame` for a CTC model's. Only the data can confirm that."""
    lists = [(*level.features, *level.phone_features) for level in config.every_level.values()]
    features = chain(*lists, config.words.features if config.words else ())
    return any(each.kind == "ctc" and each.options.get("stream") == "frame" for each in features)


def named_files(config: ExperimentConfig) -> list[tuple[str, Path]]:
    """List the files and folders that the settings name, but for the splits, with their keys."""
    named = {f"data.{key}": getattr(config.data, key) for key in _FILES}
    named["--corpus"] = config.corpus
    models = {f"levels.{name}": level.lm for name, level in config.every_level.items()}
    if config.words:
        named |= {f"words.{key}": getattr(config.words, key) for key in _WORD_FILES}
        models = {WORDS: config.words.lm, **models}
        if config.words.neural_lm:
            named["words.neural_lm.text"] = getattr(config.words.neural_lm, "text", None)
    for key, lm in models.items():
        if lm and lm.arpa and lm.arpa != RECIPE_LM:
            named[f"{key}.lm.arpa"] = Path(lm.arpa)
        named[f"{key}.lm.text"] = lm and lm.text
    return [(key, path) for key, paths in named.items() for path in as_paths(paths)]


def _try_level(cascade: Cascade, level: Level | None = None) -> None:
    """Score a made-up utterance with `level`, or else the last one."""
    level = level or list(cascade.levels.values())[-1]
    make_optimiser(level)
    frames = Frames(_FRAMES, partial(_zeros, cascade, level), cascade.log_streams)
    silent = dict.fromkeys(level.gives.dictionaries, np.zeros((0, 2), np.int32))
    lattice = Lattice.from_segments([0, 0, 2], [2, 2, _FRAMES], [0, 1, 1], [0.0, 0.0, 0.0])
    if level.gives.phones:  # each word has one phone
        spelt = lattice.label[:, None], (lattice.end - lattice.start)[:, None], lattice.tail - 1
        lattice.attributes = dict(zip(PHONE_ATTRIBUTES, spelt, strict=True))
        lattice.attributes[PRONUNCIATION] = np.zeros(len(lattice))
    with located(level.key):
        level.space(frames.with_detections(silent), lattice if level.on_lattices else None)


def _zeros(cascade: Cascade, level: Level, stream: str) -> np.ndarray:
    """A stream that is read and not declared could change without its level being redone."""
    encoders = (cascade.encoders[name] for name in cascade.encoders_read_by(level))
    declared = {"acoustics", *level.reads_streams}.union(*(e.reads_streams for e in encoders))
    width = level.context.width(stream)
    if stream not in declared:
        raise CascadeError(f"a feature reads the stream '{stream}'; add that to its reads_streams")
    return np.zeros((_FRAMES, width), np.float32)


def _one_word(config: WordsConfig, lm: NgramModel) -> Vocabulary:
    speller, outside = Speller({"a": [("a",)]}, None, ""), StreamFiles(as_paths(config.streams))
    dictionaries = dict(map(read_dictionary, as_paths(config.dictionaries)))
    units = dict.fromkeys(outside.names(), ())
    return Vocabulary(speller, word_labels(speller, _LABELS), lm, (), units, dictionaries)


def refuse_replacing_inputs(config: ExperimentConfig, output: Path) -> None:
    """Stop before a file or a folder is replaced, if it is or holds one of the run's inputs."""
    splits = [(f"data.{key}", p) for key in SPLITS for p in as_paths(getattr(config.data, key))]
    networks = [
        (f"encoders.{name}.{key}", Path(value).expanduser())
        for name, encoder in config.encoders.items()
        for key in ("path", "tokens")
        if isinstance(value := getattr(encoder, key, None), str)
    ]
    for key, path in (*splits, *networks, *named_files(config)):
        if path.resolve().is_relative_to(output.resolve()):
            raise CascadeError(
                f"{key} is {path}, which this run would replace; copy it out of {output}, "
                "and name the copy"
            )
