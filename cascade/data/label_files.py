"""Pairs utterances with the TextGrid, .lab, .phn or .txt file of the same name, and reads it."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from cascade.data.config import DataConfig
from cascade.data.folder import ANNOTATION_SUFFIXES, having_suffix, stem
from cascade.data.reading import Reading
from cascade.data.tiers import Tiers
from cascade.data.utterance import Alignment, Utterance, split_words
from cascade.errors import CascadeError
from cascade.formats.lab import read_lab
from cascade.formats.text import read_lines
from cascade.formats.textgrid import TextGrid, read_whole_textgrid

TIMIT_RATE = 16000
_SAME_LENGTH = 0.02  # seconds


class LabelFile(NamedTuple):
    path: Path
    of_recording: bool  # it is of the whole recording, and timed from that one's start


class LabelFiles:
    """An index of `files` by name, for `utterances` to find their own."""

    def __init__(self, files: Iterable[Path], utterances: list[Utterance]) -> None:
        self._files: dict[tuple[str, str], list[Path]] = defaultdict(list)
        for path in having_suffix(files, ANNOTATION_SUFFIXES):
            self._files[stem(path), path.suffix.lower()].append(path)
        self._audio: dict[str, set[Path]] = defaultdict(set)
        for utterance in utterances if self._files else ():
            if (source := utterance.file) is not None:
                self._audio[stem(source)].add(source)
        self.paired: set[Path] = set()

    def find(self, utterance: Utterance, suffix: str) -> LabelFile | None:
        """Find the file with this suffix that is named after the utterance or its recording.

        Raises:
            CascadeError: If two files are equally near.
        """
        if not self._files:
            return None
        source = utterance.file
        names = [utterance.id, utterance.alias, utterance.recording, source and stem(source)]
        for index, name in enumerate(names):
            paths = self._files.get((name or "", suffix), [])
            rivals = self._audio.get(name or "", set())
            if source is not None and (len(paths) > 1 or len(rivals) > 1):
                # Names repeat across speakers: a pair must be each other's nearest.
                paths = [
                    p for p in _nearest(source, paths) if _nearest(p, rivals | {source}) == [source]
                ]
            self.paired.update(paths)
            if len(paths) > 1:
                raise CascadeError(f"{paths[0]} and {paths[1]} both label {utterance.id}; keep one")
            if paths:
                shares_name = utterance.by_recording and name == utterance.recording
                return LabelFile(paths[0], index > 1 or shares_name)
        return None


class TierReader:
    """Reads label files as tiers. The latest stay parsed, as utterances share a recording's."""

    def __init__(self, config: DataConfig, wants_text: bool, reading: Reading) -> None:
        self._config, self._wants_text, self._reading = config, wants_text, reading
        self._read_textgrid = lru_cache(maxsize=8)(read_whole_textgrid)
        self._sort_textgrid = lru_cache(maxsize=8)(self._sorted_textgrid)
        self._read_lab = lru_cache(maxsize=8)(self._sorted_lab)

    def read(self, file: LabelFile, utterance: Utterance) -> Tiers | None:
        """Give the tiers, timed from the start of their audio, or None for a plain transcript."""
        path, suffix = self._reading.use(file.path), file.path.suffix.lower()
        if suffix == ".textgrid":
            grid, origin = self._read_textgrid(path), 0.0
            if grid.start and file.of_recording:
                info = utterance.measure_recording()
                origin = find_origin(grid, info and info.seconds)
            elif grid.start:
                origin = find_origin(grid, utterance.measure_seconds())
            return self._sort_textgrid(path, origin)
        if suffix == ".phn":
            return self._read_lab(path, utterance.audio()[1] if utterance.audio else TIMIT_RATE)
        return self._read_lab(path, None) if suffix == ".lab" else None

    def _sorted_textgrid(self, path: Path, origin: float) -> Tiers:
        tiers = {
            name: Alignment.of([(a - origin, b - origin, c) for a, b, c in intervals], str(path))
            for name, intervals in self._read_textgrid(path).interval_tiers().items()
        }
        if not tiers:
            raise CascadeError(f"{path}: there is no interval tier; add one")
        named = self._config.transcript_tiers
        texts = (named,) if isinstance(named, str) else named
        return Tiers(tiers, self._config.tier, texts, self._wants_text)

    def _sorted_lab(self, path: Path, rate: int | None) -> Tiers | None:
        if (intervals := read_lab(path, rate)) is None:
            return None
        # Under this name the labels are phones, unless they read as sentences.
        return Tiers({"phones": Alignment.of(intervals, str(path))})


def find_origin(grid: TextGrid, seconds: float | None) -> float:
    """Find the time on a TextGrid at which its audio, which lasts `seconds`, starts.

    That is 0, except after Praat's "extract part, preserve times": a sound file has no start time.
    """
    if seconds is None:
        return 0.0
    misfit = abs(grid.end - grid.start - seconds)
    return grid.start if misfit < min(_SAME_LENGTH, abs(grid.end - seconds)) else 0.0


def read_plain_transcript(path: Path) -> tuple[str, ...]:
    """Read the words of a file that holds one transcript and no times."""
    text = " ".join(line for _, line in read_lines(path))
    return split_words(re.sub(r"^0[ \t]+\d{4,}[ \t]", "", text))  # TIMIT's span of samples


def _nearest(path: Path, others: Iterable[Path]) -> list[Path]:
    """Those of `others` whose folders' names differ least from those of `path`."""
    others = list(others)
    if beside := [other for other in others if other.parent == path.parent]:
        return beside
    parts = set(path.absolute().parent.parts)
    distances = [len(parts ^ set(other.absolute().parent.parts)) for other in others]
    least = min(distances, default=0)
    return [other for other, distance in zip(others, distances, strict=True) if distance == least]
