"""How far an error rate can be trusted. Utterances are the units that vary independently."""

import numpy as np
from numpy.typing import ArrayLike

from cascade.errors import CascadeError

_DRAWS_AT_ONCE = 1 << 21


def bootstrap_interval(
    errors: ArrayLike,
    tokens: ArrayLike,
    *,
    confidence: float = 0.95,
    resamples: int = 10_000,
    seed: int = 0,
) -> tuple[float, float]:
    """The percentile interval of 100·Σerrors/Σtokens when utterances are drawn with replacement.

    Pass one system's errors less another's for a paired interval of their difference.
    """
    errors, tokens = _per_utterance(errors, tokens)
    if not 0 < confidence < 1 or resamples < 1:
        raise CascadeError("choose a confidence between 0 and 1, and at least one resample")
    random, rates = np.random.default_rng(seed), []
    block = max(_DRAWS_AT_ONCE // len(errors), 1)
    for done in range(0, resamples, block):
        drawn = random.integers(len(errors), size=(min(block, resamples - done), len(errors)))
        rates.append(100 * errors[drawn].sum(1) / np.maximum(tokens[drawn].sum(1), 1))
    low, high = np.quantile(np.concatenate(rates), [(1 - confidence) / 2, (1 + confidence) / 2])
    return float(low), float(high)


def paired_p_value(errors: ArrayLike, other_errors: ArrayLike) -> float:
    """The exact two-sided p-value of the paired permutation test on two systems' error counts.

    It is the chance of totals at least this far apart if each utterance's two counts were swapped
    at the toss of a coin. Counts are integers, so the whole distribution is one convolution.
    """
    first, second = _per_utterance(errors, other_errors)
    differences = first - second
    sizes = np.sort(np.abs(differences[differences != 0]))
    # chance[k]: that the sizes which come out positive sum to k.
    chance = np.zeros(sizes.sum() + 1)
    chance[0], reach = 1, 1
    for size in sizes.tolist():
        chance[:reach] /= 2
        chance[size : size + reach] += chance[:reach].copy()
        reach += size
    totals = 2 * np.arange(len(chance)) - sizes.sum()
    return min(float(chance[np.abs(totals) >= abs(differences.sum())].sum()), 1.0)


def _per_utterance(*counts: ArrayLike) -> list[np.ndarray]:
    arrays = [np.asarray(values) for values in counts]
    size = arrays[0].size
    if not size or any(a.shape != (size,) or a.dtype.kind not in "iu" for a in arrays):
        raise CascadeError("pass two lists of integer counts, each with one entry per utterance")
    return [array.astype(np.int64) for array in arrays]
