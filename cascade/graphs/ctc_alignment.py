"""Forced alignment of a transcript with a CTC model's posteriors."""

from collections.abc import Sequence

import numpy as np

from cascade.graphs.dense import SegmentSpace
from cascade.graphs.transcript import Transcript, forced_path

_PAUSE_SECONDS = 0.25  # of blanks between words, from which they are a pause
_MARGIN_SECONDS = 0.04  # of a pause's blanks, that the label on either side keeps


def align_ctc(
    log_posteriors: np.ndarray, transcript: Transcript, silence: Sequence[int], row_shift: float
) -> np.ndarray:
    """Find the best CTC alignment of a transcript, and make segments of it.

    A CTC model says when each label is, and not how long it lasts. So neighbours share the blanks
    between them equally. Blanks become a pause at either end, and between words if they are many
    or if the model says silence there.

    Args:
        log_posteriors: (rows, 1 + labels), with the blank first.
        transcript: With optional pauses between its words.
        silence: The labels of pauses, of which there is at least one.
        row_shift: The seconds between rows.

    Returns:
        Rows of start, end and label, which tile the model's rows.

    Raises:
        NoPathError: If there are too few rows for the labels and the blanks that they need.
    """
    rows, pauses = len(log_posteriors), np.add(silence, 1)
    scores = log_posteriors.copy()
    scores[:, pauses] = np.maximum(scores[:, pauses], scores[:, :1])
    state = forced_path(SegmentSpace(scores[:, None]), _with_blanks(transcript, silence)).edges
    assert state is not None
    token, on_blank = np.divmod(state, 2)
    spoken = (on_blank == 0) & ~np.isin(transcript.label[token], silence)
    first = np.flatnonzero(spoken & (np.diff(state, prepend=-1) != 0))
    after = np.flatnonzero(spoken & (np.diff(state, append=-1) != 0)) + 1
    label, word = transcript.label[token[first]], transcript.word[token[first]]
    if not len(label):
        return np.array([[0, rows, silence[0]]])

    # Gap n is the blanks before label n, and one more follows the last.
    low, high = np.append(0, after), np.append(first, rows)
    silent = np.append(0, np.cumsum(np.isin(log_posteriors.argmax(1), pauses)))
    margin = np.minimum(round(_MARGIN_SECONDS / row_shift), (high - low - 1).clip(0) // 2)
    is_pause = ((high - low) * row_shift >= _PAUSE_SECONDS) | (silent[high] > silent[low])
    is_pause &= np.diff(word, prepend=-1, append=-1) != 0
    is_pause[[0, -1]] = True
    closes = np.where(is_pause, low + margin, (low + high) // 2)
    opens = np.where(is_pause, high - margin, closes)
    closes[0], opens[-1] = 0, rows
    bounds = np.stack([closes, opens], 1).ravel()
    labels = np.insert(label, np.arange(len(label) + 1), silence[0])
    return np.stack([bounds[:-1], bounds[1:], labels], 1)[np.diff(bounds) > 0]


def _with_blanks(transcript: Transcript, silence: Sequence[int]) -> Transcript:
    """Give token n the state 2n for its label's column, and 2n + 1 for the blanks that follow."""
    source, target, label = transcript.source, transcript.target, transcript.label
    own = 2 * np.arange(len(label), dtype=np.int32)
    onward = source != target
    # A label that is said again needs a blank before it.
    direct = onward & ((label[source] != label[target]) | np.isin(label[source], silence))
    return Transcript(
        label=np.stack([label + 1, np.zeros_like(label)], 1).ravel(),
        word=transcript.word.repeat(2),
        initial=np.stack([transcript.initial, np.zeros_like(transcript.initial)], 1).ravel(),
        final=transcript.final.repeat(2),
        source=np.concatenate([own, 2 * source[direct], 2 * source[onward] + 1]),
        target=np.concatenate([own + 1, 2 * target[direct], 2 * target[onward]]),
        score=np.concatenate([0.0 * own, transcript.score[direct], transcript.score[onward]]),
        final_score=transcript.final_score.repeat(2),
    ).stretchable(0.0)
