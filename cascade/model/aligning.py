"""Aligns a transcript with its audio: the levels in their order, and the tiers that they give."""

import math
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch

from cascade.data.marks import GUESSED, NOT_SPOKEN, UNTRANSCRIBED_SPEECH
from cascade.data.spelling import Speller
from cascade.graphs.transcript import Word
from cascade.model.alignment_pieces import Piece, aligned_pieces
from cascade.model.boundary_candidates import (
    FEATURES,
    GENERAL_FEATURES,
    Candidates,
    FineSpectrum,
    candidates,
)
from cascade.model.boundary_level import place_boundaries
from cascade.model.cascade import Cascade
from cascade.model.transcript_search import PAUSE, UNTRANSCRIBED
from cascade.networks.streams import Frames
from cascade.text.guesses import UNKNOWN_SPEECH

_WRONG_TEXT = NOT_SPOKEN, UNTRANSCRIBED_SPEECH
_WORD_SCALE = 0.8  # seconds
_BESIDE_A_MARK = 0.25  # of a word's confidence, as it may have taken time from its neighbour


class Aligned(NamedTuple):
    """A word or a phone, and where it was found.

    Attributes:
        start: Seconds, which may be finer than a frame.
        end: Seconds. It equals `start` in a long run of words that are marked "not spoken".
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


class Alignment(NamedTuple):
    """Where a transcript's words and phones are.

    Attributes:
        words: In the transcript's order, each with `start` and `end` in seconds, `text`,
            `confidence`, `start_confidence`, `end_confidence` and `mark`. Speech that the
            transcript lacks has no text, and the mark "untranscribed". A word that was not found
            has the mark "not spoken", and one with a guessed pronunciation "guessed".
        phones: The same for the phones and the pauses, which tile the audio.
    """

    words: list[Aligned]
    phones: list[Aligned]


def spell_for_aligning(
    cascade: Cascade, raw_words: Sequence[str], speller: Speller
) -> tuple[list[str], list[Word]]:
    """Return the words that have a sound, and their pronunciations for `aligned_pieces`."""
    tokens, labels = speller.tokens(raw_words), cascade.labels
    ways: dict[str, Word] = {
        word: [[len(labels)]]
        if speller.is_unknown_speech(word)
        else [way for way in speller.require_spelt(word, labels) if len(way)]
        for word in dict.fromkeys(tokens)
    }
    words = [word for word in tokens if ways[word]]
    return words, [ways[word] for word in words]


def pieces_with_candidates(
    cascade: Cascade, inputs: Frames, words: Sequence[Word], features: int = FEATURES
) -> Iterator[tuple[Piece, Candidates]]:
    """Run all levels but the last, and give each piece with its boundaries' candidates.

    `features` says how many of their features to compute, from the first.
    """
    config = cascade.front_end.config
    for piece in aligned_pieces(cascade, inputs, words):
        first, last, segments = piece
        audio = None if config.kind == "stored" else inputs.matrix("audio")[first:last].ravel()
        spectrum = FineSpectrum(audio, config.sample_rate or 16000)
        times = segments.boundaries, last - first, cascade.frame_shift
        yield piece, candidates(segments.label, *times, spectrum, features)


@torch.no_grad()
def align(
    cascade: Cascade,
    inputs: Frames,
    raw_words: Sequence[str],
    speller: Speller,
    guessed: Collection[str] = (),
) -> dict[str, list[Aligned]]:
    """Give the tiers `words` and `phones`, as `Alignment` describes them.

    Args:
        cascade: The model.
        inputs: What its front end made of the utterance.
        raw_words: The transcript.
        speller: It must have every word.
        guessed: Its entries whose pronunciations are guesses.
    """
    words, spelt = spell_for_aligning(cascade, raw_words, speller)
    phones, owners = _phones(cascade, inputs, spelt)
    tier = _words(phones, owners, words)
    for place, word in enumerate(tier):
        if any(other.mark in _WRONG_TEXT for other in tier[max(place - 1, 0) : place + 2]):
            tier[place] = word = word._replace(confidence=_BESIDE_A_MARK * word.confidence)
        if guessed and not word.mark and speller.entry(word.text) in guessed:
            tier[place] = word._replace(mark=GUESSED)
    if speller.lexicon is None:  # the words are phones, and only this tier can name a missing one
        missing = [each for each in tier if each.mark == NOT_SPOKEN]
        found = [each for each in phones if each.mark != NOT_SPOKEN]
        phones = sorted(found + missing, key=lambda each: each[:2])
    return {"words": tier, "phones": phones}


def _phones(
    cascade: Cascade, inputs: Frames, words: Sequence[Word]
) -> tuple[list[Aligned], np.ndarray]:
    """Return the tier of phones, and each one's word, PAUSE or UNTRANSCRIBED."""
    names, shift = cascade.labels.names, cascade.frame_shift
    level, parts = cascade.boundaries, []
    features = FEATURES if level else GENERAL_FEATURES
    for (first, last, segments), found in pieces_with_candidates(cascade, inputs, words, features):
        end, sure = place_boundaries(level, found, (last - first) * shift)
        end = np.append(first * shift + end, last * shift).round(6)
        parts.append((segments.label, segments.word, segments.confidence, end, np.append(sure, 1)))
    label, word, confidence, end, sure = map(np.concatenate, zip(*parts, strict=True))
    # Where two pieces meet, a pause or a filler is in two parts.
    closes = np.append((word[:-1] >= 0) | (np.diff(word) != 0) | (np.diff(label) != 0), True)
    label, word, confidence, end, sure = (a[closes] for a in (label, word, confidence, end, sure))
    filler = UNKNOWN_SPEECH.upper() if UNKNOWN_SPEECH.upper() in names else UNKNOWN_SPEECH
    texts = np.array([*names, filler], object)[label]
    # A word of unknown sound is meant to be a filler, and any other that is one was not found.
    unknown = [number for number, ways in enumerate(words) if ways[0][0] == len(names)]
    marks = np.where(word == UNTRANSCRIBED, UNTRANSCRIBED_SPEECH, NOT_SPOKEN)
    marks[(label < len(names)) | np.isin(word, unknown)] = ""
    columns = np.append(0, end[:-1]), end, texts, confidence, np.append(1, sure[:-1]), sure, marks
    return list(map(Aligned, *(column.tolist() for column in columns))), word


