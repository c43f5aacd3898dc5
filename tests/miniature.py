"""A tiny cascade with random weights and inputs, small enough to enumerate."""

import numpy as np
import torch

from cascade import Lattice
from cascade.data.config import AcousticsConfig
from cascade.data.labels import LabelSet
from cascade.graphs.smoothing import estimate_ngram
from cascade.model.cascade import Cascade
from cascade.model.config import LevelConfig
from cascade.model.encoding import FrontEnd
from cascade.model.steps import Prune
from cascade.networks.config import HmmConfig

LABELS = LabelSet(("sil", "a", "b"), (0,), (None, "a", "b"))
BANDS, MAX_LENGTH = 8, 3
SMALL = {"planes": 2, "width": 4, "blocks": 1, "bottleneck": 5}
FIRST_PASS = ["posterior", "average", "samples", "boundary", "length", "bias"]


def label_lm(order):
    sentences = [["sil", "a", "b", "a", "sil"], ["b", "b", "a"], ["sil", "a", "sil", "b"]]
    return estimate_ngram(sentences, order, LABELS.names)


def miniature(*levels, seed=0, hmm=None, max_length=MAX_LENGTH, biphone=None):
    """A cascade of levels, each given as its settings, as is any HMM."""
    torch.manual_seed(seed)
    acoustics = AcousticsConfig(mel_bins=BANDS, sample_rate=8000)
    cascade = Cascade(LABELS, FrontEnd(acoustics, np.ones(BANDS, np.float32)))
    if hmm is None:
        cascade = cascade.with_encoder("network", "frame_network", SMALL)
    else:
        options = {"densities": 2, "derivatives": 0} | hmm
        cascade = cascade.with_encoder("network", HmmConfig(**options).kind, options)
    cascade = cascade.with_encoder("biphone", "biphone_network", SMALL | (biphone or {}))
    options = {"student": 6, "streams": ("acoustics", "frame")}
    cascade = cascade.with_encoder("segment", "segment_network", options)
    for number, settings in enumerate(levels, 1):
        config, name = LevelConfig(**settings), f"level{number}"
        lm = config.lm and label_lm(config.lm.order)
        cascade = cascade.with_level(name, config, lm, max_length)
        cascade = cascade.with_steps(Prune(cascade.levels[name], 0.3, config.prune.resolution))
        for weight in cascade.levels[name].parameters():
            torch.nn.init.normal_(weight)
    for encoder in cascade.encoders.values():
        encoder.eval()
    return cascade


def streams_of(cascade, features):
    return cascade.frames(cascade.front_end.inputs(features))


def random_features(frames, seed=0):
    return 30 * np.random.default_rng(seed).standard_normal((frames, BANDS), np.float32)


def every_segment(frames, seed=0, lengths=range(1, MAX_LENGTH + 1)):
    """The whole first-pass space as a lattice with random scores."""
    rows = [
        (start, start + length, label)
        for start in range(frames)
        for length in lengths
        if start + length <= frames
        for label in range(len(LABELS))
    ]
    scores = np.random.default_rng(seed).normal(size=len(rows))
    return Lattice.from_segments(*np.array(rows).T, scores)
