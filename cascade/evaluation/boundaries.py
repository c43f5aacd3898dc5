"""How closely two segmentations of one utterance agree in time."""

from collections.abc import Sequence

from cascade.evaluation.errors import align

Timed = tuple[float, float, str]  # start and end in seconds, and the token


def boundary_shifts(reference: Sequence[Timed], found: Sequence[Timed]) -> list[float]:
    """How much later `found` puts each boundary of a reference token that it also has.

    Tokens are paired by edit distance. A boundary between two paired tokens counts once.
    """
    wanted, given = iter(reference), iter(found)
    pairs: dict[tuple[float, float], None] = {}
    for expected, token in align([each[2] for each in reference], [each[2] for each in found]):
        ours = None if expected is None else next(wanted)
        theirs = None if token is None else next(given)
        if ours and theirs and expected == token:
            for side in (0, 1):
                pairs[round(ours[:2][side], 4), round(theirs[:2][side], 4)] = None
    return [round(later - earlier, 4) for earlier, later in pairs]
