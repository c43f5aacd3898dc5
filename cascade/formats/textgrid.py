"""Praat TextGrids, in the long and the short text form."""

import math
import re
from collections.abc import Mapping, Sequence

from cascade.errors import CascadeError
from cascade.files import PathLike
from cascade.formats.text import open_bytes, read_text

Interval = tuple[float, float, str]  # start and end in seconds, then the text

# Both forms are one run of quoted texts, <flags> and free-standing numbers. The rest is comment.
_TOKEN = re.compile(
    r'"(?P<text>(?:[^"]|"")*+)"|<(?P<flag>\w+)>|(?<![^\s=])(?P<number>[-+.\d]\S*)|![^\n]*'
)
_SAME_TIME = 1e-6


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
    with open_bytes(path) as stream:
        if stream.peek(12).startswith(b"ooBinaryFile"):
            raise CascadeError(f"{path}: this TextGrid is binary; save it from Praat as text")
    values = _Values(path)
    if not values.take("text").startswith("ooTextFile") or values.take("text") != "TextGrid":
        raise values.error("this is not a TextGrid in the long or the short form")
    values.number(), values.number()
    tiers: dict[str, list[Interval]] = {}
    for _ in range(int(values.number()) if values.take("flag") == "exists" else 0):
        kind, name = values.take("text"), values.take("text")
        values.number(), values.number()
        entries = range(int(values.number()))
        if kind == "IntervalTier":
            unique, copies = name, 1
            while unique in tiers:
                copies += 1
                unique = f"{name} ({copies})"
            tiers[unique] = [
                (values.number(), values.number(), values.take("text")) for _ in entries
            ]
        else:
            for _ in entries:
                values.number(), values.take("text")
    values.finish()
    return tiers


def format_textgrid(tiers: Mapping[str, Sequence[Interval]], duration: float) -> str:
    """The long form. Gaps become empty intervals, since Praat wants each tier to tile the time."""
    duration = max([duration, *(end for tier in tiers.values() for _, end, _ in tier)])
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *_span(0, duration, 0)]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, tier) in enumerate(tiers.items(), 1):
        intervals = _tiled(name, tier, duration)
        lines += [f"    item [{number}]:", '        class = "IntervalTier"']
        lines += [f"        name = {_quoted(name)}", *_span(0, duration, 8)]
        lines.append(f"        intervals: size = {len(intervals)}")
        for index, (start, end, text) in enumerate(intervals, 1):
            lines += [f"        intervals [{index}]:", *_span(start, end, 12)]
            lines.append(f"            text = {_quoted(text)}")
    return "\n".join(lines) + "\n"


def _tiled(name: str, tier: Sequence[Interval], duration: float) -> list[Interval]:
    intervals: list[Interval] = []
    time = 0.0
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
    times = (f"{time:.9f}".rstrip("0").rstrip(".") for time in (start, end))
    return [f"{' ' * indent}{key} = {t}" for key, t in zip(("xmin", "xmax"), times, strict=True)]


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
