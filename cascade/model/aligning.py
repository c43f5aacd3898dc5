"""Forced alignment with a cascade's first level."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from cascade.data.spelling import Speller
from cascade.graphs.transcript import Transcript
from cascade.model.cascade import Cascade
from cascade.model.steps import ForcedAlignment, Given, run_steps
from cascade.networks.ctc import BLANK
from cascade.networks.streams import MARGIN, Frames
from cascade.text.guesses import UNKNOWN_SPEECH


class Aligned(NamedTuple):
    """A word or a phone, and where it was found.

    Attributes:
        start: Seconds, which may be finer than a frame.
        end: Seconds. It may equal `start` for a word that is marked "not spoken".
        text: The word as the transcript spells it, or the phone.
        confidence: From 0 to 1.
        start_confidence: The posterior probability that the start lies within 20 ms of `start`.
        end_confidence: The same for the end.
        mark: Empty, or a short reason to check: "not spoken" for a word of the transcript that was
            not found, "untranscribed" for speech that the transcript lacks, or "guessed" for a
            word whose pronunciation no lexicon gave.
    """

    start: float
    end: float
    text: str
    confidence: float
    start_confidence: float | None = None
    end_confidence: float | None = None
    mark: str = ""


def token_bounds(token: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join a forced path's segments that are one token, and return its starts, ends and tokens."""
    closes = np.diff(token, append=-1) != 0
    return np.append(0, end[closes][:-1]), end[closes], token[closes]


def align_tokens(
    cascade: Cascade, frames: Frames, transcript: Transcript
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the start, the end and the place in `transcript` of each token on its best path."""
    level = next(iter(cascade.levels.values()))
    steps = [*cascade.route(level), ForcedAlignment(level)]
    _, path = run_steps(steps, frames, Given(transcript=transcript))
    return token_bounds(path.attributes["token"].astype(np.intp), path.end)


@torch.no_grad()
def align(
    cascade: Cascade, inputs: Frames, words: Sequence[str], speller: Speller
) -> dict[str, list[Aligned]]:
    """Give the tiers `words` and `phones`, from what the front end made of an utterance.

    Only the second tier has the pauses. A confidence is the mean posterior that the stream `frame`
    gives the aligned labels. If that is a CTC model's, each label has the posterior of its spike.
    """
    words = speller.tokens(words)
    transcript = speller.transcript(words, cascade.labels, any_labels=True)
    frames = cascade.frames(inputs)
    start, end, token = align_tokens(cascade, frames, transcript)
    label, word = transcript.label[token], transcript.word[token]
    on_path = frames.stream("frame")[
        np.arange(frames.num_frames) + MARGIN, label.repeat(end - start)
    ]
    if "frame" in cascade.ctc_streams:  # a label is said at its spike, and a pause by blanks too
        blank = frames.stream("frame")[MARGIN:-MARGIN, BLANK]
        peaks = torch.from_numpy(np.maximum.reduceat(on_path.numpy(), start).repeat(end - start))
        paused = torch.from_numpy(cascade.labels.is_silence[label].repeat(end - start))
        on_path = torch.where(paused, torch.logaddexp(on_path, blank), peaks)
    totals = np.append(0, on_path.double().exp().clamp(max=1).cumsum(0))
    shift, names = cascade.frame_shift, cascade.labels.names

    def tier(low: np.ndarray, high: np.ndarray, texts: list[str]) -> list[Aligned]:
        confidence = (totals[high] - totals[low]) / (high - low)
        times = ((bound * shift).round(6).tolist() for bound in (low, high))
        return list(map(Aligned, *times, texts, confidence.tolist()))

    def runs(key: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the first and the last token of each run of one key."""
        first = np.flatnonzero(np.append(True, key[1:] != key[:-1]))
        return first, np.append(first[1:], len(key)) - 1

    first, last = (bound[word[runs(word)[0]] >= 0] for bound in runs(word))
    word_tier = tier(start[first], end[last], [words[index] for index in word[first]])
    # Unknown speech is one interval, whatever labels have stood in for it.
    unknown = np.array([*map(speller.is_unknown_speech, words), False])[word]
    first, last = runs(np.where(unknown, -1 - word, np.arange(len(word))))
    mark = UNKNOWN_SPEECH.upper() if UNKNOWN_SPEECH.upper() in names else UNKNOWN_SPEECH
    phones = [mark if unknown[index] else names[label[index]] for index in first]
    return {"words": word_tier, "phones": tier(start[first], end[last], phones)}
