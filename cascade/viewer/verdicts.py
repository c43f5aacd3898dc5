"""Tells errors that pruning made unavoidable from those that better scores would mend."""

from collections.abc import Mapping
from typing import NamedTuple

from cascade.evaluation.errors import align
from cascade.viewer.tiers import Tier, tokens_of


class Mistake(NamedTuple):
    """A substitution, a deletion (`found` is None) or an insertion (`expected` is None)."""

    position: float  # the reference token's number; an insertion lies halfway between two
    interval: int | None  # the place of `found` in its tier
    start: float
    end: float
    expected: str | None
    found: str | None
    pruned_by: str | None = None  # the lattice that first lacks a better path

    @property
    def sign(self) -> str:
        """The verdict where there is no room for words. A letter would be taken for a phone."""
        return "⇅" if self.pruned_by is None else "✂"

    @property
    def change(self) -> str:
        if self.expected is None:
            return f"+ {self.found}"
        return f"− {self.expected}" if self.found is None else f"{self.expected} → {self.found}"


def mistakes(reference: Tier, hypothesis: Tier) -> list[Mistake]:
    """The errors of a hypothesis, each at its reference token's time if it has one."""
    expected_places = [interval for interval in reference if interval.token is not None]
    found_indices = (i for i, interval in enumerate(hypothesis) if interval.token is not None)
    errors, passed = [], 0
    for expected, found in align(tokens_of(reference), tokens_of(hypothesis)):
        index = None if found is None else next(found_indices)
        if expected is not None:
            position, place = float(passed), expected_places[passed]
            passed += 1
        elif index is not None:
            position, place = passed - 0.5, hypothesis[index]
        if expected != found:
            errors.append(Mistake(position, index, place.start, place.end, expected, found))
    return errors


def judged(errors: list[Mistake], oracles: Mapping[str, list[Mistake]]) -> list[Mistake]:
    """A system's errors with `pruned_by` set, given each earlier lattice's oracle errors in order.

    No scoring can make fewer errors than the oracle of the lattice that was searched, so each of
    the oracle's errors accounts for one of the system's, the nearest. Those that an earlier
    lattice's oracle accounts for as well were lost there already.
    """
    errors, suspects = list(errors), list(range(len(errors)))
    for name, unavoidable in reversed(list(oracles.items())):
        distances = sorted(
            (abs(errors[i].position - other.position), errors[i].found != other.found, i, j)
            for i in suspects
            for j, other in enumerate(unavoidable)
        )
        matches: dict[int, int] = {}
        taken: set[int] = set()
        for _, _, i, j in distances:
            if i not in matches and j not in taken:
                matches[i] = j
                taken.add(j)
                errors[i] = errors[i]._replace(pruned_by=name)
        suspects = list(matches)
    return errors
