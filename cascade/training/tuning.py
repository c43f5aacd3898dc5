"""Fits a handful of weights to the dev error itself. The baseline and the levels share it."""

import logging
from collections.abc import Callable

import numpy as np

from cascade.parallel import ordered_map
from cascade.progress import progress

_ROUNDS, _TRIALS, _SHRINK = 8, 24, 0.85

log = logging.getLogger(__name__)


def tuned(
    error_rate: Callable[[np.ndarray], float],
    start: np.ndarray,
    spread: np.ndarray,
    *,
    seed: int,
    jobs: int,
) -> np.ndarray:
    """Search around `start`, moving each round to the mean of the better random trials.

    A small dev set's error is a jagged function. That mean lands in a broad basin, where the
    single best trial would be a lucky spike. `start` is returned if the result is no better.
    """
    random = np.random.default_rng(seed)
    centre = start
    for _ in progress(range(_ROUNDS), "tuning"):
        steps = spread * random.standard_normal((_TRIALS // 2, len(start)))
        trials = centre + np.concatenate([steps, -steps])
        rates = np.array(list(ordered_map(error_rate, trials, jobs)))
        advantage = (np.median(rates) - rates).clip(0) + (rates == rates.min()) * 1e-9
        centre, spread = np.average(trials, 0, advantage), spread * _SHRINK
    before, after = error_rate(start), error_rate(centre)
    log.info("tuning on dev: %.2f%% to %.2f%% at %s", before, after, centre.round(2).tolist())
    return centre if after < before else start
