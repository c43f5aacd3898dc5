"""Checks a split's utterances one by one, as both `ingest` and `validate` do."""

import random
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np

from cascade.data.acoustics import are_probabilities, true_frame_shift
from cascade.data.columns import Columns, find_columns
from cascade.data.config import AcousticsConfig, DataConfig
from cascade.data.labels import LabelRules
from cascade.data.reading import Reading
from cascade.data.segmentation import Segmentation, segment
from cascade.data.sources import read_split
from cascade.data.utterance import Utterance
from cascade.errors import CascadeError, located

Value = TypeVar("Value")

_BY_LETTERS = (
    "corpora with transcripts and no phone alignments, whose letters serve as units "
    "(for phones, set data.lexicon or data.alignments)"
)
_PROBED = 25  # utterances, spread over the data, that settle its sample rate or its scale


def settle_acoustics(
    utterances: list[Utterance], data: DataConfig, acoustics: AcousticsConfig
) -> AcousticsConfig:
    """Fill in what `acoustics` leaves to the training data."""
    settled: dict[str, object] = {"cmvn": False, "posteriors": None}
    if data.posteriors is not None:
        scale: str = data.posterior_scale
        if scale == "auto":
            scale = _commonest(_probe(utterances, _scale), "log")
        settled |= {"kind": "stored", "posteriors": scale}
        settled |= {"frame_shift": data.posterior_frame_shift}
    elif acoustics.kind == "stored" or (
        not any(each.audio for each in utterances) and any(each.matrix for each in utterances)
    ):
        shifts = (each.frame_shift for each in utterances if each.frame_shift)
        has_means = any(each.speaker_mean for each in utterances)
        settled |= {"kind": "stored", "frame_shift": _commonest(shifts, acoustics.frame_shift)}
        settled |= {"cmvn": has_means if acoustics.cmvn is None else acoustics.cmvn}
    else:
        rate = acoustics.sample_rate or _commonest(_probe(utterances, _rate), 16000)
        settled |= {"sample_rate": rate, "frame_shift": true_frame_shift(rate, acoustics)}
    return acoustics.model_copy(update=settled)


def settle_columns(utterances: list[Utterance], data: DataConfig, reading: Reading) -> Columns:
    """Find what the columns of any outside posteriors stand for."""
    sample = [] if data.posteriors is None else list(_probe(utterances, _matrix))
    return find_columns(data, sample, reading)


def _matrix(utterance: Utterance) -> np.ndarray | None:
    matrix = utterance.matrix() if utterance.matrix else np.zeros(0)
    return matrix.reshape(-1, matrix.shape[-1]) if matrix.size and matrix.ndim > 1 else None


def _rate(utterance: Utterance) -> int | None:
    return utterance.audio()[1] if utterance.audio else None


def _scale(utterance: Utterance) -> str | None:
    if utterance.matrix is None:
        return None
    return "linear" if are_probabilities(utterance.matrix()) else "log"


def _probe(
    utterances: list[Utterance], measure: Callable[[Utterance], Value | None]
) -> Iterator[Value]:
    for utterance in utterances[:: max(1, len(utterances) // _PROBED)]:
        with suppress(CascadeError):  # reported when the utterance's turn comes
            if (value := measure(utterance)) is not None:
                yield value


def _commonest(values: Iterable[Value], default: Value) -> Value:
    counts = Counter(values)
    return max(counts, key=counts.__getitem__, default=default)


def read_first_split(
    paths: list[Path], data: DataConfig
) -> tuple[DataConfig, list[Utterance], Reading]:
    """Read the split that settles what training starts from, and return `data` as it settles that.

    Transcripts that come with neither alignments nor a lexicon are spelt in letters.
    """
    reading = Reading(data.allow_commands)
    utterances = read_split(paths, data, reading)
    given = data.flat_start or data.alignments or data.tier or reading.alignment_problem
    if given or any(u.alignment for u in utterances) or not any(u.words for u in utterances):
        return data, utterances, reading
    data, utterances, reading = read_first_split(
        paths, data.model_copy(update={"transcripts": "letters"})
    )
    if data.posterior_labels is None:  # otherwise the posteriors may have units of their own
        reading.note(_BY_LETTERS, paths[0])
    return data, utterances, reading


def require_alignments(utterances: list[Utterance], source: Path, reading: Reading) -> None:
    """Data with no alignment at all has one fault, and not one for each utterance."""
    if any(utterance.alignment for utterance in utterances):
        return
    if reading.alignment_problem is not None:
        raise CascadeError(reading.alignment_problem)
    raise CascadeError(
        f"{source}: no utterance, such as {utterances[0].id}, has a phone alignment; "
        "set data.alignments to alignments with the same ids, or train from transcripts instead"
    )


def require_dimension(dimension: int, expected: int) -> None:
    if dimension != expected:
        raise CascadeError(
            f"the matrix has {dimension} columns and those before it {expected}; "
            "compute them all alike, with a row for each frame"
        )


def segment_utterance(
    utterance: Utterance,
    frames: int,
    frame_shift: float,
    data: DataConfig,
    rules: LabelRules,
    reading: Reading,
) -> Segmentation:
    if utterance.alignment is None:
        raise CascadeError(
            f"{utterance.place}: {utterance.id} has no alignment; align or remove it"
        )
    if utterance.alignment.per_frame and abs(round(frame_shift, 3) / frame_shift - 1) < 0.005:
        frame_shift = round(frame_shift, 3)  # Kaldi's frames, too, are whole samples apart
    with located(f"{utterance.alignment.place}: {utterance.id}"):
        result = segment(utterance.alignment, frames, frame_shift, rules, data.length_tolerance)
    for what in result.mended:
        reading.note(what, utterance.id)
    return result


def hold_out(speakers: dict[str, str], share: float, seed: int) -> set[str]:
    """Utterances for dev: whole speakers, or single utterances if there is only one speaker."""
    groups: dict[str, list[str]] = {}
    several = len(set(speakers.values())) > 1
    for utterance, speaker in speakers.items():
        groups.setdefault(speaker if several else utterance, []).append(utterance)
    if len(groups) < 2:
        raise CascadeError("one utterance cannot serve for both training and dev; add more data")
    shuffled = [groups[name] for name in sorted(groups)]
    random.Random(seed).shuffle(shuffled)
    wanted = share * len(speakers)
    held: set[str] = set()
    for group in shuffled:
        if len(held) + len(group) / 2 <= wanted and len(held) + len(group) < len(speakers):
            held.update(group)
    smallest = min(shuffled, key=len)
    return held or set(smallest)
