"""The reasons to check a part of an alignment, and the TextGrid tier that shows them."""

from bisect import bisect_left
from collections.abc import Iterable
from itertools import pairwise

from cascade.data.timelines import Timed
from cascade.formats.textgrid import Interval

GUESSED, NOT_SPOKEN, UNTRANSCRIBED_SPEECH = "guessed", "not spoken", "untranscribed"

_REACH = 0.01  # seconds to each side of a word that has no length, as an interval must have some
_DECIMALS = 5  # so that no interval is too short for a TextGrid


def mark_intervals(tiers: Iterable[Iterable[Timed]], seconds: float) -> list[Interval]:
    """Lay the marks of one speaker's tiers out on one tier, from 0 to `seconds`.

    A word that has no length is named, since no other tier has it. Marks that overlap are joined.
    """
    marks = []
    for each in (each for tier in tiers for each in tier if each.mark):
        reach, text = (0, each.mark) if each.has_length else (_REACH, f"{each.mark}: {each.text}")
        marks.append((each.start - reach, each.end + reach, text))

    def snap(time: float) -> float:
        return min(max(round(time, _DECIMALS), 0), seconds)

    edges = sorted({snap(time) for mark in marks for time in mark[:2]})
    texts: list[dict[str, None]] = [{} for _ in edges[1:]]
    for start, end, text in marks:
        for piece in texts[bisect_left(edges, snap(start)) : bisect_left(edges, snap(end))]:
            piece[text] = None
    return [
        (start, end, "; ".join(piece))
        for (start, end), piece in zip(pairwise(edges), texts, strict=True)
        if piece and end - start > 10.0**-_DECIMALS / 2
    ]
