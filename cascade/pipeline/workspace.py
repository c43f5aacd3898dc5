"""What a stage can read: the settings, and the folders of the stages before it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from cascade.data.corpus import Corpus
from cascade.data.labels import LabelRules
from cascade.data.words import WordCorpus
from cascade.formats.archive import Archive
from cascade.formats.lattice_archive import LatticeArchive
from cascade.formats.lazy_file import LazyFile
from cascade.graphs.lattice import Lattice
from cascade.graphs.ngram import NgramModel
from cascade.model.cascade import Cascade, Spelling
from cascade.model.encoding import FrontEnd
from cascade.model.loading import StoredModel, Swaps
from cascade.model.steps import Given
from cascade.model.storage import save_cascade
from cascade.networks.device import choose_device
from cascade.networks.streams import Frames
from cascade.parallel import Executor
from cascade.pipeline.config import ExperimentConfig
from cascade.pipeline.streams import Streams
from cascade.training.checkpoints import Checkpoint
from cascade.training.examples import Example, Examples
from cascade.training.fitting import Run

DETECTIONS, DETECTIONS_KIND, DETECTIONS_VERSION = "detections.arrays", "detector streams", 1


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
    _corpora: dict[Path, Corpus] = field(default_factory=dict)  # which its copies share
    _word_corpus: WordCorpus | None = None
    _read_before: dict[tuple[str, ...], Any] = field(default_factory=dict)

    @property
    def phones(self) -> Corpus:
        """The corpus, labelled with phones."""
        if (folder := self.folders["features"]) not in self._corpora:
            self._corpora[folder] = Corpus(folder)
        return self._corpora[folder]

    def corpus(self, cascade: Cascade) -> Corpus:
        """Return the corpus, labelled with what `cascade` decodes."""
        if (words := cascade.words) is None:
            return self.phones
        self._word_corpus = self._word_corpus or WordCorpus(
            self.phones, words.labels, words.speller
        )
        return self._word_corpus

    def reported_splits(self) -> list[str]:
        return [split for split in ("dev", "test") if split in self.phones.splits]

    def run(self, folder: Path) -> Run:
        """Return what training needs, in the stage that fills `folder`."""
        device = choose_device(self.config.device)
        return Run(self.config.seed, self.executor.jobs, self.checkpoint, folder, device)

    def for_networks(self) -> "Workspace":
        """Return the workspace for a stage that uses the device. MPS takes one thread at a time."""
        on_mps = choose_device(self.config.device).type == "mps"
        return replace(self, executor=Executor(1)) if on_mps else self

    def model(self, *further: tuple[str, Path]) -> Cascade:
        """Put the model together from the parts that the finished stages made.

        A stage's own copy of the other parts may be out of date, where it does not read them. Any
        code in the model is the configuration's own. `further` adds a stage's name and folder.
        """
        cascade = None
        for name, folder in (*self.folders.items(), *further):
            if (folder / "model").is_dir():
                stored = StoredModel(folder / "model", True, Swaps(), self._read_before)
                cascade = stored.add_parts(cascade or stored.front, [name])
        return replace(cascade or empty_model(self.phones), spelling=self.spelling(self.phones))

    def spelling(self, corpus: Corpus) -> Spelling:
        """Say how the corpus's words became labels."""
        rules = LabelRules(self.config.labels).for_model()
        return Spelling(
            corpus.lexicon, rules, corpus.transcripts == "letters", self.config.data.numbers
        )

    @staticmethod
    def save(cascade: Cascade, folder: Path) -> None:
        save_cascade(cascade, folder / "model")

    def examples(
        self,
        cascade: Cascade,
        split: str,
        source: str | None = None,
        lm_for: Callable[[str], NgramModel | None] = lambda key: None,
    ) -> Examples:
        """Give a split's stored streams and references, and the lattices of the step `source`.

        Nothing is stored of the training set for levels that do not learn, so it is then empty.
        """
        corpus, logs = self.corpus(cascade), cascade.log_streams
        ids, lattices, detected = corpus.ids(split), None, None
        streams = self.streams(cascade, self.folders["posteriors"])
        if cascade.words:
            path = self.folders[cascade.words.name] / DETECTIONS
            detected = LazyFile(Archive, path, DETECTIONS_KIND, DETECTIONS_VERSION)
            ids = [key for key in ids if key in detected()]
        if source in self.folders:
            path = self.folders[source] / f"{split}.lat"
            absent = split == "train" and not path.exists()
            lattices, ids = (None, []) if absent else (LatticeArchive(path), ids)
        start = cascade.steps[source] if source and source not in self.folders else None

        def load(key: str) -> Example:
            frames = Frames(corpus.num_frames(key), streams.for_steps(key), logs)
            frames = frames if detected is None else frames.with_detections(detected()[key])
            segments, space = corpus.segments(key), None if lattices is None else lattices[key]
            if start is not None:
                frames, space = start.run(frames, None, Given(segments))
            lattice = space if isinstance(space, Lattice) else None
            return Example(frames, segments, corpus.reference(key), lattice, lm_for(key))

        return Examples(ids, load, self.executor)

    def speech(self, corpus: Corpus, cascade: Cascade, split: str) -> Examples:
        """Give a split with the streams that an encoder reads, which are made as they are read."""
        streams, logs = Streams(corpus, cascade, self._of_encoders(cascade)), cascade.log_streams

        def load(key: str) -> Example:
            frames = Frames(corpus.num_frames(key), streams.for_encoders(key), logs)
            return Example(frames, corpus.segments(key), corpus.reference(key))

        return Examples(corpus.ids(split), load, self.executor)

    def streams(self, cascade: Cascade, folder: Path) -> Streams:
        """Give the streams that steps read, where `folder` is that of the stage `posteriors`.

        The networks make few mistakes on the speech that they learned from, which leaves the levels
        little to learn. With `distort`, that speech is made harder first.
        """
        return Streams(self.phones, cascade, [folder], self.config.distort, self.config.seed)

    def _of_encoders(self, cascade: Cascade) -> list[Path]:
        """List the folders of the encoders' stages, where a pretrained one stores its streams."""
        return [self.folders[name] for name in cascade.encoders if name in self.folders]

    def executor_for_encoders(self, cascade: Cascade) -> Executor:
        """Move the model's networks to the device, and return what is to run them."""
        for encoder in cascade.encoders.values():
            # A worker may have no GPU, and could not then even receive the weights.
            if (encoder._data_parallel or encoder._pretrained) and self.executor.is_local:
                encoder.to(choose_device(self.config.device))
        return self.for_networks().executor

    def write_streams(self, corpus: Corpus, cascade: Cascade, encoder: str, folder: Path) -> None:
        """Run a pretrained encoder on every utterance, and write an archive for each stream."""
        names, executor = (
            list(cascade.encoders[encoder].streams),
            self.executor_for_encoders(cascade),
        )
        Streams(corpus, cascade, ()).write(names, corpus.every_id(), folder, executor)


def empty_model(corpus: Corpus) -> Cascade:
    """Make a model with no parts, which normalises features by their spread in training."""
    front_end = FrontEnd.estimate(corpus.acoustics, map(corpus.features, corpus.ids("train")))
    return Cascade(corpus.labels, front_end)
