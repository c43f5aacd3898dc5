"""Keeps the least certain words of a corpus as it is aligned, and then cuts out their audio."""

import heapq
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from cascade.data.acoustics import resample
from cascade.data.audio import Audio, Clip, read_audio
from cascade.data.marks import GUESSED
from cascade.data.timelines import Timed, Timeline, known_speaker
from cascade.data.utterance import Utterance
from cascade.errors import CascadeError
from cascade.viewer.check_page import Excerpt, format_check_page

_CONTEXT = 0.4  # seconds to each side of a word
_LONGEST_EXCERPT = 4.0  # seconds
_HIGHEST_RATE = 16_000  # Hz


class _Kept(NamedTuple):
    doubt: tuple[bool, float, int]  # the greatest is shown first, and no two are equal
    utterance: Utterance
    origin: float  # the time in the output at which the utterance's audio starts
    excerpt: Excerpt


class LeastCertain:
    """The words for the page of `cascade align`. Its memory does not grow with the corpus.

    Args:
        count: The most words to keep.
        role: `words`, or `phones` for transcripts that have no words.
        silence: The labels of pauses, which are not listed.
    """

    def __init__(self, count: int, role: str, silence: Collection[str]) -> None:
        self._count, self._role = count, role
        self._pauses = silence if role == "phones" else ()
        self._heap: list[_Kept] = []
        self._total, self._marks = 0, Counter[str]()

    def add(self, timeline: Timeline) -> None:
        """Consider a timeline's words. Faults of the transcript go before any low confidence."""
        for result, tiers in timeline.placed():
            words = [each for each in tiers[self._role] if each.text not in self._pauses]
            self._marks.update(word.mark for word in words if word.mark)
            doubts = [
                ((word.mark not in ("", GUESSED), -(word.confidence or 0), -number), word)
                for number, word in enumerate(words, self._total)
            ]
            self._total += len(words)
            for doubt, word in heapq.nlargest(self._count, doubts):
                if len(self._heap) == self._count:
                    if doubt < self._heap[0].doubt:
                        break
                    heapq.heappop(self._heap)
                origin = timeline.offset(result)
                excerpt = _excerpt(timeline.name, result.utterance, origin, word, tiers)
                heapq.heappush(self._heap, _Kept(doubt, result.utterance, origin, excerpt))

    def page(self) -> str:
        """Read the kept words' audio again, and give the HTML."""
        return format_check_page(list(self._with_audio()), self._role, self._total, self._marks)

    def _with_audio(self) -> Iterator[Excerpt]:
        # In the corpus's order, a recording that cannot be read in part is read only once.
        in_order = sorted(self._heap, key=lambda kept: (kept.utterance.id, kept.excerpt.start))
        read_whole = lru_cache(maxsize=1)(lambda read: read())
        heard: dict[tuple[bool, float, int], Audio] = {}
        for doubt, utterance, origin, excerpt in in_order:
            start, end, path = excerpt.start - origin, excerpt.end - origin, utterance.audio_file
            # The alignment is done, so audio that has gone is only missed on the page.
            with suppress(CascadeError):
                if path is not None and path.is_file():
                    clip = utterance.clip
                    part = Clip(clip.start + start, clip.start + end, clip.channel)
                    samples, rate = read_audio(path, part)
                elif path is None and utterance.audio:
                    samples, rate = read_whole(utterance.audio)
                    samples = samples[round(start * rate) : round(end * rate)].copy()
                else:  # stored features, or a pipe, which cannot be read twice
                    continue
                if len(samples):
                    lower = min(rate, _HIGHEST_RATE)
                    heard[doubt] = resample(samples, rate, lower), lower
        for kept in sorted(self._heap, reverse=True):
            yield kept.excerpt._replace(audio=heard.get(kept.doubt))


def _excerpt(
    file: str,
    utterance: Utterance,
    origin: float,
    word: Timed,
    tiers: Mapping[str, Sequence[Timed]],
) -> Excerpt:
    """The word with what lies around it in its utterance, as yet without audio."""
    last = max(tier[-1].end for tier in tiers.values() if tier)
    start = max(word.start - _CONTEXT, origin)
    end = min(word.end + _CONTEXT, start + _LONGEST_EXCERPT, last)
    around = {
        role: [each[:3] for each in tier if each.end > start and each.start < end and each.is_shown]
        for role, tier in tiers.items()
    }
    confidences = word.confidence, word.start_confidence, word.end_confidence
    speaker = known_speaker(utterance)
    return Excerpt(file, speaker, word[:3], *confidences, word.mark, start, end, around)
