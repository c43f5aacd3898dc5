"""Finds what is wrong with a configuration before any work is done."""

from pathlib import Path

import numpy as np

from cascade.data.config import as_paths
from cascade.data.labels import LabelSet
from cascade.errors import CascadeError, located
from cascade.graphs.lattice import Lattice
from cascade.model.cascade import Cascade
from cascade.networks.streams import Frames
from cascade.pipeline.config import ExperimentConfig
from cascade.pipeline.stages.flat_start import aligning_level

_FILES = ("alignments", "lexicon", "references")
_SMALL = {"planes": 1, "width": 2, "student": 1}


def preflight(config: ExperimentConfig) -> None:
    named = {f"data.{key}": getattr(config.data, key) for key in _FILES} | {
        "--corpus": config.corpus
    }
    for name, level in config.levels.items():
        named[f"levels.{name}.lm.arpa"] = (
            Path(level.lm.arpa) if level.lm and level.lm.arpa else None
        )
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
    if config.biphone_network:
        cascade.add_biphone_network(config.biphone_network.model_copy(update=_SMALL))
    if config.segment_network:
        cascade.add_segment_network(config.segment_network.model_copy(update=_SMALL))
    frames = Frames(6, lambda name: np.zeros((6, cascade.widths[name]), np.float32))
    if config.flat_start.level:
        with located("flat_start"):
            empty = Cascade(labels, config.acoustics, len(cascade.spread))
            aligning_level(config, empty).space(frames, None)
    lattice = None
    for name, settings in config.levels.items():
        level = cascade.add_level(name, settings, None)
        with located(f"levels.{name}"):
            level.space(frames, lattice)
        lattice = Lattice.from_segments([0, 0, 2], [2, 2, 6], [0, 1, 1], [0.0, 0.0, 0.0])
