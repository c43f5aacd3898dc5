"""Turns a model's streams into the scores that alignment searches."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from cascade._kernels.stream_sums import running_sums, span_means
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
    by_label, is_silence = _floats(frames, "frame"), torch.from_numpy(cascade.labels.is_silence)
    states = _relative(by_label)[:, None].expand(-1, STATES, -1)
    if widths.get("states") == STATES * labels:
        by_state = _relative(_floats(frames, "states")).view(states.shape)
        states = states.lerp(by_state, _STATES_SHARE * ~is_silence)
    finding = timing = _with_filler(states, FILLER)
    if GAUSSIANS in widths:
        own = _relative(_GAUSSIAN_SCALE * _floats(frames, GAUSSIANS)).view(states.shape)
        timing = _with_filler(states.lerp(own, _GAUSSIAN_SHARE), FILLER)
    if cascade.front_end.config.kind != "stored" and cascade.labels.silence:
        # Networks have seldom heard digital silence, and may take it for any phone.
        still = 1 + np.flatnonzero(np.abs(np.diff(acoustics, axis=0)).max(1) < _STILL)
        finding[still, :, :-1] = timing[still, :, :-1] = np.where(is_silence, 0, _FLOOR)
    neighbours = None
    if widths.get("neighbours") == 2 * (labels + 1):
        sides = _relative(_floats(frames, "neighbours").view(len(states), 2, -1))
        neighbours = _with_filler(sides[..., 1:], 0)  # the first column is the utterance's edge
    return AlignmentScores(finding, timing, onset, neighbours, by_label.numpy(), 1)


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
    if scores.steps_a_frame > 1:  # a CTC model says a label at a single frame
        totals = running_sums(np.pad(np.exp(scores.by_label), ((0, 0), (0, 1))))
        sums = totals[end, label] - totals[start, label]
        return (sums / np.minimum(end - start, scores.steps_a_frame)).clip(max=1)
    totals = running_sums(_relative(torch.from_numpy(scores.by_label)).numpy())
    shares = np.exp(span_means(totals, start.astype(np.int64), end.astype(np.int64)))
    is_known = label < shares.shape[1]  # the filler's posterior is 0
    return is_known * shares[np.arange(len(label)), label * is_known] / shares.sum(1)


def _floats(frames: Frames, stream: str) -> Tensor:
    """Read a stream in single precision. torch converts from half precision faster than numpy."""
    return torch.tensor(frames.matrix(stream), dtype=torch.float32).contiguous()


def _relative(log_probabilities: Tensor) -> Tensor:
    return (log_probabilities - log_probabilities.amax(-1, keepdim=True)).clamp_(min=_FLOOR)


def _with_filler(scores: Tensor, score: float) -> np.ndarray:
    return pad(scores, (0, 1), value=score).numpy()
