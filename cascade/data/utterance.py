"""The records that every kind of corpus is read into."""

from dataclasses import dataclass
from typing import NamedTuple


class Interval(NamedTuple):
    """A labelled stretch, in seconds from the start of its utterance."""

    start: float
    end: float
    label: str


@dataclass(frozen=True)
class Utterance:
    id: str
    speaker: str
    alignment: tuple[Interval, ...] | None = None
    words: tuple[str, ...] | None = None
