"""The records that every kind of corpus is read into."""

import sys
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cascade.data.audio import WHOLE, Audio, Clip


@dataclass(frozen=True)
class Alignment:
    times: np.ndarray  # (N, 2): starts and ends in seconds, in order of start
    labels: tuple[str, ...]
    place: str
    per_frame: bool = False  # made frame by frame, so it must span its whole utterance

    @classmethod
    def of(cls, intervals: Sequence[tuple[float, float, str]], place: str) -> "Alignment":
        ordered = sorted(intervals, key=lambda interval: interval[:2])
        times = np.array([interval[:2] for interval in ordered], float).reshape(-1, 2)
        return cls(times, tuple(sys.intern(interval[2]) for interval in ordered), place)

    def within(self, clip: Clip) -> "Alignment":
        """The part of a recording's alignment inside `clip`, timed from the clip's start."""
        times = np.clip(self.times, clip.start, clip.end) - clip.start
        uncut = (self.times[:, 0] >= clip.start) & (self.times[:, 1] < (clip.end or np.inf))
        # A sliver is the neighbouring utterance's phone, let in by rounded times.
        kept = np.flatnonzero(uncut | (times[:, 1] - times[:, 0] > 0.005))
        return Alignment(times[kept], tuple(self.labels[index] for index in kept), self.place)


@dataclass(frozen=True)
class Utterance:
    """Audio and matrices are read only when their function is called."""

    id: str
    speaker: str
    place: str  # the file, and the line, that lists it
    audio: Callable[[], Audio] | None = None
    audio_place: str | None = None  # where that is not `place`
    audio_file: Path | None = None  # where `audio` is no more than `clip` of a file
    file: Path | None = None  # whose name and folder lead to its label files
    alias: str | None = None  # another id by which alignments and posteriors may know it
    recording: str | None = None
    clip: Clip = WHOLE
    matrix: Callable[[], np.ndarray] | None = None  # stored features or posteriors
    matrix_place: str | None = None  # where that is not `place`
    frame_shift: float | None = None  # of `matrix`, where the data declares it
    speaker_mean: Callable[[], np.ndarray] | None = None
    tiers: Mapping[str, Alignment] | None = None  # those that the data itself carries
    alignment: Alignment | None = None
    words: tuple[str, ...] | None = None


def as_id(name: str) -> str:
    """A name as one field of UTF-8 text, alike on systems that decompose accents."""
    text = name.encode(errors="backslashreplace").decode()
    return "_".join(unicodedata.normalize("NFC", text).split())
