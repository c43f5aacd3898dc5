"""What a stage can read: the settings, and the folders of the stages before it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cascade.data.corpus import Corpus
from cascade.data.words import WordCorpus
from cascade.formats.archive import Archive
from cascade.formats.lattice_archive import LatticeArchive
from cascade.graphs.lattice import Lattice
from cascade.graphs.ngram import NgramModel
from cascade.model.cascade import Cascade
from cascade.model.config import WORDS
from cascade.model.storage import load_cascade, save_cascade
from cascade.networks.streams import TRUE_NEIGHBOURS, Frames
from cascade.networks.targets import frame_targets
from cascade.parallel import Executor
from cascade.pipeline.config import ExperimentConfig
from cascade.training.checkpoints import Checkpoint
from cascade.training.examples import Example, Examples
from cascade.training.fitting import Run

STREAM_KIND, STREAM_VERSION = "frame streams", 1
DETECTIONS, DETECTIONS_KIND = "detections.arrays", "detector streams"


class Made(NamedTuple):
    """What a stage reports: its part of results.json, and the outside files that it read."""

    summary: Mapping[str, Any] = {}
    inputs: Sequence[Path] = ()


@dataclass
class Workspace:
    config: ExperimentConfig
    executor: Executor
    variant: bool = False  # if so, only its last levels' errors are reported
    checkpoint: Checkpoint = field(default_factory=Checkpoint)  # of the stage that is running
    folders: dict[str, Path] = field(default_factory=dict)  # of finished stages, by name
    results: dict[str, Any] = field(default_factory=dict)  # their summaries, merged

    def corpus(self, level: str | None = None) -> Corpus:
        """Labelled with phones, or with words if `level` is a word level."""
        return self._phones if level is None or level in self.config.levels else self._words

    @cached_property
    def _phones(self) -> Corpus:
        return Corpus(self.folders["features"])

    @cached_property
    def _words(self) -> WordCorpus:
        words = self.cascade(self.folders[f"lattices/{WORDS}"]).words
        assert words is not None
        return WordCorpus(self._phones, words.labels, words.speller)

    def run(self, folder: Path) -> Run:
        """For training in the stage that fills `folder`."""
        return Run(self.config.seed, self.executor.jobs, self.checkpoint, folder)

    def model_stage(self) -> Path:
        """The latest stage that added to the model."""
        return [path for path in self.folders.values() if (path / "model").is_dir()][-1]

    def cascade(self, stage: Path | None = None) -> Cascade:
        """The model as a stage left it. Any code in it is the configuration's own."""
        return load_cascade((stage or self.model_stage()) / "model", trust_code=True)

    @staticmethod
    def save(cascade: Cascade, folder: Path) -> None:
        save_cascade(cascade, folder / "model")

    def examples(
        self,
        split: str,
        level: str | None = None,
        lm_for: Callable[[str], NgramModel | None] = lambda key: None,
        searched: bool = True,
    ) -> Examples:
        """A split's streams and references; and if `searched`, the lattices that `level` searches.

        Nothing is stored of the training set for levels that do not learn, so it is then empty.
        """
        corpus, before = self.corpus(level), level and self.config.level_before(level)
        ids, classifies = corpus.ids(split), bool(level and self.config.every_level[level].classify)
        streams = {
            path.stem: Archive(path, STREAM_KIND, STREAM_VERSION)
            for path in self.folders["posteriors"].glob("*.arrays")
        }
        lattices, detected = None, None
        if isinstance(corpus, WordCorpus):
            path = self.folders[f"lattices/{WORDS}"] / DETECTIONS
            detected = Archive(path, DETECTIONS_KIND, STREAM_VERSION)
            ids = [key for key in ids if key in detected]
        if before and searched:
            path = self.folders[f"lattices/{before}"] / f"{split}.lat"
            lattices, ids = (LatticeArchive(path), ids) if path.exists() else (None, [])

        def load(key: str) -> Example:
            segments = corpus.segments(key)

            def read(name: str) -> np.ndarray:
                if name == TRUE_NEIGHBOURS:
                    return frame_targets("neighbours", segments, len(corpus.labels))
                return streams[name][key][name]

            frames = Frames(corpus.num_frames(key), read)
            if detected is not None:
                frames.detected = detected[key]
            lattice = None if lattices is None else lattices[key]
            if classifies and searched:
                lattice = _every_labelling(segments, len(corpus.labels))
            return Example(frames, segments, corpus.reference(key), lattice, lm_for(key))

        return Examples(ids, load, self.executor)

    def speech(self, corpus: Corpus, cascade: Cascade, split: str) -> Examples:
        """A split with only the stream `acoustics`, for the models that make the others."""

        def load(key: str) -> Example:
            frames = Frames(
                corpus.num_frames(key), lambda _: cascade.normalised(corpus.features(key))
            )
            return Example(frames, corpus.segments(key), corpus.reference(key))

        return Examples(corpus.ids(split), load, self.executor)

    def reported_splits(self) -> list[str]:
        return [split for split in ("dev", "test") if split in self.corpus().splits]


def _every_labelling(segments: np.ndarray, labels: int) -> Lattice:
    tail, label = np.divmod(np.arange(len(segments) * labels, dtype=np.int32), labels)
    time = np.append(segments[:, 0], segments[-1, 1])
    return Lattice._trusted(tail, tail + 1, label, np.zeros(len(label)), time, {}, None)
