"""Forced alignment with a cascade's first level."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from cascade.data.spelling import Speller
from cascade.graphs.path import Path
from cascade.graphs.transcript import forced_path
from cascade.model.cascade import Cascade
from cascade.networks.streams import MARGIN

STRETCH = -20.0  # the score for each further segment of a phone that outlasts the longest length


class Aligned(NamedTuple):
    start: float  # seconds
    end: float
    text: str
    confidence: float


def token_rows(path: Path) -> np.ndarray:
    """A forced path as rows of start, end and label, with one row for each token."""
    opens = _openings(path)
    start = path.start[opens]
    return np.stack([start, np.append(start[1:], path.end[-1]), path.label[opens]], 1)


def _openings(path: Path) -> np.ndarray:
    assert path.edges is not None
    return np.flatnonzero(np.diff(path.edges, prepend=-1))


@torch.no_grad()
def align(
    cascade: Cascade, features: np.ndarray, words: Sequence[str], speller: Speller
) -> dict[str, list[Aligned]]:
    """The tiers `words` and `phones`. Only the second has the pauses.

    A confidence is the mean posterior that the frame network gives the aligned labels.
    """
    transcript = speller.transcript(words, cascade.labels)
    frames, level = cascade.frames(features), next(iter(cascade.levels.values()))
    path = forced_path(level.first_pass(frames).space(), transcript.stretchable(STRETCH))
    assert path.edges is not None
    start, end, label = token_rows(path).T
    on_path = frames.stream("frame")[
        np.arange(frames.num_frames) + MARGIN, label.repeat(end - start)
    ]
    totals = np.append(0, on_path.double().exp().clamp(max=1).cumsum(0))
    shift, names = cascade.acoustics.frame_shift, cascade.labels.names

    def tier(low: np.ndarray, high: np.ndarray, texts: list[str]) -> list[Aligned]:
        confidence = (totals[high] - totals[low]) / (high - low)
        times = ((bound * shift).round(6).tolist() for bound in (low, high))
        return list(map(Aligned, *times, texts, confidence.tolist()))

    word = transcript.word[path.edges[_openings(path)]]
    first = np.flatnonzero((np.diff(word, prepend=-1) != 0) & (word >= 0))
    last = np.flatnonzero((np.diff(word, append=-1) != 0) & (word >= 0))
    return {
        "words": tier(start[first], end[last], [words[index] for index in word[first]]),
        "phones": tier(start, end, [names[y] for y in label]),
    }
