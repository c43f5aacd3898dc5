"""How closely two segmentations of one utterance agree in time."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cascade.evaluation.errors import align

Timed = tuple[float, float, str]  # start and end in seconds, and the token

TOLERANCES_MS = (10, 20, 25, 50)
SHORTEST_PAUSE = 0.002  # seconds: a narrower gap comes from rounded times


class Shift(NamedTuple):
    """One end of a token that both sides have. A neighbour is the reference's; None is a pause."""

    before: str | None
    after: str | None
    seconds: float  # how much later the hypothesis puts it


def paired_tokens(
    reference: Sequence[Timed], found: Sequence[Timed]
) -> Iterator[tuple[int, Timed]]:
    """Pair equal tokens by edit distance, and yield the reference's index with the one found."""
    index, given = -1, iter(found)
    for expected, token in align([each[2] for each in reference], [each[2] for each in found]):
        index += expected is not None
        if token is not None and (theirs := next(given))[2] == expected:
            yield index, theirs


def boundary_shifts(reference: Sequence[Timed], found: Sequence[Timed]) -> list[float]:
    """How much later `found` puts each boundary of a reference token that it also has.

    Tokens are paired by edit distance. A boundary between two paired tokens counts once.
    """
    pairs = dict.fromkeys(
        (round(reference[index][:2][side], 4), round(theirs[:2][side], 4))
        for index, theirs in paired_tokens(reference, found)
        for side in (0, 1)
    )
    return [round(later - earlier, 4) for earlier, later in pairs]


def token_shifts(reference: Sequence[Timed], found: Sequence[Timed]) -> list[Shift]:
    """Compare the start and the end of each reference token that `found` also has.

    Args:
        reference: Tokens in the order of time, without the pauses.
        found: The same, for the hypothesis.

    Returns:
        Two shifts for each paired token, so a boundary between two such tokens counts for both.
    """

    def touch(first: int) -> bool:
        inside = 0 <= first < len(reference) - 1
        return inside and reference[first + 1][0] - reference[first][1] < SHORTEST_PAUSE

    shifts = []
    for index, (found_start, found_end, _) in paired_tokens(reference, found):
        start, end, token = reference[index]
        before = reference[index - 1][2] if touch(index - 1) else None
        after = reference[index + 1][2] if touch(index) else None
        shifts += [Shift(before, token, found_start - start), Shift(token, after, found_end - end)]
    return shifts


def summarise_shifts(shifts: Sequence[Shift]) -> dict[str, float]:
    """Give the count, the error and the bias in ms, and the percent within each tolerance.

    The error is a shift's size, and the bias is signed. With no shifts there is only the count.
    """
    if not shifts:
        return {"boundaries": 0}
    # Rounding keeps an error of exactly 20 ms within 20 ms.
    signed = np.round([1000 * shift.seconds for shift in shifts], 4)
    errors = np.abs(signed)
    figures = {
        "mean_ms": errors.mean(),
        "median_ms": np.median(errors),
        "bias_ms": signed.mean(),
        "median_bias_ms": np.median(signed),
        **{f"within_{limit}": 100 * np.mean(errors <= limit) for limit in TOLERANCES_MS},
    }
    # Adding 0 turns -0.0 into 0.0.
    return {"boundaries": len(shifts)} | {k: round(float(v), 2) + 0.0 for k, v in figures.items()}


def group_by_classes(
    shifts: Sequence[Shift], classes: Mapping[str, str]
) -> dict[tuple[str, str], list[Shift]]:
    """Sort shifts by the classes on their two sides, with the commonest pair first.

    A gap has the class `pause`, and a token that `classes` lacks has `other`.
    """
    groups: dict[tuple[str, str], list[Shift]] = {}
    for shift in shifts:
        before, after = (classes.get(side, "other") if side else "pause" for side in shift[:2])
        groups.setdefault((before, after), []).append(shift)
    return dict(sorted(groups.items(), key=lambda group: (-len(group[1]), group[0])))
