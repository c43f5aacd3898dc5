"""Cuts distorted chunks at random from the training speech, for a frame network to learn from."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cascade.networks.augment import distorted, interpolated
from cascade.networks.config import NetworkConfig
from cascade.training.rows import Rows


class Chunks(NamedTuple):
    """A minibatch. Its frames are those of all its chunks, end to end."""

    inputs: np.ndarray  # (chunks, frames of one with the trunk's margins, features)
    classes: np.ndarray  # (frames, softmaxes)
    segments: list[np.ndarray]  # for each chunk, the rows of start, end and label that lie in it


class TrainingSpeech:
    """All the training utterances end to end, in files under `scratch`.

    Args:
        utterances: Each one's (frames, features), its (frames, softmaxes) classes, and its rows of
            start, end and label.
        scratch: A folder on a disk with room for them.
    """

    def __init__(
        self, utterances: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]], scratch: Path | None
    ) -> None:
        self._features, self._classes, count = Rows(scratch), Rows(scratch), 0
        for acoustics, classes, segments in utterances:
            # Two more columns give each frame its segment's number and label.
            owners = np.column_stack([count + np.arange(len(segments)), segments[:, 2]])
            owners = owners.repeat(segments[:, 1] - segments[:, 0], 0)
            self._features.append(acoustics.astype(np.float32, copy=False))
            self._classes.append(np.hstack([classes, owners]).astype(np.int32))
            count += len(segments)

    def __len__(self) -> int:
        return len(self._features)

    def draw(
        self,
        count: int,
        config: NetworkConfig,
        margin: int,
        spectral: bool,
        random: np.random.Generator,
    ) -> Chunks:
        """Cut `count` chunks, whose inputs have `margin` more frames on either side."""
        tempo = 1 + random.uniform(-config.augment.tempo, config.augment.tempo, (count, 1))
        offsets = np.arange(-margin, config.chunk + margin) - config.chunk // 2
        position = random.integers(len(self), size=(count, 1)) + tempo * offsets
        chunks, labelled = zip(*(self._read(each, margin) for each in position), strict=True)
        inputs = np.stack([distorted(each, config.augment, spectral, random) for each in chunks])
        segments = [_segments(*each[:, -2:].T) for each in labelled]
        return Chunks(inputs, np.concatenate(labelled)[:, :-2], segments)

    def _read(self, position: np.ndarray, margin: int) -> tuple[np.ndarray, np.ndarray]:
        position = position.clip(0, len(self) - 1)
        span = int(position[0]), int(position[-1]) + 2
        frames = position[margin : len(position) - margin].round().astype(np.intp) - span[0]
        values = interpolated(self._features.between(*span), position - span[0])
        return values, self._classes.between(*span)[frames]


def _segments(owner: np.ndarray, label: np.ndarray) -> np.ndarray:
    """List a chunk's segments, without the first and the last, which its edges have cut."""
    bounds = np.flatnonzero(np.diff(owner)) + 1
    return np.column_stack([bounds[:-1], bounds[1:], label[bounds[:-1]]])
