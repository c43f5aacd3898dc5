"""Choices on dev for a CTC model: its decoder's weights, and whether a level improves on it."""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
import torch

from cascade.evaluation.errors import ErrorCounts, count_errors
from cascade.features.ctc import Ctc
from cascade.features.scores import Posterior, Previous
from cascade.model.ctc_decoder import CtcDecoder, CtcWeights
from cascade.model.level import Level
from cascade.parallel import ordered_map
from cascade.training.examples import Examples
from cascade.training.trainer import count_level_errors
from cascade.training.tuning import tuned

# The reward is in proportion to the n-gram's weight, as it offsets that model's cost for a label.
_GRID = [
    CtcWeights(),
    *(CtcWeights(lm, lm * gain) for lm in (0.2, 0.4, 0.6, 0.9, 1.3) for gain in (0.0, 1.5, 3.0)),
]
_TIE_BREAK = 1e-4  # what is left of a weight that is switched off, to place boundaries among blanks


def tune_ctc(
    decoder: CtcDecoder,
    dev: Iterable[tuple[np.ndarray, Sequence[str]]],
    seed: int = 0,
    jobs: int = 1,
) -> CtcWeights:
    """Fit the decoder's four weights to the dev error, by a grid and then as the levels' are.

    Args:
        decoder: It searches `dev` about 200 times with narrower beams, so pass a sample, as
            `Examples.sample` gives.
        dev: Each utterance's (rows, 1 + labels) log-posteriors, and its scored tokens.
        seed: Of the random search.
        jobs: The number of threads.

    Returns:
        The weights. In those searches, they make no more errors than all weights at 0 do.
    """
    utterances = [(log_posteriors, tuple(tokens)) for log_posteriors, tokens in dev]
    decoder = decoder.narrowed()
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


@torch.no_grad()
def switch_off_unless_better(level: Level, dev: Examples) -> bool:
    """Reduce a level to its first family, unless the others make fewer errors on dev.

    That family must be `previous`, or a CTC model's own score. A good CTC model leaves so few
    errors on dev that any weights tie with it there, and most of those are worse elsewhere.

    Returns:
        Whether the other families were switched off.
    """
    first, *others = level.families
    if not others or not isinstance(first, Previous | Posterior | Ctc):
        return False
    errors = count_level_errors(level, dev).errors
    learnt = {name: values.clone() for name, values in level.state_dict().items()}
    for family in others:
        for weight in family.parameters(recurse=False):
            weight.mul_(_TIE_BREAK)
    level.scales[-1] = 0
    if count_level_errors(level, dev).errors <= errors:
        return True
    level.load_state_dict(learnt)
    return False