def _words(phones: list[Aligned], owners: np.ndarray, words: list[str]) -> list[Aligned]:
    """Join the phones of each word, and put in the words that have none."""
    tier: list[Aligned] = []
    bounds, due = np.flatnonzero(np.diff(owners, prepend=-3, append=-3)).tolist(), 0

    def add_unspoken(missing: list[str], time: float) -> None:
        tier.extend(Aligned(time, time, word, 0.0, 0.0, 0.0, NOT_SPOKEN) for word in missing)

    for low, high in pairwise(bounds):
        owner, first, last = owners[low], phones[low], phones[high - 1]
        if owner >= 0:
            add_unspoken(words[due:owner], first.start)
            due = owner + 1
        if owner != PAUSE:
            ends = first.start_confidence or 0.0, last.end_confidence or 0.0
            confidence = _word_confidence(phones[low:high]) * math.sqrt(ends[0] * ends[1])
            text = words[owner] if owner >= 0 else ""
            tier.append(Aligned(first.start, last.end, text, confidence, *ends, first.mark))
    add_unspoken(words[due:], tier[-1].end if tier else 0.0)
    return tier


def _word_confidence(phones: list[Aligned]) -> float:
    """Multiply the phones' confidences, each to a power that grows with the time that it takes."""
    return math.prod(each.confidence ** ((each.end - each.start) / _WORD_SCALE) for each in phones)
