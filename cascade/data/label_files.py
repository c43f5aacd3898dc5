"""Pairs utterances with the TextGrid, .lab or .phn file of the same name."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from cascade.data.audio import WHOLE
from cascade.data.folder import having_suffix, stem
from cascade.data.reading import Reading
from cascade.data.utterance import Alignment, Utterance
from cascade.errors import CascadeError, located
from cascade.formats.fields import split_fields
from cascade.formats.lab import read_lab
from cascade.formats.text import read_lines
from cascade.formats.textgrid import read_textgrid

LABEL_SUFFIXES = (".textgrid", ".phn", ".lab")  # in order of preference

_TIMIT_RATE = 16000
_PHONE_TIER = re.compile(r"phones?\b|phonem|phn|segment|^mau$", re.IGNORECASE)
_WORD_TIER = re.compile(r"word|^ort", re.IGNORECASE)


def with_tier(utterance: Utterance, tiers: Mapping[str, Alignment], name: str | None) -> Utterance:
    """Take the alignment from the tier of phones, and any missing words from that of words."""
    word_tiers = [tier for tier in tiers if _WORD_TIER.search(tier)]
    if name is None:
        chosen = [tier for tier in tiers if _PHONE_TIER.search(tier)]
        chosen = chosen or [tier for tier in tiers if tier not in word_tiers]
    else:
        chosen = [name] if name in tiers else [t for t in tiers if t.lower() == name.lower()]
    if len(chosen) != 1:
        cause = (
            f"there is no tier '{name}'" if name else "it is unclear which tier holds the phones"
        )
        raise CascadeError(f"{cause}; set data.tier to one of {list(tiers)}")
    words = _words_in(tiers) if utterance.words is None else utterance.words
    return replace(utterance, alignment=tiers[chosen[0]], words=words)


def _words_in(tiers: Mapping[str, Alignment]) -> tuple[str, ...] | None:
    found = [tier for name, tier in tiers.items() if _WORD_TIER.search(name)]
    return tuple(" ".join(found[0].labels).split()) if len(found) == 1 else None


class LabelFiles:
    def __init__(
        self, files: Iterable[Path], utterances: list[Utterance], tier: str | None, reading: Reading
    ) -> None:
        self._tier, self._reading = tier, reading
        self._files: dict[tuple[str, str], list[Path]] = defaultdict(list)
        for path in having_suffix(files, (*LABEL_SUFFIXES, ".txt")):
            self._files[stem(path), path.suffix.lower()].append(path)
        self._unused = {path for paths in self._files.values() for path in paths}
        self._audio: dict[str, set[Path]] = defaultdict(set)
        for utterance in utterances:
            if (source := utterance.file) is not None:
                self._audio[stem(source)].add(source)
        self._read_textgrid = lru_cache(maxsize=1)(read_textgrid)  # segments share a recording's

    def unused(self) -> list[Path]:
        return having_suffix(sorted(self._unused), LABEL_SUFFIXES)

    def attach(self, utterance: Utterance) -> Utterance:
        for suffix in (*LABEL_SUFFIXES, ".txt"):
            path, of_recording = self._find(utterance, suffix)
            self._unused.discard(path)
            # Beside a TextGrid, a .lab file is the transcript that an aligner was given.
            if path is None or (utterance.alignment and utterance.words is not None):
                continue
            whole = not of_recording or utterance.clip == WHOLE
            tiers = {} if suffix == ".txt" else self._read(self._reading.use(path), utterance)
            if tiers and utterance.alignment is None:
                if not whole:
                    tiers = {name: tier.within(utterance.clip) for name, tier in tiers.items()}
                with located(path):
                    tier = self._tier if suffix == ".textgrid" else None
                    utterance = with_tier(utterance, tiers, tier)
            elif not tiers and whole and utterance.words is None:
                utterance = replace(utterance, words=self._read_words(path))
        return utterance

    def with_words(self, utterance: Utterance) -> Utterance:
        """Take only the words, from a plain transcript or from a TextGrid's tier of them."""
        for suffix in (".txt", ".lab", ".textgrid"):
            path, _ = self._find(utterance, suffix)
            if path is None:
                continue
            tiers = {} if suffix == ".txt" else self._read(path, utterance)
            if words := _words_in(tiers) if tiers else self._read_words(path):
                return replace(utterance, words=words)
        return utterance

    def _find(self, utterance: Utterance, suffix: str) -> tuple[Path | None, bool]:
        """The file, and whether it is timed from the start of the recording."""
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
            if len(paths) > 1:
                raise CascadeError(f"{paths[0]} and {paths[1]} both label {utterance.id}; keep one")
            if paths:
                return paths[0], index > 1
        return None, False

    def _read(self, path: Path, utterance: Utterance) -> dict[str, Alignment]:
        """No tiers, for a transcript."""
        if path.suffix.lower() == ".textgrid":
            if not (tiers := self._read_textgrid(path)):
                raise CascadeError(f"{path}: there is no interval tier; add one for the phones")
            return {name: Alignment.of(intervals, str(path)) for name, intervals in tiers.items()}
        rate = None
        if path.suffix.lower() == ".phn":
            rate = utterance.audio()[1] if utterance.audio else _TIMIT_RATE
        intervals = read_lab(path, rate)
        return {} if intervals is None else {"phones": Alignment.of(intervals, str(path))}

    def _read_words(self, path: Path) -> tuple[str, ...] | None:
        with self._reading.attempt(None):  # phones can be trained on without the words
            lines = read_lines(self._reading.use(path))
            text = " ".join(line for _, line in lines)
            return tuple(split_fields(re.sub(r"^0 \d{4,} ", "", text)))  # TIMIT's span of samples
        return None


def _nearest(path: Path, others: Iterable[Path]) -> list[Path]:
    """Those of `others` whose folders' names differ least from those of `path`."""
    others = list(others)
    if beside := [other for other in others if other.parent == path.parent]:
        return beside
    parts = set(path.absolute().parent.parts)
    distances = [len(parts ^ set(other.absolute().parent.parts)) for other in others]
    least = min(distances, default=0)
    return [other for other, distance in zip(others, distances, strict=True) if distance == least]
