"""Finds every problem of a corpus in one pass, and summarises what it holds."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cascade.data.acoustics import count_frames
from cascade.data.columns import Columns
from cascade.data.config import AcousticsConfig, DataConfig, LabelConfig
from cascade.data.inputs import blamed, utterance_audio, utterance_features
from cascade.data.labels import LabelRules
from cascade.data.reading import Reading
from cascade.data.segmentation import GAP
from cascade.data.splits import (
    read_first_split,
    require_alignments,
    require_dimension,
    segment_utterance,
    settle_acoustics,
    settle_columns,
)
from cascade.data.unknown_words import complete, read_speller
from cascade.data.utterance import Utterance
from cascade.progress import progress


@dataclass
class Findings:
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    utterances: int = 0
    usable: int = 0
    speakers: int = 0
    seconds: list[float] = field(default_factory=list)  # of each utterance that could be read
    rates: Counter[int] = field(default_factory=Counter)
    dimensions: Counter[int] = field(default_factory=Counter)
    durations: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    silence: tuple[str, ...] = ()


def validate(
    paths: list[Path], data: DataConfig, acoustics: AcousticsConfig, labels: LabelConfig
) -> Findings:
    """Check `paths` as one split, with the checks of `ingest` but computing no features."""
    data, utterances, reading = read_first_split(paths, data)
    columns = Columns()
    with reading.attempt(None):
        columns = settle_columns(utterances, data, reading)
    data, labels = columns.settled(data, labels, utterances)
    rules = LabelRules(labels)
    acoustics = settle_acoustics(utterances, data, acoustics)
    findings = Findings(utterances=len(utterances), silence=rules.silence)
    findings.speakers = len({utterance.speaker for utterance in utterances})
    aligned, speller = False, read_speller(data, rules)
    with reading.attempt(None):
        if data.flat_start:
            completed = complete(speller, utterances, data, units=columns.guesser)
            speller, findings.notes = completed.speller, completed.findings()
        else:
            require_alignments(utterances, paths[0], reading)
            aligned = True
    for utterance in progress(utterances, "checking"):
        was_bad = utterance.id in reading.bad
        frames = _measure(utterance, acoustics, findings, reading)
        if data.flat_start and frames is not None and not (was_bad and utterance.words is None):
            with reading.attempt(None, utterance.id):
                speller.evenly_spaced(utterance, frames)
                findings.usable += utterance.id not in reading.bad
        if not aligned or (was_bad and utterance.alignment is None):
            continue
        with reading.attempt(None, utterance.id):
            shift = acoustics.frame_shift
            if frames is None:  # the alignment can still be checked against itself
                ends = utterance.alignment.times[:, 1] if utterance.alignment else np.zeros(0)
                frames = max(round(np.nan_to_num(ends.max(initial=0)) / shift), len(ends))
            boundaries, names, _ = segment_utterance(utterance, frames, shift, data, rules, reading)
            findings.usable += utterance.id not in reading.bad
            for name, length in zip(names, np.diff(boundaries).tolist(), strict=True):
                findings.durations[name].append(length * shift)
    if unnamed := findings.durations.pop(GAP, None):
        counts = Counter({name: len(each) for name, each in findings.durations.items()})
        findings.durations[rules.pause(counts)] += unnamed
    findings.problems = sorted(set(reading.problems), key=_by_file_and_line)
    findings.notes += reading.summarise_notes()
    return findings


def _measure(
    utterance: Utterance, acoustics: AcousticsConfig, findings: Findings, reading: Reading
) -> int | None:
    """The frames that training would get. A fault in what it would not use is only reported."""
    stored, was_bad = acoustics.kind == "stored", utterance.id in reading.bad
    frames, seconds = None, None
    if utterance.matrix or (stored and not was_bad):
        with reading.attempt(None, utterance.id if stored else None):
            shift = utterance.frame_shift or acoustics.frame_shift
            as_stored = {"kind": "stored", "frame_shift": shift, "cmvn": True}
            config = acoustics if stored else acoustics.model_copy(update=as_stored)
            rows, columns = utterance_features(utterance, config).shape
            findings.dimensions[columns] += 1
            with blamed(utterance.matrix_place or utterance.place, utterance):
                require_dimension(columns, next(iter(findings.dimensions)))
            frames, seconds = rows if stored else None, rows * shift
    if utterance.audio or (not stored and not was_bad):
        with reading.attempt(None, None if stored else utterance.id):
            samples, rate = utterance_audio(utterance)
            findings.rates[rate] += 1
            seconds = len(samples) / rate
            if not samples.any():
                reading.note("utterances whose samples are all zero", utterance.id)
            with blamed(utterance.place, utterance):
                frames = frames if stored else count_frames(len(samples), rate, acoustics)
    if seconds is not None:
        findings.seconds.append(seconds)
    return frames


def _by_file_and_line(problem: str) -> list[str]:
    return [part.zfill(12) if part.isdecimal() else part for part in re.split(r"(\d+)", problem)]
