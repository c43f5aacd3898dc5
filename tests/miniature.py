"""A tiny cascade with random weights and inputs, small enough to enumerate."""

import numpy as np
import torch

from cascade import Lattice
from cascade.data.config import AcousticsConfig
from cascade.data.labels import LabelSet
from cascade.graphs.smoothing import estimate_ngram
from cascade.model.cascade import Cascade
from cascade.model.config import LevelConfig
from cascade.networks.config import BiphoneConfig, HmmConfig, NetworkConfig, SegmentConfig

LABELS = LabelSet(("sil", "a", "b"), (0,), (None, "a", "b"))
BANDS, MAX_LENGTH = 8, 3
SMALL = {"planes": 2, "width": 4, "blocks": 1, "bottleneck": 5}
FIRST_PASS = ["posterior", "average", "samples", "boundary", "length", "bias"]


def label_lm(order):
    sentences = [["sil", "a", "b", "a", "sil"], ["b", "b", "a"], ["sil", "a", "sil", "b"]]
    return estimate_ngram(sentences, order, LABELS.names)


def miniature(*levels, seed=0, hmm=None, max_length=MAX_LENGTH):
    """A cascade of levels, each given as its settings, as is any HMM."""
    torch.manual_seed(seed)
    cascade = Cascade(LABELS, AcousticsConfig(mel_bins=BANDS, sample_rate=8000), BANDS)
    cascade.max_length = max_length
    if hmm is None:
        cascade.add_frame_network(NetworkConfig(**SMALL))
    else:
        cascade.add_hmm(HmmConfig(**{"densities": 2, "derivatives": 0} | hmm))
    cascade.add_biphone_network(BiphoneConfig(**SMALL))
    cascade.add_segment_network(SegmentConfig(student=6, streams=("acoustics", "frame")))
    for number, settings in enumerate(levels, 1):
        config = LevelConfig(**settings)
        level = cascade.add_level(f"level{number}", config, config.lm and label_lm(config.lm.order))
        level.strength = 0.3
        for weight in level.parameters():
            torch.nn.init.normal_(weight)
    return cascade.eval()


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
