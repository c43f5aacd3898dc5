"""An utterance as a level learns from it or is scored on it."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from cascade.errors import located
from cascade.features.base import TrainingSet
from cascade.graphs.lattice import Lattice
from cascade.graphs.ngram import NgramModel
from cascade.graphs.transcript import Transcript
from cascade.networks.streams import Frames
from cascade.parallel import ordered_map

SAMPLE_SEGMENTS = 10_000

Result = TypeVar("Result")


class Example(NamedTuple):
    frames: Frames
    segments: np.ndarray  # the reference: rows of start, end and label
    tokens: Sequence[str]  # the reference, as it is scored
    lattice: Lattice | None = None  # from the level before
    lm: NgramModel | None = None  # in place of the level's own, which has seen this utterance
    transcript: Transcript | None = None  # where the segments are only a guess


class Examples(NamedTuple):
    """Utterances that stay on disk until a thread needs one."""

    ids: Sequence[str]
    load: Callable[[str], Example]
    jobs: int

    def map(self, work: Callable[[Example], Result]) -> Iterator[Result]:
        def one(key: str) -> Result:
            with located(f"utterance {key}"):
                return work(self.load(key))

        return ordered_map(one, self.ids, self.jobs)

    def training_set(self) -> TrainingSet:
        segments = [np.zeros((0, 3), np.int32), *self.map(lambda example: example.segments)]
        return TrainingSet(np.concatenate(segments), lambda: self.map(lambda example: example[:2]))

    def sample(self) -> "Examples":
        """An even sample that is small enough to hold in memory and search many times."""
        segments = sum(self.map(lambda example: len(example.segments)))
        return self._replace(ids=self.ids[:: -(-segments // SAMPLE_SEGMENTS)])
