"""Tunes the CTC decoder on dev."""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from cascade.evaluation.errors import ErrorCounts, count_errors
from cascade.model.ctc_decoder import CtcDecoder, CtcWeights
from cascade.parallel import ordered_map
from cascade.training.tuning import tuned

# The reward is in proportion to the n-gram's weight, as it offsets that model's cost for a label.
_GRID = [
    CtcWeights(),
    *(CtcWeights(lm, lm * gain) for lm in (0.2, 0.4, 0.6, 0.9, 1.3) for gain in (0.0, 1.5, 3.0)),
]


def tune_ctc(
    decoder: CtcDecoder,
    dev: Iterable[tuple[np.ndarray, Sequence[str]]],
    seed: int = 0,
    jobs: int = 1,
) -> CtcWeights:
    """Fit the decoder's four weights to the dev error, by a grid and then as the levels' are.

    Args:
        decoder: It searches `dev` about 200 times, so pass a sample, as `Examples.sample` gives.
        dev: Each utterance's (rows, 1 + labels) log-posteriors, and its scored tokens.
        seed: Of the random search.
        jobs: The number of threads.

    Returns:
        The weights. They make no more errors on `dev` than a search without the n-gram model.
    """
    utterances = [(log_posteriors, tuple(tokens)) for log_posteriors, tokens in dev]
    counted = cache(count_errors)  # most trials find the same few paths

    def error_rate(values: np.ndarray) -> float:
        paths = (decoder.best_path(scores, CtcWeights(*values)) for scores, _ in utterances)
        said = (tuple(decoder.labels.tokens(path.labels)) for path in paths)
        return sum(map(counted, (tokens for _, tokens in utterances), said), ErrorCounts()).rate

    start = _GRID[np.argmin(list(ordered_map(error_rate, np.array(_GRID), jobs)))]
    spread = CtcWeights(0.05 + 0.2 * start.lm, 0.5, 0.4, 0.15)
    best = CtcWeights(
        *tuned(error_rate, np.array(start), np.array(spread), seed=seed, jobs=jobs).tolist()
    )
    return best._replace(lm=max(best.lm, 0.0))
