"""The graphs of a transcript that `cascade align` searches, built without a loop over phones."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from cascade.errors import NoPathError
from cascade.graphs.pronunciation import score_pronunciations
from cascade.graphs.token_lattice import equal_pairs
from cascade.graphs.transcript import Transcript, Word


class Prices(NamedTuple):
    """The scores, all below 0, for straying from a transcript."""

    untranscribed: float  # for each stretch of speech that it lacks
    skip: float  # for passing over a run of 1, 2, 4, 8 … words
    skipped_word: float  # for each of those


def strict_transcript(words: Sequence[Word], pauses: Sequence[int]) -> Transcript:
    """Spell all of the words in their order, with at most one pause in each gap between them.

    Unlike in `Transcript.of`, no token repeats, and no pronunciation may be empty.
    """
    graph = _linked(words, pauses, {0: 0.0})
    kept = (graph.word[graph.source] >= 0) | (graph.word[graph.target] >= 0)
    return graph._replace(
        source=graph.source[kept], target=graph.target[kept], score=graph.score[kept]
    )


def lenient_transcript(
    words: Sequence[Word], pauses: Sequence[int], filler: int, prices: Prices
) -> Transcript:
    """Spell any of the words in their order, with pauses and fillers between.

    Args:
        words: Each has one or more pronunciations, none of which is empty.
        pauses: The labels of silence.
        filler: The label that stands for any speech. Like a pause, it belongs to word -1.
        prices: Of fillers and of skipped words.
    """
    runs = (2**power for power in range(len(words).bit_length()))
    skips = {count: prices.skip + count * prices.skipped_word for count in runs}
    graph = _linked(words, [*pauses, filler], {0: 0.0} | skips)
    # A filler is paid for on leaving it, since the first token of a path has no link into it.
    leaving = prices.untranscribed * ((graph.word < 0) & (graph.label == filler))
    return graph._replace(
        score=graph.score + leaving[graph.source], final_score=graph.final_score + leaving
    )


def _linked(words: Sequence[Word], in_gaps: Sequence[int], skips: dict[int, float]) -> Transcript:
    """Join the words through gaps, of which gap g lies before word g and the last ends the text.

    A run is a pronunciation, or one label in a gap. Each that ends in a gap is linked to each that
    starts there, or as many gaps later as a key of `skips` says, at that key's score.
    """
    runs: list[Sequence[int]] = []
    rows: list[tuple[int, int, float]] = []  # each run's gap, its word or -1, and its score
    pauses = [[label] for label in in_gaps]
    for gap, ways in enumerate([*words, []]):
        runs += [*pauses, *ways]
        rows += [(gap, -1, 0.0)] * len(pauses)
        scores = score_pronunciations(ways) if len(ways) > 1 else [0.0] * len(ways)
        rows += [(gap, gap, score) for score in scores]
    if not runs:
        raise NoPathError("the transcript is empty; give it a label, or allow a pause")
    table, lengths = np.array(rows), np.array(list(map(len, runs)))
    (starts_in, word), score = table[:, :2].T.astype(np.int32), table[:, 2]
    ends_in, last = starts_in + (word >= 0), lengths.cumsum() - 1
    first, label = last + 1 - lengths, np.fromiter(chain.from_iterable(runs), np.int32)

    way_out, after = equal_pairs(np.add.outer(list(skips), ends_in).ravel(), starts_in)
    skip, before = np.divmod(way_out, len(runs))
    skip, before, after = (each[before != after] for each in (skip, before, after))
    initial, final, inner = np.zeros((3, len(label)), bool)
    initial[first], final[last], inner[last] = starts_in == 0, ends_in == len(words), True
    final_score, within = np.zeros(len(label)), np.flatnonzero(~inner)
    final_score[last] = score
    return Transcript(
        *(label, word.repeat(lengths), initial, final),
        source=np.concatenate([within, last[before]], dtype=np.int32),
        target=np.concatenate([within + 1, first[after]], dtype=np.int32),
        score=np.append(np.zeros(len(within)), score[before] + np.take([*skips.values()], skip)),
        final_score=final_score,
    )
