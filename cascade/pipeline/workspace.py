"""What a stage can read: the settings, and the folders of the stages before it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from cascade.data.corpus import Corpus
from cascade.formats.archive import Archive
from cascade.formats.lattice_archive import LatticeArchive
from cascade.graphs.ngram import NgramModel
from cascade.model.cascade import Cascade
from cascade.model.storage import load_cascade, save_cascade
from cascade.networks.streams import Frames
from cascade.pipeline.config import ExperimentConfig
from cascade.training.examples import Example, Examples

STREAM_KIND, STREAM_VERSION = "frame streams", 1


class Made(NamedTuple):
    """What a stage reports: its part of results.json, and the outside files that it read."""

    summary: Mapping[str, Any] = {}
    inputs: Sequence[Path] = ()


@dataclass
class Workspace:
    config: ExperimentConfig
    jobs: int
    folders: dict[str, Path] = field(default_factory=dict)  # of finished stages, by name
    results: dict[str, Any] = field(default_factory=dict)  # their summaries, merged

    def corpus(self) -> Corpus:
        return Corpus(self.folders["features"])

    def model_stage(self) -> Path:
        """The latest stage that added to the model."""
        return [path for path in self.folders.values() if (path / "model").is_dir()][-1]

    def cascade(self, stage: Path | None = None) -> Cascade:
        """The model as a stage left it. Any code in it is the configuration's own."""
        return load_cascade((stage or self.model_stage()) / "model", trust_code=True)

    @staticmethod
    def save(cascade: Cascade, folder: Path) -> None:
        save_cascade(cascade, folder / "model")

    def level_before(self, level: str) -> str | None:
        names = list(self.config.levels)
        return dict(zip(names[1:], names, strict=False)).get(level)

    def examples(
        self,
        split: str,
        lattices_of: str | None = None,
        lm_for: Callable[[str], NgramModel | None] = lambda key: None,
    ) -> Examples:
        """A split's stored streams and references, with the lattices that a level kept."""
        corpus = self.corpus()
        streams = {
            path.stem: Archive(path, STREAM_KIND, STREAM_VERSION)
            for path in self.folders["posteriors"].glob("*.arrays")
        }
        lattices = None
        if lattices_of is not None:
            lattices = LatticeArchive(self.folders[f"lattices/{lattices_of}"] / f"{split}.lat")

        def load(key: str) -> Example:
            frames = Frames(corpus.num_frames(key), lambda name: streams[name][key][name])
            lattice = None if lattices is None else lattices[key]
            return Example(
                frames, corpus.segments(key), corpus.reference(key), lattice, lm_for(key)
            )

        return Examples(corpus.ids(split), load, self.jobs)

    def reported_splits(self) -> list[str]:
        return [split for split in ("dev", "test") if split in self.corpus().splits]
