"""The graph of a transcript that may be wrong: words may be skipped, and speech may be added."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from cascade.graphs.transcript import Transcript, Word


class Prices(NamedTuple):
    """The scores, all below 0, for straying from a transcript."""

    untranscribed: float  # for each stretch of speech that it lacks
    skip: float  # for passing over a run of 1, 2, 4, 8 … words
    skipped_word: float  # for each of those


def lenient_transcript(
    words: Sequence[Word], pauses: Sequence[int], filler: int, prices: Prices
) -> Transcript:
    """Build a graph that spells any of the words in their order, with pauses and fillers between.

    Args:
        words: Each has one or more pronunciations, none of which is empty.
        pauses: The labels of silence.
        filler: The label that stands for any speech. Like a pause, it belongs to word -1.
        prices: Of fillers and of skipped words.
    """
    plain = Transcript.of(words, [*pauses, filler])
    # Row g holds the tokens of the gap before word g, and its last one is the filler.
    gaps = np.flatnonzero(plain.word < 0).reshape(len(words) + 1, -1).tolist()
    before, after = defaultdict(list), defaultdict(list)
    for source, target in zip(plain.source.tolist(), plain.target.tolist(), strict=True):
        if source != target:
            before[target].append(source)
            after[source].append(target)
    links = [(*pair, 0.0) for gap in gaps for pair in product(gap, gap) if pair[0] != pair[1]]
    for number, gap in enumerate(gaps):
        count = 1
        while number + count < len(gaps):
            later, score = gaps[number + count], prices.skip + count * prices.skipped_word
            pairs = product(before[gap[0]] + gap, later + after[later[0]])
            links += [(source, target, score) for source, target in pairs]
            count *= 2
    added = np.array(links).reshape(-1, 3).T
    source, target = (
        np.append(own, more).astype(np.int32)
        for own, more in ((plain.source, added[0]), (plain.target, added[1]))
    )
    is_filler = (plain.word < 0) & (plain.label == filler)
    # A filler is paid for on leaving it, since the first token of a path has no link into it.
    score = np.append(plain.score, added[2]) + prices.untranscribed * is_filler[source]
    final_score = plain.final_score + prices.untranscribed * is_filler
    return plain._replace(source=source, target=target, score=score, final_score=final_score)
