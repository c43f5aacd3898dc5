"""Praat TextGrids, in the long and the short text form."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from cascade.errors import CascadeError
from cascade.files import PathLike
from cascade.formats.text import open_bytes, read_text

Interval = tuple[float, float, str]  # start and end in seconds, then the text

# Both forms are one run of quoted texts, <flags> and free-standing numbers. The rest is comment.
_TOKEN = re.compile(
    r'"(?P<text>(?:[^"]|"")*+)"|<(?P<flag>\w+)>|(?<![^\s=])(?P<number>[-+.\d]\S*)|![^\n]*'
)
_SAME_TIME = 1e-6
_DECIMALS = 9


class Tier(NamedTuple):
    """A tier as its file holds it. A point is an interval that ends where it starts."""

    name: str
    start: float
    end: float
    intervals: list[Interval]
    of_points: bool = False


class TextGrid(NamedTuple):
    start: float
    end: float
    tiers: list[Tier]

    def interval_tiers(self) -> dict[str, list[Interval]]:
        """Give the interval tiers by name. A repeated name gets ` (2)`."""
        tiers: dict[str, list[Interval]] = {}
        for tier in self.tiers:
            unique, copies = tier.name, 1
            while unique in tiers:
                copies += 1
                unique = f"{tier.name} ({copies})"
            if not tier.of_points:
                tiers[unique] = tier.intervals
        return tiers


class _Values:
    def __init__(self, path: PathLike) -> None:
        self._path, self._text, self._position = path, read_text(path), 0
        self._tokens = (match for match in _TOKEN.finditer(self._text) if match.lastgroup)

    def error(self, cause: str) -> CascadeError:
        line = self._text.count("\n", 0, self._position) + 1
        return CascadeError(f"{self._path}:{line}: {cause}; save it from Praat as a text file")

    def take(self, kind: str) -> str:
        match = next(self._tokens, None)
        self._position = match.start() if match else len(self._text.rstrip())
        if match is None or match.lastgroup != kind:
            found = repr(match[0][:40]) if match else "the end of the file"
            raise self.error(f"a TextGrid needs a {kind} here, not {found}")
        return match[kind].replace('""', '"')

    def number(self) -> float:
        text = self.take("number")
        try:
            if math.isfinite(value := float(text)):
                return value
        except ValueError:
            pass
        raise self.error(f"'{text[:40]}' is not a number")

    def finish(self) -> None:
        if match := next(self._tokens, None):
            self._position = match.start()
            raise self.error("the TextGrid holds more than its sizes declare")


def read_textgrid(path: PathLike) -> dict[str, list[Interval]]:
    """The interval tiers by name. A repeated name gets ` (2)`; point tiers are passed over."""
    return read_whole_textgrid(path).interval_tiers()


def read_whole_textgrid(path: PathLike) -> TextGrid:
    """Read all that a TextGrid holds, so that `format_whole_textgrid` loses none of it."""
    with open_bytes(path) as stream:
        if stream.peek(12).startswith(b"ooBinaryFile"):
            raise CascadeError(f"{path}: this TextGrid is binary; save it from Praat as text")
    values = _Values(path)
    if not values.take("text").startswith("ooTextFile") or values.take("text") != "TextGrid":
        raise values.error("this is not a TextGrid in the long or the short form")
    grid = TextGrid(values.number(), values.number(), [])
    for _ in range(int(values.number()) if values.take("flag") == "exists" else 0):
        of_points = values.take("text") != "IntervalTier"
        tier = Tier(values.take("text"), values.number(), values.number(), [], of_points)
        for _ in range(int(values.number())):
            start = values.number()
            end = start if of_points else values.number()
            tier.intervals.append((start, end, values.take("text")))
        grid.tiers.append(tier)
    values.finish()
    return grid


def format_textgrid(tiers: Mapping[str, Sequence[Interval]], duration: float) -> str:
    """The long form. Gaps become empty intervals, since Praat wants each tier to tile the time."""
    duration = max([duration, *(end for tier in tiers.values() for _, end, _ in tier)])
    tiled = [tile_tier(name, tier, 0, duration) for name, tier in tiers.items()]
    return format_whole_textgrid(TextGrid(0, round(duration, _DECIMALS), tiled))


def format_whole_textgrid(grid: TextGrid) -> str:
    """Write the long form, with every tier and time exactly as it is given."""
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', ""]
    lines += [*_span(grid.start, grid.end, 0), "tiers? <exists>", f"size = {len(grid.tiers)}"]
    lines.append("item []:")
    written = cache(_number)  # neighbouring intervals and parallel tiers share their times
    for number, tier in enumerate(grid.tiers, 1):
        kind, entries = ("TextTier", "points") if tier.of_points else ("IntervalTier", "intervals")
        lines += [f"    item [{number}]:", f'        class = "{kind}"']
        lines += [f"        name = {_quoted(tier.name)}", *_span(tier.start, tier.end, 8)]
        lines.append(f"        {entries}: size = {len(tier.intervals)}")
        for index, (start, end, text) in enumerate(tier.intervals, 1):
            if tier.of_points:
                fields = f"number = {written(start)}\n            mark"
            else:
                fields = (
                    f"xmin = {written(start)}\n            xmax = {written(end)}\n            text"
                )
            lines.append(f"        {entries} [{index}]:\n            {fields} = {_quoted(text)}")
    return "\n".join(lines) + "\n"


def tile_tier(name: str, intervals: Sequence[Interval], start: float, end: float) -> Tier:
    """Make a tier from `start` to `end` seconds, with empty intervals in the gaps.

    Raises:
        CascadeError: If an interval has no length, or overlaps another.
    """
    starts, ends, texts = zip(*_tiled(name, intervals, start, end), strict=True)
    times = np.round([starts[0], *ends], _DECIMALS).tolist()
    return Tier(name, times[0], times[-1], list(zip(times, times[1:], texts, strict=False)))


def _tiled(name: str, tier: Sequence[Interval], time: float, duration: float) -> list[Interval]:
    intervals: list[Interval] = []
    for start, end, text in sorted(tier):
        if start < time - _SAME_TIME or end - start < _SAME_TIME:
            raise CascadeError(
                f"tier {name}: '{text}' at {start:g} s has no length or overlaps the interval "
                "before it, which a TextGrid cannot hold; write a CTM"
            )
        if start > time + _SAME_TIME:
            intervals.append((time, start, ""))
            time = start
        intervals.append((time, end, text))
        time = end
    if intervals and duration - time <= _SAME_TIME:
        return [*intervals[:-1], (intervals[-1][0], duration, intervals[-1][2])]
    return [*intervals, (time, duration, "")]


def _span(start: float, end: float, indent: int) -> list[str]:
    return [f"{' ' * indent}xmin = {_number(start)}", f"{' ' * indent}xmax = {_number(end)}"]


def _number(time: float) -> str:
    """The fewest digits that read back as `time`, with no exponent, which some readers refuse."""
    text = repr(float(time))
    return np.format_float_positional(time, trim="-") if "e" in text else text.removesuffix(".0")


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
