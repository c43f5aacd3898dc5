"""What a frame is labelled with, given the reference segments."""

from typing import TypeVar

import numpy as np
from torch import Tensor

from cascade.networks.config import Target

STATES = 3

FrameNumbers = TypeVar("FrameNumbers", np.ndarray, Tensor)


def head_sizes(target: Target, labels: int) -> list[int]:
    """The classes of each softmax. Neighbour 0 is the utterance's edge, and label y is y + 1."""
    return {
        "frame": [labels],
        "biphone": [labels * (labels + 1)],
        "states": [STATES * labels],
        "neighbours": [labels + 1, labels + 1],
    }[target]


def state_start(start: FrameNumbers, end: FrameNumbers, state: int) -> FrameNumbers:
    """The first frame of one third of each span. A single frame belongs to the middle third."""
    return start + (state * (end - start) + 1) // STATES


def frame_targets(target: Target, segments: np.ndarray, labels: int) -> np.ndarray:
    """(frames, softmaxes) classes from rows of start, end and label that tile an utterance."""
    owner = np.repeat(np.arange(len(segments)), segments[:, 1] - segments[:, 0])
    start, end, label = segments[owner].T
    frame = np.arange(len(owner))
    padded = np.pad(segments[:, 2] + 1, 1)
    before, after = padded[owner], padded[owner + 2]
    state = sum(frame >= state_start(start, end, later) for later in range(1, STATES))
    columns = {
        "frame": [label],
        "biphone": [label * (labels + 1) + np.where(2 * frame < start + end, before, after)],
        "states": [state * labels + label],
        "neighbours": [before, after],
    }[target]
    return np.stack(columns, 1)
