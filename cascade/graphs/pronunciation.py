"""Pronunciations that carry a probability, and the scores that graphs give them."""

import math
from collections.abc import Iterable, Sequence
from typing import Self, TypeVar

Phone = TypeVar("Phone")  # a name, or a label's number

_LEAST_PROBABILITY = 1e-6  # so that one rounded to 0 stays possible


class Pronunciation(tuple[Phone, ...]):
    """A tuple of phones with a `probability`. It compares and hashes as the plain tuple does.

    Wherever pronunciations are taken, a plain sequence counts as having probability 1.
    """

    probability: float

    def __new__(cls, phones: Iterable[Phone], probability: float = 1.0) -> Self:
        self = super().__new__(cls, phones)
        self.probability = probability
        return self


def probability_of(pronunciation: Sequence[object]) -> float:
    return getattr(pronunciation, "probability", 1.0)


def respell(pronunciation: Sequence[object], phones: Iterable[Phone]) -> tuple[Phone, ...]:
    """Give `phones` the probability of `pronunciation`, if it has one."""
    if isinstance(pronunciation, Pronunciation):
        return Pronunciation(phones, pronunciation.probability)
    return tuple(phones)


def drop_repeats(pronunciations: Iterable[tuple[Phone, ...]]) -> list[tuple[Phone, ...]]:
    """Keep each pronunciation once, in its first place and with its highest probability."""
    kept: dict[tuple[Phone, ...], tuple[Phone, ...]] = {}
    for each in pronunciations:
        if each not in kept or probability_of(each) > probability_of(kept[each]):
            kept[each] = each
    return list(kept.values())


def score_pronunciations(pronunciations: Sequence[Sequence[object]]) -> list[float]:
    """Score one word's pronunciations by their log-probabilities, less the highest.

    The likeliest scores 0, as in Kaldi, so that a word is not penalised for having several.
    """
    if len(pronunciations) == 1:  # as for most words of a lexicon
        return [0.0]
    logs = [math.log(max(probability_of(each), _LEAST_PROBABILITY)) for each in pronunciations]
    best = max(logs, default=0.0)
    return [log - best for log in logs]
