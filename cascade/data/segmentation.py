"""Turns an alignment in seconds into segments that tile an utterance's frames."""

from typing import NamedTuple

import numpy as np

from cascade.data.labels import LabelRules
from cascade.data.utterance import Alignment
from cascade.errors import CascadeError

GAP = ""  # the label of unnamed silence
NEAR_LENGTH = "alignments mended by a few frames to the length of their features"

_ROUNDING = 0.0101  # seconds: times with two decimals leave gaps and overlaps this long
_MAX_SUBSAMPLING = 8


class Segmentation(NamedTuple):
    boundaries: np.ndarray  # (N + 1,) frames, rising from 0 to T
    labels: tuple[str, ...]
    mended: list[str]


def segment(
    alignment: Alignment, frames: int, frame_shift: float, rules: LabelRules, tolerance: int
) -> Segmentation:
    """Every label that is not deleted gets a frame or more, and gaps become silence."""
    _check_order(alignment)
    missing = frames - round(alignment.times[:, 1].max() / frame_shift)
    silence = {GAP, *rules.silence}
    starts, labels = _fill_gaps(alignment, rules, silence)
    mended = []
    if abs(missing) > tolerance:
        _check_length(alignment, frames, frames - missing, tolerance)
        if not silence.isdisjoint(set(labels) - {GAP}):
            mended.append("alignments that end early, with the rest taken as silence")
        if labels[-1] not in silence:
            starts.append(alignment.times[:, 1].max())
            labels.append(GAP)
    elif missing:
        mended.append(NEAR_LENGTH)
    if len(labels) > frames:
        raise CascadeError(
            f"{len(labels)} segments do not fit in {frames} frames; use a shorter frame shift"
        )
    rounded = np.floor(np.array([0, *starts[1:]]) / frame_shift + 0.5 + 1e-6).astype(np.int64)
    # Boundaries rise strictly exactly when `boundary - index` never falls.
    index = np.arange(len(labels))
    spread = np.clip(np.maximum.accumulate(rounded - index), 0, frames - len(labels)) + index
    if (spread != rounded).any():
        mended.append("alignments with a segment widened to one frame")
    return Segmentation(np.append(spread, frames).astype(np.int32), tuple(labels), mended)


def _check_order(alignment: Alignment) -> None:
    if not alignment.labels:
        raise CascadeError("the alignment is empty; align the utterance again")
    starts, ends = alignment.times.T
    impossible = ~((starts >= -_ROUNDING) & (starts <= ends) & np.isfinite(ends))
    overlapping = np.append(False, starts[1:] < ends[:-1] - _ROUNDING)
    for faulty, cause in ((impossible, "is impossible"), (overlapping, "overlaps the one before")):
        if faulty.any():
            at = int(faulty.argmax())
            raise CascadeError(
                f"the segment '{alignment.labels[at]}' from {starts[at]:g} to {ends[at]:g} s "
                f"{cause}; correct its times"
            )


def _fill_gaps(
    alignment: Alignment, rules: LabelRules, silence: set[str]
) -> tuple[list[float], list[str]]:
    """Each segment's start and training label. A segment lasts until the next one starts."""
    starts: list[float] = []
    labels: list[str] = []

    def add(start: float, label: str | None) -> None:
        if label is None or (label == GAP and labels and labels[-1] in silence):
            return
        if label in silence and labels and labels[-1] == GAP:
            labels[-1] = label
        else:
            starts.append(start)
            labels.append(label)

    time = 0.0
    for (start, end), label in zip(alignment.times.tolist(), alignment.labels, strict=True):
        if start - time > _ROUNDING:
            add(time, GAP)
        add(start, rules.training_label(label))
        time = end
    if set(labels) <= {GAP}:
        raise CascadeError("the alignment has no labels; label it, or check data.tier and the map")
    return starts, labels


def _check_length(alignment: Alignment, frames: int, aligned: int, tolerance: int) -> None:
    """Refuse a large difference, unless it can be a final pause that was left unlabelled."""
    lengths = f"the alignment lasts {aligned} frames and the utterance {frames}"
    starts, ends = alignment.times.T
    unbroken = bool((starts - np.append(0, ends[:-1]) <= _ROUNDING).all())
    shorter, longer = sorted((max(aligned, 1), frames))
    factor = round(longer / shorter)
    multiple = (
        2 <= factor <= _MAX_SUBSAMPLING and abs(longer - factor * shorter) < factor + tolerance
    )
    if multiple and aligned > frames:
        raise CascadeError(
            f"{lengths}, which suggests frames subsampled by {factor}; set their rate with "
            "data.posterior_frame_shift or acoustics.frame_shift, or check "
            "data.alignment_frame_shift"
        )
    if multiple and unbroken:
        raise CascadeError(
            f"{lengths}, which suggests an alignment subsampled by {factor}; "
            f"set data.alignment_frame_shift={factor / 100:g}"
        )
    if aligned > frames or alignment.per_frame or (unbroken and 2 * aligned < frames):
        raise CascadeError(
            f"{lengths}; check that they belong together, or raise data.length_tolerance"
        )
