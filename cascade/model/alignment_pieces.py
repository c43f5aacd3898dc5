"""Aligns a recording of any length piece by piece, so that memory does not grow with it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cascade.errors import NoPathError
from cascade.graphs.anchors import find_anchors
from cascade.graphs.transcript import Word
from cascade.model.alignment_segments import Segments, find_segments
from cascade.model.alignment_words import Runs, find_words
from cascade.model.cascade import Cascade
from cascade.model.transcript_search import PAUSE, UNTRANSCRIBED, TranscriptSearch, fewest_phones
from cascade.networks.streams import Frames

_WINDOW, _LONGEST = 25.0, 45.0  # seconds that are searched at once, usually and at most
_SPARE = 2.0  # seconds at the end of a window that are left for the next, as its end is a guess
_FASTEST = 30  # phones a second: twice the usual, as text may be left unread
_ALWAYS_OFFERED = 400  # phones
_FEW_WORDS = 3
_SHORTEST_WORD, _LONGEST_WORD = 0.15, 1.5  # seconds. Less than the first is mostly a glottal stop.
_SURE_RUN = 20  # phones in a row, which untranscribed speech does not match by chance


class Piece(NamedTuple):
    """The alignment of the frames [first, last). Its times are from `first`."""

    first: int
    last: int
    segments: Segments  # whose words are numbered in the whole transcript


def aligned_pieces(cascade: Cascade, inputs: Frames, words: Sequence[Word]) -> Iterator[Piece]:
    """Yield pieces that tile the recording.

    A word that was not found is a filler, or if many around it were not found, is in no piece.

    Args:
        cascade: The model.
        inputs: What its front end made of the recording.
        words: Each one's pronunciations, in which the label after the model's last is any speech.

    Raises:
        NoPathError: If the words have more phones than there are frames.
    """
    frames = inputs.num_frames
    if fewest_phones(words) > frames:
        raise NoPathError(
            f"the transcript does not fit {frames} frames, as it has {fewest_phones(words)} "
            "phones; check that it is this utterance's"
        )
    phones = np.array([min(map(len, word)) for word in words], np.intp)
    window, longest, spare = (round(s / cascade.frame_shift) for s in (_WINDOW, _LONGEST, _SPARE))
    anchors = _anchors(cascade, inputs, words, window) if frames > longest else np.zeros((0, 2))
    first = done = 0  # the frames and the words that earlier pieces have
    lost = False  # whether those ended in untranscribed speech
    while first < frames:
        ahead = anchors[(anchors[:, 0] >= first + window) & (anchors[:, 1] >= done)]
        last, stop = ahead[0] if len(ahead) and frames - first > longest else (frames, len(words))
        open_end, last = last - first > longest, int(min(last, first + longest))
        seconds = (last - first) * cascade.frame_shift
        offered = done + _within_reach(phones[done:stop], seconds, open_end)
        search = TranscriptSearch(cascade, inputs.piece(first, last))
        runs = find_words(search, [words[number] for number in offered], open_end)
        runs = runs._replace(word=np.append(offered, [UNTRANSCRIBED, PAUSE])[runs.word])
        runs = _without_chance_matches(runs, phones, lost) if open_end else runs
        runs = _up_to_a_pause(runs, spare) if last < frames else runs
        heard = set(runs.word.tolist())
        ending = len(words) if last == frames else 0
        said = _with_few_unheard(runs, done, ending, cascade.frame_shift)
        spelt = [words[n] if n >= 0 and n in heard else [[search.filler]] for n in said.tolist()]
        segments, length = find_segments(search, spelt, runs), int(runs.end[-1])
        segments = segments._replace(word=np.append(said, PAUSE)[segments.word])
        yield Piece(first, first + length, segments)
        lost = said[-1] == UNTRANSCRIBED if len(said) else lost
        first, done = first + length, max(done, 1 + said.max(initial=-1))


def _anchors(cascade: Cascade, inputs: Frames, words: Sequence[Word], window: int) -> np.ndarray:
    """List rows of a frame and the word that is about to be said there."""
    blocks = (
        cascade.frames(inputs.piece(first, min(first + window, inputs.num_frames)))
        for first in range(0, inputs.num_frames, window)
    )
    labels, is_ctc = len(cascade.labels), "frame" in cascade.ctc_streams
    # A CTC model's blank follows its labels. Any other model's label must last two frames.
    best = np.concatenate([each.matrix("frame")[:, : labels + 1].argmax(1) for each in blocks])
    start = np.flatnonzero(np.diff(best, prepend=-1))
    lasts = is_ctc | (np.diff(start, append=len(best)) > 1)
    start = start[lasts & np.append(~cascade.labels.is_silence, False)[best[start]]]
    start = start[np.diff(best[start], prepend=-1) != 0]
    written = np.array([label for word in words for label in word[0]], np.intp)
    owner = np.repeat(np.arange(len(words)), [len(word[0]) for word in words])
    heard, place = find_anchors(best[start], written).T
    return np.column_stack([start[heard], owner[place]])


def _within_reach(phones: np.ndarray, seconds: float, open_end: bool) -> np.ndarray:
    """Number the words that a window can hold: the first, and if its end is known also the last."""
    most = max(_FASTEST * seconds, _ALWAYS_OFFERED)
    before, after = phones.cumsum() - phones, phones.sum() - phones.cumsum()
    return np.flatnonzero(before < most if open_end else np.minimum(before, after) < most / 2)


def _without_chance_matches(runs: Runs, phones: np.ndarray, lost: bool) -> Runs:
    """Where more text follows, take the last scattered words for untranscribed speech.

    Unless the search was `lost` already, the words that carry on from the last piece are trusted.
    """
    is_word, word = runs.word >= 0, runs.word.copy()
    stretch = np.cumsum(word == UNTRANSCRIBED)
    sure = np.bincount(stretch[is_word], phones[word[is_word]]) >= _SURE_RUN
    word[is_word & (stretch > np.flatnonzero(sure).max(initial=-1 if lost else 0))] = UNTRANSCRIBED
    closes = np.diff(word, append=UNTRANSCRIBED - 1) != 0
    return Runs(word[closes], runs.end[closes])


def _with_few_unheard(runs: Runs, first: int, stop: int, frame_shift: float) -> np.ndarray:
    """List the words and the untranscribed stretches, and put short runs of skipped words back.

    They may have been said badly, so each keeps a place for a user to correct. Any speech that
    was found instead is theirs, unless it is too long for them.

    Args:
        runs: What the search found.
        first: The number of the first word that could be among them.
        stop: The number of words in the transcript if the runs end it, or else 0.
        frame_shift: The seconds between frames.
    """
    lengths = np.diff(runs.end, prepend=0) * frame_shift
    said: list[int] = []
    other: list[float] = []  # the seconds of each untranscribed stretch since the last word
    for word, seconds in [*zip(runs.word.tolist(), lengths.tolist(), strict=True), (stop, 0.0)]:
        if word == UNTRANSCRIBED:
            other.append(seconds)
        elif word != PAUSE:
            skipped = range(first, word)
            fits = 0 < len(skipped) <= _FEW_WORDS and sum(other) <= _LONGEST_WORD * len(skipped)
            said += [
                *(skipped if fits else [UNTRANSCRIBED for each in other if each >= _SHORTEST_WORD]),
                word,
            ]
            first, other = word + 1, []
    return np.array(said[:-1], np.intp)


def _up_to_a_pause(runs: Runs, spare: int) -> Runs:
    """Cut in the middle of the later half's longest gap between words, or else after a word."""
    frames = runs.end[-1]
    low, high = (
        bound.clip(frames // 2, frames - spare) for bound in (np.append(0, runs.end[:-1]), runs.end)
    )
    gap = (high - low) * (runs.word < 0)
    if gap.max() > 1:
        last = gap.argmax()
        return Runs(runs.word[: last + 1], np.append(runs.end[:last], (low + high)[last] // 2))
    count = max(np.searchsorted(runs.end, frames - spare), 1)
    return Runs(runs.word[:count], runs.end[:count])
