"""An aligner of one Gaussian for each third of each label, trained by EM from transcripts.

Fitting the sound, rather than telling labels apart, is what pins boundaries where it changes.
"""

import logging

import numpy as np
import torch

from cascade.data.labels import LabelSet
from cascade.errors import NoPathError
from cascade.graphs.dense import SegmentSpace
from cascade.graphs.path import Path
from cascade.graphs.transcript import forced_path, transcript_posteriors
from cascade.networks.paper import cepstra
from cascade.networks.streams import MARGIN, slope
from cascade.networks.targets import STATES, frame_targets
from cascade.progress import progress
from cascade.training.examples import Example, Examples

# Frames are far from independent, and soft early passes keep EM out of poor optima.
_FIRST_SCALE, _LAST_SCALE, _GROWTH = 0.1, 0.3, 1.2
_PRIOR_FRAMES = 2

log = logging.getLogger(__name__)


class GaussianAligner:
    """State s of label y is column s * labels + y. Examples need a `transcript`."""

    def __init__(self, labels: LabelSet, spectral: bool) -> None:
        self._labels, self._silence, self._spectral = len(labels), list(labels.silence), spectral
        self._weights = np.zeros(0)

    def _moments(self, example: Example) -> np.ndarray:
        """Each frame's 1, x and x², in which both a log-likelihood and EM's sums are linear."""
        values = example.frames.stream("acoustics")
        values = cepstra(values) if self._spectral else values
        x = torch.cat([values, slope(values)], 1)[MARGIN:-MARGIN].double().numpy()
        return np.column_stack([np.ones(len(x)), x, x**2])

    def fit(self, train: Examples, passes: int) -> None:
        """Start from the examples' segments, which may be evenly spaced."""
        sums = sum(train.map(self._sums_by_segment), np.zeros(1))
        for done in progress(range(passes), "passes"):
            self._estimate(sums, min(_FIRST_SCALE * _GROWTH**done, _LAST_SCALE))
            sums = sum(train.map(self._expected_sums), np.zeros(1))
            fit = (sums * self._weights).sum() / sums[:, 0].sum()
            log.info("pass %d: scaled log-likelihood %.3f a frame", done + 1, fit)
        self._estimate(sums, _LAST_SCALE)

    def _sums_by_segment(self, example: Example) -> np.ndarray:
        state = frame_targets("states", example.segments, self._labels)
        return (state == np.arange(STATES * self._labels)).T @ self._moments(example)

    def _expected_sums(self, example: Example) -> np.ndarray:
        assert example.transcript is not None
        moments = self._moments(example)
        space = SegmentSpace((moments @ self._weights.T)[:, None])
        try:
            found = transcript_posteriors(space, example.transcript.in_states(STATES, self._labels))
        except NoPathError:  # fewer frames than states
            return self._sums_by_segment(example)
        return found[1][:, 0].T @ moments

    def _estimate(self, sums: np.ndarray, scale: float) -> None:
        sums = sums + _PRIOR_FRAMES * sums.sum(0) / sums[:, 0].sum()
        # A pause's states share one Gaussian, or its outer ones would take the ends of words.
        by_state = sums.reshape(STATES, self._labels, -1)
        by_state[:, self._silence] = by_state[:, self._silence].mean(0)
        mean, square = np.split(sums[:, 1:] / sums[:, :1], 2, 1)
        variance = (square - mean**2).clip(1e-6)
        constant = -(mean**2 / variance + np.log(variance)).sum(1) / 2
        self._weights = scale * np.column_stack([constant, mean / variance, -0.5 / variance])

    def path(self, example: Example) -> Path:
        """A path by frames, whose `edges` are the transcript's tokens."""
        assert example.transcript is not None
        scores, transcript = (self._moments(example) @ self._weights.T)[:, None], example.transcript
        try:
            path = forced_path(SegmentSpace(scores), transcript.in_states(STATES, self._labels))
        except NoPathError:
            middle = scores[..., self._labels : 2 * self._labels]
            return forced_path(SegmentSpace(middle), transcript.in_states(1, self._labels))
        assert path.edges is not None
        return Path(
            path.score, path.start, path.end, path.label % self._labels, path.edges // STATES
        )
