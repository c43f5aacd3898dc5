"""Label files: Festival's and xwaves' `end colour label`, and HTK's `start end label`."""

import re

from cascade.errors import CascadeError, located
from cascade.files import PathLike
from cascade.formats.fields import parse_seconds, split_fields
from cascade.formats.text import read_lines
from cascade.formats.textgrid import Interval

Lines = list[tuple[int, str]]

_HTK_UNITS = 10_000_000  # to a second
_LARGEST_WHOLE_SECONDS = 10_000  # HTK's smallest usual step, 5 ms, is 50,000
_TIMED = re.compile(r"-?[\d.,]+(e[-+]?\d+)?\s+-?[\d.,]+(e[-+]?\d+)?(\s|$)", re.IGNORECASE)


def read_lab(path: PathLike, rate: int | None = None) -> list[Interval] | None:
    """Intervals in seconds, or None if the file is a transcript with no times.

    Whole numbers count samples at `rate` if that is given, as in TIMIT, and else HTK's 100 ns.
    """
    lines = list(read_lines(path))
    texts = [line for _, line in lines]
    if "#" in texts:
        return _read_ends(path, lines[texts.index("#") + 1 :])
    if not any(map(_TIMED.match, texts)):
        return None
    # Audacity puts a label's frequency range on a line of its own.
    lines = [(number, line) for number, line in lines if not line.startswith(("\\", "#"))]
    seconds = [split_fields(line, 2)[1:2] for _, line in lines]
    if len(lines) > 1 and "." in lines[0][1].split()[0] and seconds.count(seconds[0]) == len(lines):
        return _read_ends(path, lines)  # the colour never changes, as an end time would
    return _read_spans(path, lines, rate)


def _read_ends(path: PathLike, lines: Lines) -> list[Interval]:
    intervals, start = [], 0.0
    for number, line in lines:
        with located(f"{path}:{number}"):
            time, *rest = split_fields(line, 2)
            end = parse_seconds(time, "end")
            if not rest or not rest[0].lstrip("-").isdecimal():
                raise CascadeError("the line has no colour number; write 'end 125 label'")
            if end < start:
                raise CascadeError(f"the end {end:g} comes before {start:g}; correct the times")
        # Festival appends features to a label after " ; ".
        intervals.append((start, end, re.split(r"\s+;", "".join(rest[1:]))[0]))
        start = end
    return intervals


def _read_spans(path: PathLike, lines: Lines, rate: int | None) -> list[Interval]:
    rows = [(number, [*split_fields(line, 2), "", ""][:3]) for number, line in lines]
    times = [time for _, row in rows for time in row[:2] if re.fullmatch(r"\d+(\.\d*)?", time)]
    whole = all(float(time).is_integer() for time in times)
    large = any(float(time) > _LARGEST_WHOLE_SECONDS for time in times)
    units = rate or (_HTK_UNITS if whole and large else 1)
    intervals = []
    for number, (first, last, text) in rows:
        with located(f"{path}:{number}"):
            start, end = parse_seconds(first, "start", units), parse_seconds(last, "end", units)
            if end < start:
                raise CascadeError(f"the end {last} comes before {first}; write 'start end label'")
        # HTK may add a score and a word after the label.
        intervals.append((start, end, text if units == 1 else "".join(split_fields(text)[:1])))
    return intervals
