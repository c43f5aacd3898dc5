"""The baseline: a hybrid HMM on the frame network's posteriors, with a label bigram."""

from typing import NamedTuple

import numpy as np

from cascade.data.labels import LabelSet
from cascade.graphs.dense import TABLES, SegmentSpace
from cascade.graphs.ngram import NgramModel
from cascade.graphs.path import Path

_FORBIDDEN = -1e6  # frame tables must be finite


class HybridWeights(NamedTuple):
    lm: float
    insertion: float
    prior: float  # the power of the label prior that posteriors are divided by
    self_loop: float  # the weight of the log-probabilities of staying in and leaving a label
    min_duration: float  # in frames, once rounded


class Hybrid:
    """Exact Viterbi search as a dense space with two labels for each real one.

    Label y opens a segment and lasts the minimum duration. Label Y + y extends it by one frame.
    """

    def __init__(self, labels: LabelSet, bigram: NgramModel, segments: np.ndarray) -> None:
        names = labels.names
        frames = np.bincount(segments[:, 2], segments[:, 1] - segments[:, 0], len(names)) + 2
        leave = (np.bincount(segments[:, 2], minlength=len(names)) + 1) / frames
        self._log_prior = np.log(frames / frames.sum())
        self._log_leave, self._log_stay = np.log(leave), np.log1p(-leave)
        self._opening, self._closing = np.array([bigram.log_probs([y]) for y in names]).T
        self._bigram = np.array([[bigram.log_probs([p, y])[1] for y in names] for p in names])

    def best_path(self, log_posteriors: np.ndarray, weights: HybridWeights) -> Path:
        frames, labels = log_posteriors.shape
        shortest = min(max(round(weights.min_duration), 1), frames)
        tables = np.zeros((frames, len(TABLES), 2, labels), np.float32)
        scaled = log_posteriors - (weights.prior * self._log_prior).astype(np.float32)
        tables[:, TABLES.index("sum")] = scaled[:, None]
        tables[0, TABLES.index("first")] = weights.lm * self._opening, np.full(labels, _FORBIDDEN)
        tables[-1, TABLES.index("last")] = weights.lm * self._closing
        by_length = np.full((shortest, 2, labels), -np.inf)
        by_length[-1, 0] = weights.insertion + weights.self_loop * self._log_leave
        by_length[0, 1] = weights.self_loop * self._log_stay
        extend = np.where(np.eye(labels), 0, -np.inf)
        transitions = np.tile(np.hstack([weights.lm * self._bigram, extend]), (2, 1))
        path = SegmentSpace.from_tables(
            tables.reshape(frames, len(TABLES), -1), by_length.reshape(shortest, -1), transitions
        ).best_path()
        opens = path.label < labels
        start = path.start[opens]
        return Path(path.score, start, np.append(start[1:], frames), path.label[opens])
