"""Subtitles: groups timed words into cues, and writes those as SRT or WebVTT."""

import math
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from itertools import pairwise
from typing import NamedTuple

Word = tuple[float, float, str]  # start and end in seconds, then the text

LINE_CHARACTERS = 42
LONGEST_CUE = 7.0  # seconds
SHORTEST_CUE = 1.0  # seconds for which a cue stays, unless the next one comes sooner
BREAKING_PAUSE = 0.6  # seconds: no cue spans such a pause

_PAUSE_REWARD = 4.0  # for each second of pause at a break, where a further cue costs 1 to 2
# SRT has no escapes, and players take these brackets for markup.
_SRT_BRACKETS = str.maketrans("<>{}", "[][]")


class Cue(NamedTuple):
    start: float
    end: float
    lines: list[str]
    speaker: str | None = None


def make_cues(words: Sequence[Word], seconds: float, speaker: str | None = None) -> list[Cue]:
    """Break one speaker's words into cues of one or two lines, at pauses where there are any.

    Args:
        words: In the order of time, without the pauses.
        seconds: The length of the recording, which no cue is prolonged past.
        speaker: Their name, if it is to be shown.
    """
    cues = []
    for first, stop in _cheapest_breaks(words):
        start, end = words[first][0], words[stop - 1][1]
        following = words[stop][0] if stop < len(words) else seconds
        end = max(end, min(start + SHORTEST_CUE, following))
        cues.append(Cue(start, end, _lines([text for *_, text in words[first:stop]]), speaker))
    return cues


def _cheapest_breaks(words: Sequence[Word]) -> list[tuple[int, int]]:
    """Find each cue's range of words, by dynamic programming.

    A cue costs more the emptier it is, which evens their lengths, and a break at a pause pays back.
    """
    pauses = [after[0] - word[1] for word, after in pairwise(words)] + [0.0]
    cost, opening = [0.0] + [math.inf] * len(words), [0] * (len(words) + 1)
    for first, (start, _, _) in enumerate(words):
        for stop, fullness in _fitting(words, first):
            if stop > first + 1 and (
                words[stop - 1][1] - start > LONGEST_CUE or pauses[stop - 2] >= BREAKING_PAUSE
            ):
                break
            total = cost[first] + 1 + (1 - fullness) ** 2 - _PAUSE_REWARD * pauses[stop - 1]
            if total < cost[stop]:
                cost[stop], opening[stop] = total, first
    ranges, stop = [], len(words)
    while stop:
        ranges.append((opening[stop], stop))
        stop = opening[stop]
    return ranges[::-1]


def _fitting(words: Sequence[Word], first: int) -> Iterator[tuple[int, float]]:
    """Yield each end of a run of words that fits on two lines, and the share that it fills."""
    line, width, total = 1, -1, -1
    for index in range(first, len(words)):
        size = len(words[index][2]) + 1
        if index > first and width + size > LINE_CHARACTERS:
            line, width = line + 1, -1
        if line > 2:
            return
        width, total = width + size, total + size
        yield index + 1, min(total / (2 * LINE_CHARACTERS), 1)


def _lines(texts: list[str]) -> list[str]:
    """One line if that fits, and else the two that are nearest in length."""
    whole = " ".join(texts)
    if len(whole) <= LINE_CHARACTERS or len(texts) == 1:
        return [whole]
    splits = ([" ".join(texts[:cut]), " ".join(texts[cut:])] for cut in range(1, len(texts)))
    return min(splits, key=lambda lines: max(map(len, lines)))


def format_srt(cues: Iterable[Cue]) -> str:
    """Write SubRip, in which a speaker's name leads the text."""
    blocks = []
    for number, cue in enumerate(cues, 1):
        name = f"{' '.join(cue.speaker.split())}: " if cue.speaker else ""
        text = (name + "\n".join(cue.lines)).translate(_SRT_BRACKETS)
        blocks.append(f"{number}\n{_times(cue, ',')}\n{text}\n\n")
    return "".join(blocks)


def format_vtt(cues: Iterable[Cue]) -> str:
    """Write WebVTT, in which a speaker is a voice tag."""
    blocks = ["WEBVTT\n\n"]
    for cue in cues:
        voice = f"<v {escape(' '.join(cue.speaker.split()), quote=False)}>" if cue.speaker else ""
        text = escape("\n".join(cue.lines), quote=False)
        blocks.append(f"{_times(cue, '.')}\n{voice}{text}\n\n")
    return "".join(blocks)


def _times(cue: Cue, decimal_mark: str) -> str:
    def clock(time: float) -> str:
        seconds, milliseconds = divmod(round(1000 * time), 1000)
        minutes, seconds = divmod(seconds, 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}{decimal_mark}{milliseconds:03}"

    return f"{clock(cue.start)} --> {clock(cue.end)}"
