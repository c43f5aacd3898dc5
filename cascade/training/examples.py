"""An utterance as a level learns from it or is scored on it."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from cascade.errors import CascadeError, located
from cascade.features.base import TrainingSet
from cascade.graphs.lattice import Lattice
from cascade.graphs.ngram import NgramModel
from cascade.graphs.transcript import Transcript
from cascade.networks.streams import Frames
from cascade.parallel import Executor

SAMPLE_SEGMENTS = 10_000

Result = TypeVar("Result")

log = logging.getLogger(__name__)


class Example(NamedTuple):
    frames: Frames
    segments: np.ndarray  # the reference: rows of start, end and label
    tokens: Sequence[str]  # the reference, as it is scored
    lattice: Lattice | None = None  # from the level before
    lm: NgramModel | None = None  # in place of the level's own, which has seen this utterance
    transcript: Transcript | None = None  # where the segments are only a guess

    def spelt(self, silence: Sequence[int]) -> Transcript:
        """Its transcript, or else its reference's labels."""
        if self.transcript is not None:
            return self.transcript
        words = [[[label]] for label in self.segments[:, 2].tolist()]
        return Transcript.of(words, repeatable=silence).unambiguous()


class Examples(NamedTuple):
    """Utterances that stay on disk until a thread or a worker needs one."""

    ids: Sequence[str]
    load: Callable[[str], Example]
    executor: Executor = Executor()

    def map(self, work: Callable[[Example], Result]) -> Iterator[Result]:
        load = self.load

        def one(key: str) -> Result:
            with located(f"utterance {key}"):
                return work(load(key))

        return self.executor.map(one, self.ids)

    def map_batches(self, work: Callable[["Examples"], Result], size: int) -> Iterator[Result]:
        """Each batch stays on one thread."""
        load, batches = self.load, (batch.ids for batch in self.batches(size))
        return self.executor.map(lambda ids: work(Examples(ids, load)), batches)

    def batches(self, size: int) -> list["Examples"]:
        return [self._replace(ids=self.ids[at : at + size]) for at in range(0, len(self.ids), size)]

    def local(self) -> "Examples":
        """For work that is too small to send to a cluster, or whose results cannot travel."""
        return self._replace(executor=Executor(self.executor.jobs))

    def training_set(self) -> TrainingSet:
        here = self.local()
        segments = [np.zeros((0, 3), np.int32), *here.map(lambda example: example.segments)]
        return TrainingSet(np.concatenate(segments), lambda: here.map(lambda example: example[:2]))

    def report_misfits(self, misfits: Sequence[str], need: str, fix: str) -> None:
        """Name the utterances that training skips. `need` says what one that it keeps does."""
        if len(misfits) == len(self.ids):
            raise CascadeError(f"no utterance {need}; {fix}")
        if misfits:
            log.warning(
                "skipped %d utterances, none of which %s; %s: %s",
                len(misfits), need, fix, " ".join(misfits),
            )  # fmt: skip

    def sample(self) -> "Examples":
        """An even sample that is small enough to hold in memory and search many times."""
        segments = sum(self.local().map(lambda example: len(example.segments)))
        return self.local()._replace(ids=self.ids[:: -(-segments // SAMPLE_SEGMENTS)])
