"""Turns a model's streams into the scores that alignment searches."""

from typing import NamedTuple

import numpy as np

from cascade.model.cascade import Cascade
from cascade.model.gaussian_aligner import GAUSSIANS, onset_scores
from cascade.networks.ctc import BLANK
from cascade.networks.streams import Frames
from cascade.networks.targets import STATES

# These scores are in the units of a frame's log-posterior, which all models share.
FILLER = -2.5  # for each frame of unknown speech, below that frame's best label
_FLOOR = -12.0  # likewise
_STATES_SHARE = 0.6  # of the stream `states`, against `frame`
_GAUSSIAN_SCALE, _GAUSSIAN_SHARE = 0.6, 0.5
_ONSET = 4.0
_STILL = 0.005  # the most that `acoustics` changes in digital silence, as its mean drifts
_CTC_SCALE = 0.5
_BLANK_IN_SPEECH = -24.0  # a second, so that a long run of blanks is a pause


class AlignmentScores(NamedTuple):
    """One stretch's scores. After the model's labels comes the filler, which is any speech."""

    states: np.ndarray  # (steps, STATES, labels + 1): for finding what was said
    timing: np.ndarray  # the same with any Gaussians, for finding when
    onset: np.ndarray  # (steps,): for a segment that starts there
    neighbours: np.ndarray | None  # (steps, 2, labels + 1): for the label before, and after
    by_label: np.ndarray  # (steps, labels): log-posteriors
    steps_a_frame: int  # 1, but for a CTC model


def alignment_scores(cascade: Cascade, frames: Frames, acoustics: np.ndarray) -> AlignmentScores:
    """Combine the streams `frame`, `states`, `neighbours` and `gaussians`, where they exist."""
    labels, widths = len(cascade.labels), cascade.widths
    onset = _ONSET * onset_scores(acoustics)
    if "frame" in cascade.ctc_streams:
        return _of_ctc(cascade, frames.matrix("frame"), onset)
    by_label, neighbours = frames.matrix("frame").astype(np.float32), None
    states = np.repeat(_relative(by_label)[:, None], STATES, 1)
    if widths.get("states") == STATES * labels:
        by_state = _relative(frames.matrix("states")).reshape(states.shape)
        states += _STATES_SHARE * (by_state - states) * ~cascade.labels.is_silence
    timing = states
    if GAUSSIANS in widths:
        own = _relative(_GAUSSIAN_SCALE * frames.matrix(GAUSSIANS)).reshape(states.shape)
        timing = states + _GAUSSIAN_SHARE * (own - states)
    if cascade.front_end.config.kind != "stored" and cascade.labels.silence:
        # Networks have seldom heard digital silence, and may take it for any phone.
        still = 1 + np.flatnonzero(np.abs(np.diff(acoustics, axis=0)).max(1) < _STILL)
        states[still] = timing[still] = np.where(cascade.labels.is_silence, 0, _FLOOR)
    if widths.get("neighbours") == 2 * (labels + 1):
        sides = _relative(frames.matrix("neighbours").reshape(len(states), 2, -1))
        neighbours = _with_filler(sides[..., 1:], 0)  # the first column is the utterance's edge
    with_fillers = _with_filler(states, FILLER), _with_filler(timing, FILLER)
    return AlignmentScores(*with_fillers, onset, neighbours, by_label, 1)


def _of_ctc(cascade: Cascade, stream: np.ndarray, onset: np.ndarray) -> AlignmentScores:
    """Make a label's spike its middle state, and let the other two take blanks.

    Spikes can be on neighbouring frames, so each frame becomes as many steps as there are states.
    """
    silent = cascade.labels.is_silence
    rows = stream[:, : BLANK + 1].astype(np.float32).repeat(STATES, 0)
    by_label, blank = rows[:, :-1], rows[:, -1:]
    by_label[:, silent] = np.logaddexp(by_label[:, silent], blank)
    best = np.maximum(by_label.max(1, keepdims=True), blank)
    spike, blank = (_CTC_SCALE * (each - best).clip(min=_FLOOR) for each in (by_label, blank))
    blank += _BLANK_IN_SPEECH * cascade.frame_shift / STATES
    spike = np.hstack([spike, np.maximum(blank, FILLER)])
    states = np.stack([np.maximum(spike, blank), spike, np.maximum(spike, blank)], 1)
    return AlignmentScores(states, states, onset.repeat(STATES), None, by_label, STATES)


def label_posteriors(
    scores: AlignmentScores, start: np.ndarray, end: np.ndarray, label: np.ndarray
) -> np.ndarray:
    """Give each segment's label a posterior against all other labels for that span of steps."""
    edges = np.arange(len(label)), label
    if scores.steps_a_frame > 1:  # a CTC model says a label at a single frame
        totals = running_sums(np.exp(scores.by_label))
        sums = np.pad(totals[end] - totals[start], ((0, 0), (0, 1)))
        return (sums[edges] / np.minimum(end - start, scores.steps_a_frame)).clip(max=1)
    totals = running_sums(_relative(scores.by_label))
    shares = np.exp((totals[end] - totals[start]) / (end - start)[:, None])
    return np.pad(shares, ((0, 0), (0, 1)))[edges] / shares.sum(1)


def running_sums(rows: np.ndarray) -> np.ndarray:
    """Sum the rows before each row, and all of them."""
    return np.concatenate([np.zeros_like(rows[:1]), rows]).cumsum(0, np.float64)


def _relative(log_probabilities: np.ndarray) -> np.ndarray:
    values = log_probabilities.astype(np.float32)
    return (values - values.max(-1, keepdims=True)).clip(min=_FLOOR)


def _with_filler(scores: np.ndarray, score: float) -> np.ndarray:
    return np.pad(scores, ((0, 0), (0, 0), (0, 1)), constant_values=score)
