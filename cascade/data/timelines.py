"""Gathers utterances' timed results into what one TextGrid, or one id of a CTM, holds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from cascade.data.utterance import Utterance
from cascade.formats.ctm import CtmRow

_LAST_FRAME = 0.1  # seconds: at most this much lies between a result's end and its audio's
_SAME_TIME = 1e-6


class Timed(NamedTuple):
    """A decoded or aligned word or phone. The fields are those of `model.aligning.Aligned`."""

    start: float  # seconds
    end: float
    text: str
    confidence: float | None = None
    start_confidence: float | None = None
    end_confidence: float | None = None
    mark: str = ""

    @property
    def has_length(self) -> bool:
        """Whether it takes any time, which a word that was not spoken need not."""
        return self.end - self.start >= _SAME_TIME

    @property
    def is_shown(self) -> bool:
        """Whether TextGrids and CTMs have it. They leave out what is no more than a mark."""
        return not self.mark or bool(self.text and self.has_length)


class Result(NamedTuple):
    """What was found in one utterance, timed from its start. Lengths are None where unknown."""

    utterance: Utterance
    tiers: Mapping[str, Sequence[Timed]]  # by role: `words` or `phones`
    seconds: float | None
    recording_seconds: float | None

    @classmethod
    def of(cls, utterance: Utterance, tiers: Mapping[str, Sequence[Timed]]) -> "Result":
        """Measure the audio, which is cheapest on the thread that has just read it."""
        info = utterance.measure_recording()
        return cls(utterance, tiers, utterance.measure_seconds(), info and info.seconds)

    def fitted(self, role: str, offset: float) -> list[Timed]:
        """Give a tier `offset` seconds later, ending with the audio and not with a frame."""
        last = max((tier[-1].end for tier in self.tiers.values() if tier), default=0)
        exact = last if self.seconds is None else self.seconds
        final = exact if abs(last - exact) < _LAST_FRAME else min(last, exact)
        fitted = []
        for each in self.tiers[role]:
            if not offset and each.end < min(last, final - _SAME_TIME) and not each.mark:
                fitted.append(each)
                continue
            if each.mark and not each.has_length:
                start = end = final if each.end == last else min(each.start, final)
            elif each.start < final - _SAME_TIME:
                start, end = each.start, final if each.end == last else min(each.end, final)
            else:
                continue
            fitted.append(each._replace(start=start + offset, end=end + offset))
        return fitted


@dataclass
class Timeline:
    """One recording with its utterances, or else one utterance on its own."""

    name: str
    of_recording: bool
    utterances: list[Utterance] = field(default_factory=list)
    results: list[Result] = field(default_factory=list)  # of those that succeeded

    @property
    def seconds(self) -> float | None:
        """The length of its audio, if that is known."""
        return self.results[0].recording_seconds if self.of_recording else self.results[0].seconds

    def placed(self) -> Iterator[tuple[Result, dict[str, list[Timed]]]]:
        """Yield each result in the order of time, with its tiers by role in this one's times."""
        for result in sorted(self.results, key=lambda result: result.utterance.clip.start):
            yield result, {role: result.fitted(role, self.offset(result)) for role in result.tiers}

    def by_speaker(self) -> dict[str | None, dict[str, list[Timed]]]:
        """Give each speaker's tiers by role. A lone speaker is None.

        A tier cannot hold overlaps, so where one speaker's utterances do, `SPEAKER 2` follows.
        """
        tiers: dict[str | None, dict[str, list[Timed]]] = {}
        busy_until: dict[str | None, float] = {}
        several = len(set(map(_speaker, self.utterances))) > 1
        for result, roles in self.placed():
            offset, speaker = self.offset(result), _speaker(result.utterance)
            name, copies = speaker if several else None, 1
            while busy_until.get(name, 0) > offset + _SAME_TIME:
                copies += 1
                name = f"{speaker} {copies}"
            for role, fitted in roles.items():
                tiers.setdefault(name, {}).setdefault(role, []).extend(fitted)
                busy_until[name] = max([busy_until.get(name, 0), *(e.end for e in fitted[-1:])])
        # The order of the speakers tells their channels when the TextGrid is read again.
        channels = {_speaker(each): each.channel or 0 for each in self.utterances}
        return dict(sorted(tiers.items(), key=lambda item: channels.get(item[0] or "", 0)))

    def ctm_rows(self, role: str) -> list[CtmRow]:
        """Give one role's rows in sclite's order: by channel, counted from 1, and then by time."""
        rows = []
        for result in self.results:
            tier, channel = result.tiers[role], 0
            if self.of_recording:
                tier = result.fitted(role, self.offset(result))
                channel = result.utterance.channel or 0
            rows += [
                CtmRow(self.name, str(channel + 1), e.start, e.end - e.start, e.text, e.confidence)
                for e in tier
                if e.is_shown
            ]
        return sorted(rows, key=lambda row: (row.channel, row.start))

    def offset(self, result: Result) -> float:
        """Give the time here at which a result's audio starts."""
        return result.utterance.clip.start if self.of_recording else 0.0


class Timelines:
    """Sorts results into timelines, and gives each up as soon as it is complete.

    Args:
        utterances: All that are to be worked on.
        by_recording: Whether Kaldi's segments and Lhotse's cuts, too, go with their recording.
    """

    def __init__(self, utterances: Sequence[Utterance], by_recording: bool = False) -> None:
        self._of_utterance: dict[str, Timeline] = {}
        self._open: dict[str, Timeline] = {}
        recordings: dict[tuple[str, Path | None], Timeline] = {}
        joined = {u.id for u in utterances if u.recording and (u.by_recording or by_recording)}
        taken = {each.id for each in utterances} - joined
        for each in utterances:
            timeline = Timeline(each.id, False)
            if each.id in joined and each.recording:
                # Lhotse may keep each channel of one recording in a file of its own.
                key = each.recording, each.audio_file if each.by_recording else None
                if key not in recordings:
                    recordings[key] = Timeline(_take_name(each.recording, taken), True)
                timeline = recordings[key]
            timeline.utterances.append(each)
            self._of_utterance[each.id] = self._open[timeline.name] = timeline
        self.names = list(self._open)

    def add(self, result: Result) -> Iterator[Timeline]:
        """Take a result, and yield its timeline if that was the last one missing."""
        timeline = self._of_utterance.pop(result.utterance.id)
        timeline.results.append(result)
        if len(timeline.results) == len(timeline.utterances):
            yield self._open.pop(timeline.name)

    def incomplete(self) -> list[Timeline]:
        """List those in which some utterances have failed, and others have not."""
        return [timeline for timeline in self._open.values() if timeline.results]


def known_speaker(utterance: Utterance) -> str | None:
    """Name the speaker, or else the channel. Data with no speakers makes each utterance its own."""
    if utterance.speaker in (utterance.id, utterance.recording) and not utterance.speaker_name:
        return None if utterance.channel is None else f"channel {utterance.channel + 1}"
    return utterance.speaker_name or utterance.speaker


def _speaker(utterance: Utterance) -> str:
    return known_speaker(utterance) or "speaker"


def _take_name(wanted: str, taken: set[str]) -> str:
    name, copies = wanted, 1
    while name in taken:
        copies += 1
        name = f"{wanted}-{copies}"
    taken.add(name)
    return name
