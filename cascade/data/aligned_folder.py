"""Writes alignments into a folder, which may be the corpus's own, and loses none of its work."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import BinaryIO

from cascade.data.folder import stem
from cascade.data.label_files import find_origin
from cascade.data.marks import mark_intervals
from cascade.data.own_outputs import OwnOutputs
from cascade.data.protection import InputFiles
from cascade.data.tiers import confidence_name, name_tier
from cascade.data.timelines import Timeline
from cascade.data.unknown_words import GUESSES
from cascade.data.utterance import utterance_path
from cascade.errors import CascadeError
from cascade.files import atomic_file, write_text
from cascade.formats.ctm import read_ctm
from cascade.formats.lexicon import Lexicon
from cascade.formats.textgrid import (
    TextGrid,
    Tier,
    format_whole_textgrid,
    read_whole_textgrid,
    tile_tier,
)
from cascade.text.guesses import write_guesses

logger = logging.getLogger(__name__)

_SAME_TIME = 1e-6


class AlignedFolder:
    """The output of `cascade align`. Call `close` once all is written, or has failed."""

    def __init__(self, folder: Path, inputs: InputFiles) -> None:
        if folder.exists() and not folder.is_dir():
            raise CascadeError(f"{folder} is a file; name a folder with --output")
        self._folder, self._inputs = folder, inputs
        self._own, self._in_corpus = OwnOutputs(folder), inputs.is_corpus_folder(folder)

    def ctm_path(self, role: str) -> Path:
        """Choose ROLE.ctm, or ROLE.aligned.ctm if the user has a file of that name."""
        usual = self._folder / f"{role}.ctm"
        path = next(filter(self._may_replace_ctm, _with_alternatives(usual)))
        if path != usual:
            logger.warning("%s is kept as it is, so the new %s are in %s", usual, role, path)
        return path

    def _may_replace_ctm(self, path: Path) -> bool:
        if not path.is_file() or self._own.has_file(path):
            return True
        if self._in_corpus or self._inputs.is_read(path):
            return False
        try:  # what an earlier run left has confidences, which a corpus's alignments lack
            return all(row.confidence is not None for row in read_ctm(path))
        except CascadeError:
            return False

    def add_ctm(self, path: Path) -> None:
        """Note a CTM that has been written to a `ctm_path`."""
        if self._in_corpus and path.is_file():
            self._own.add_file(path)

    def write_guesses(self, guesses: Lexicon) -> Path:
        """List guessed pronunciations, never over a list that the user has changed or passed in."""
        path = self._free_path(GUESSES)
        write_guesses(path, guesses)
        self._own.add_file(path)
        return path

    @contextmanager
    def open_report(self, name: str) -> Iterator[BinaryIO]:
        """Open the file `name`, or one beside it if the user has made or changed that."""
        path = self._free_path(name)
        if path.name != name:
            logger.warning("%s is kept as it is, so the new one is %s", self._folder / name, path)
        with atomic_file(path) as stream:
            yield stream
        self._own.add_file(path)

    def _free_path(self, name: str) -> Path:
        return next(
            path
            for path in _with_alternatives(self._folder / name)
            if not path.exists() or (self._own.has_file(path) and not self._inputs.is_read(path))
        )

    def write_textgrid(self, timeline: Timeline) -> None:
        """Write the timeline's tiers, after those of the user's that its file holds already."""
        path, grid = self._open_textgrid(timeline)
        kept = self._users_tiers(path, grid.tiers)
        origin = find_origin(grid, timeline.seconds) if kept else 0.0
        by_speaker = timeline.by_speaker()
        last = max(
            (tier[-1].end for roles in by_speaker.values() for tier in roles.values() if tier),
            default=0,
        )
        start, end = origin, round(origin + max(timeline.seconds or 0, last), 9)
        if kept:
            start = min(start, grid.start)
            end = grid.end if grid.end > end - _SAME_TIME else end
        taken, texts, confidences = {tier.name for tier in kept}, [], []
        for speaker, roles in by_speaker.items():
            for role, tier in roles.items():
                name, beside = _free_names(role, speaker, taken)
                tier = [each for each in tier if each.is_shown]
                labelled = [(origin + each.start, origin + each.end, each.text) for each in tier]
                scored = [
                    (low, high, f"{each.confidence:.2f}")
                    for (low, high, _), each in zip(labelled, tier, strict=True)
                ]
                texts.append(tile_tier(name, labelled, start, end))
                confidences.append(tile_tier(beside, scored, start, end))
        checks = []
        for speaker, roles in by_speaker.items():
            if marks := mark_intervals(roles.values(), end - origin):
                name, _ = _free_names("check", speaker, taken)
                moved = [(origin + low, origin + high, text) for low, high, text in marks]
                checks.append(tile_tier(name, moved, start, end))
        ours = [*texts, *confidences, *checks]
        tiers = [*(_widened(tier, start, end) for tier in kept), *ours]
        write_text(path, format_whole_textgrid(TextGrid(start, end, tiers)))
        self._own.add_tiers(path, ours)
        if self._in_corpus and not kept:
            self._own.add_file(path)

    def _open_textgrid(self, timeline: Timeline) -> tuple[Path, TextGrid]:
        """Where the timeline goes, and what is there now."""
        usual = utterance_path(self._folder, timeline.name, "TextGrid")
        own = timeline.utterances[0].textgrid
        if own and stem(own) == timeline.name and own.parent.resolve() == self._folder.resolve():
            usual = own  # the user may spell the name otherwise, as in `my talk.textgrid`
        paths = _with_alternatives(usual)
        while True:
            path = next(paths)
            try:
                return path, read_whole_textgrid(path) if path.is_file() else TextGrid(0, 0, [])
            except CascadeError as error:
                logger.warning("%s. It is kept, and the alignment goes beside it", error)

    def _users_tiers(self, path: Path, tiers: list[Tier]) -> list[Tier]:
        """All but what an earlier run wrote. A corrected tier stays, with its confidences."""
        if self._own.has_file(path):
            return []
        names = {tier.name for tier in tiers}
        if self._in_corpus or self._own.has_tiers(path) or self._inputs.is_read(path):
            stay = {tier.name for tier in tiers if not self._own.has_tier(path, tier)}
            stay |= {confidence_name(name) or name for name in stay}
        else:  # An earlier release kept no record here, so its tiers are told by their names.
            ours = {name for name in names if confidence_name(name) in names}
            stay = names - ours - set(map(confidence_name, ours))
        return [tier for tier in tiers if tier.name in stay]

    def close(self) -> None:
        """Record what was written, so that a later run can tell it from the user's work."""
        self._own.save()


def _with_alternatives(path: Path) -> Iterator[Path]:
    yield path
    for attempt in count(1):
        yield path.with_suffix(f".aligned{attempt if attempt > 1 else ''}{path.suffix}")


def _free_names(role: str, speaker: str | None, taken: set[str]) -> tuple[str, str]:
    """Names for a tier and for its confidences, neither of which the user has."""
    attempt = 0
    while True:
        name = name_tier(role, speaker, attempt)
        names = name, confidence_name(name) or name
        if taken.isdisjoint(names):
            return names
        attempt += 1


def _widened(tier: Tier, start: float, end: float) -> Tier:
    """The user's tier, with an empty interval for any time that the TextGrid has gained."""
    intervals = list(tier.intervals)
    if intervals and not tier.of_points:
        if start < tier.start:
            intervals.insert(0, (start, intervals[0][0], ""))
        if end > max(tier.end, intervals[-1][1]):
            intervals.append((intervals[-1][1], end, ""))
    return tier._replace(start=min(start, tier.start), end=max(end, tier.end), intervals=intervals)
