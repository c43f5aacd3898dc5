"""What a stage can read: the settings, and the folders of the stages before it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cascade.data.corpus import Corpus
from cascade.data.labels import LabelRules
from cascade.data.words import WordCorpus
from cascade.errors import located
from cascade.formats.archive import Archive, write_archive
from cascade.formats.lattice_archive import LatticeArchive
from cascade.graphs.lattice import Lattice
from cascade.graphs.ngram import NgramModel
from cascade.model.cascade import Cascade, Spelling
from cascade.model.encoding import Encoding, FrontEnd
from cascade.model.loading import StoredModel, Swaps
from cascade.model.steps import Given
from cascade.model.storage import save_cascade
from cascade.networks.device import choose_device
from cascade.networks.streams import Frames
from cascade.parallel import Executor
from cascade.pipeline.config import ExperimentConfig
from cascade.progress import progress
from cascade.training.checkpoints import Checkpoint
from cascade.training.examples import Example, Examples
from cascade.training.fitting import Run

STREAM_KIND, STREAM_VERSION = "frame streams", 1
DETECTIONS, DETECTIONS_KIND = "detections.arrays", "detector streams"

Alteration = Callable[[str, Frames], Frames]  # of what the front end made of an utterance, by id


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
    _word_corpus: WordCorpus | None = None
    _read_before: dict[tuple[str, ...], Any] = field(default_factory=dict)

    @cached_property
    def phones(self) -> Corpus:
        """The corpus, labelled with phones."""
        return Corpus(self.folders["features"])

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
        streams = self.stored_streams("posteriors")
        if cascade.words:
            path = self.folders[cascade.words.name] / DETECTIONS
            detected = Archive(path, DETECTIONS_KIND, STREAM_VERSION)
            ids = [key for key in ids if key in detected]
        if source in self.folders:
            path = self.folders[source] / f"{split}.lat"
            lattices, ids = (LatticeArchive(path), ids) if path.exists() else (None, [])
        start = cascade.steps[source] if source and source not in self.folders else None

        def load(key: str) -> Example:
            frames = Frames(corpus.num_frames(key), lambda name: streams[name][key][name], logs)
            frames = frames if detected is None else frames.with_detections(detected[key])
            segments, space = corpus.segments(key), None if lattices is None else lattices[key]
            if start is not None:
                frames, space = start.run(frames, None, Given(segments))
            lattice = space if isinstance(space, Lattice) else None
            return Example(frames, segments, corpus.reference(key), lattice, lm_for(key))

        return Examples(ids, load, self.executor)

    def speech(self, corpus: Corpus, cascade: Cascade, split: str) -> Examples:
        """Give a split with the streams that an encoder reads, which are made as they are read."""
        encoding = self.encodings(corpus, cascade)

        def load(key: str) -> Example:
            frames = Frames(corpus.num_frames(key), encoding(key).for_encoders, cascade.log_streams)
            return Example(frames, corpus.segments(key), corpus.reference(key))

        return Examples(corpus.ids(split), load, self.executor)

    def stored_streams(self, *stages: str) -> dict[str, Archive]:
        """Open the streams that are in these stages' folders, by name."""
        paths = (path for name in stages for path in self.folders[name].glob("*.arrays"))
        return {path.stem: Archive(path, STREAM_KIND, STREAM_VERSION) for path in paths}

    def encodings(
        self, corpus: Corpus, cascade: Cascade, alter: Alteration | None = None
    ) -> Callable[[str], Encoding]:
        """Give what makes an utterance's streams from its id, or reads any that are stored."""
        stored = self.stored_streams(*self.folders.keys() & cascade.encoders.keys())
        others = {
            name: encoder
            for name, encoder in cascade.encoders.items()
            if stored.keys().isdisjoint(encoder.streams)
        }

        def encoding(key: str) -> Encoding:
            inputs = stored_inputs(corpus, cascade, key)
            inputs = alter(key, inputs) if alter else inputs

            def read(name: str) -> np.ndarray:
                return (
                    stored[name][key][name].astype("f") if name in stored else inputs.matrix(name)
                )

            return Encoding(others, Frames(inputs.num_frames, read))

        return encoding

    def write_streams(
        self,
        corpus: Corpus,
        cascade: Cascade,
        names: list[str],
        folder: Path,
        alter: Alteration | None = None,
    ) -> None:
        """Run the encoders on every utterance, and write an archive for each of these streams."""
        ids, encoding = corpus.every_id(), self.encodings(corpus, cascade, alter)
        for encoder in cascade.encoders.values():
            # A worker may have no GPU, and could not then even receive the weights.
            if (encoder._data_parallel or encoder._pretrained) and self.executor.is_local:
                encoder.to(choose_device(self.config.device))

        def encode(key: str) -> list[np.ndarray]:
            with located(f"utterance {key}"):
                return list(map(encoding(key).for_steps, names))

        with ExitStack() as stack:
            archives = [
                stack.enter_context(
                    write_archive(folder / f"{name}.arrays", STREAM_KIND, STREAM_VERSION, {})
                )
                for name in names
            ]
            outputs = self.for_networks().executor.map(encode, ids)
            for key, streams in zip(progress(ids, "utterances"), outputs, strict=True):
                for archive, name, values in zip(archives, names, streams, strict=True):
                    archive.add(key, {name: values})


def empty_model(corpus: Corpus) -> Cascade:
    """Make a model with no parts, which normalises features by their spread in training."""
    front_end = FrontEnd.estimate(corpus.acoustics, map(corpus.features, corpus.ids("train")))
    return Cascade(corpus.labels, front_end)


def stored_inputs(corpus: Corpus, cascade: Cascade, key: str) -> Frames:
    """Put an utterance of the corpus through the model's front end."""
    return cascade.front_end.inputs(corpus.features(key), partial(corpus.audio, key))
