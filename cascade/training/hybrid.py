"""Tunes the baseline on dev."""

from functools import cache

import numpy as np

from cascade.data.labels import LabelSet
from cascade.evaluation.errors import ErrorCounts, count_errors
from cascade.model.hybrid import Hybrid, HybridWeights
from cascade.networks.streams import MARGIN
from cascade.parallel import ordered_map
from cascade.training.examples import Example, Examples
from cascade.training.tuning import tuned

_GRID = [
    HybridWeights(lm, insertion=0.5 * lm, prior=0.3, self_loop=1.0, min_duration=frames)
    for lm in (1.0, 2.0, 4.0, 7.0)
    for frames in (1, 2, 3, 4, 5)
]


def log_posteriors(example: Example) -> np.ndarray:
    return example.frames.stream("frame")[MARGIN:-MARGIN].numpy()


def tune_hybrid(hybrid: Hybrid, labels: LabelSet, dev: Examples, seed: int) -> HybridWeights:
    """A coarse grid, then the search that tunes the levels, over all five weights."""
    sample, jobs = dev.sample(), dev.executor.jobs
    utterances = list(sample.map(lambda example: (log_posteriors(example), example.tokens)))

    counted = cache(count_errors)  # most trials find the same few paths

    def error_rate(values: np.ndarray) -> float:
        weights, total = HybridWeights(*values), ErrorCounts()
        for posteriors, tokens in utterances:
            path = hybrid.best_path(posteriors, weights)
            total += counted(tuple(tokens), tuple(labels.tokens(path.labels)))
        return total.rate

    start = _GRID[np.argmin(list(ordered_map(error_rate, np.array(_GRID), jobs)))]
    spread = HybridWeights(0.35 * start.lm, 2.0, 0.3, 0.7, 0.5)
    best = tuned(error_rate, np.array(start), np.array(spread), seed=seed, jobs=jobs)
    return HybridWeights(*best.tolist())._replace(min_duration=max(round(best[-1]), 1))
