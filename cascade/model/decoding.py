"""The public way to decode with a trained cascade."""

import os
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cascade.data.acoustics import adapt_stored, extract
from cascade.data.audio import read_audio
from cascade.data.labels import LabelSet
from cascade.errors import CascadeError, located
from cascade.files import PathLike
from cascade.graphs.lattice import Lattice
from cascade.graphs.path import Path
from cascade.model.cascade import Cascade, Outside
from cascade.model.pieces import joined_lattice, joined_path, piece_bounds
from cascade.model.storage import load_cascade
from cascade.model.word_storage import Swaps


class TimedSegment(NamedTuple):
    start: float  # seconds
    end: float
    label: str


@dataclass(frozen=True)
class Decoding:
    """`tokens` are as an experiment scores them. `segments` are in seconds, silence included."""

    tokens: list[str]
    segments: list[TimedSegment]
    score: float
    lattice: Lattice | None = None


def as_decoding(
    path: Path, labels: LabelSet, frame_shift: float, lattice: Lattice | None = None
) -> Decoding:
    segments = timed(np.stack([path.start, path.end, path.label], 1), labels, frame_shift)
    return Decoding(labels.tokens(path.labels), segments, path.score, lattice)


def timed(rows: np.ndarray, labels: LabelSet, frame_shift: float) -> list[TimedSegment]:
    """Rows of start, end and label in seconds, with the tiles of each pause joined."""
    rows = rows[(rows[:, 0] < rows[:, 1]) | ~labels.is_silence[rows[:, 2]]]
    label = rows[:, 2]
    opens = labels.openings(label)
    bounds = (np.append(rows[opens, 0], rows[-1, 1]) * frame_shift).round(6).tolist()
    return list(map(TimedSegment, bounds, bounds[1:], [labels.names[y] for y in label[opens]]))


def decoded(
    cascade: Cascade, features: np.ndarray, keep_lattice: bool, outside: Outside | None = None
) -> Decoding:
    """A long recording is decoded in pieces, unless another system's output goes with it."""
    outside, acoustics = outside or Outside({}, None), cascade.normalised(features)

    def searched(first: int, last: int) -> tuple[Path, Lattice | None]:
        frames = cascade.piece(features[first:last], acoustics[first:last])
        level, space = cascade.last_space(frames, outside)
        lattice = level.explained(frames, level.prune(space)) if keep_lattice else None
        return level.search(space), lattice

    if any(outside) or len(bounds := piece_bounds(cascade, features, acoustics)) == 2:
        path, lattice = searched(0, len(features))
    else:
        paths, lattices = zip(*map(searched, bounds, bounds[1:]), strict=True)
        path = joined_path(paths, bounds)
        lattice = joined_lattice(lattices, bounds) if keep_lattice else None
    return as_decoding(path, cascade.output_labels, cascade.acoustics.frame_shift, lattice)


def load_decoder(
    folder: PathLike, trust_code: bool, swaps: Swaps | None = None, phones: bool = False
) -> Cascade:
    cascade = load_cascade(folder, trust_code=trust_code, swaps=swaps)
    if phones:
        cascade.drop_words()
    levels = list(cascade.levels.values())
    if not levels or levels[-1].labels is not cascade.output_labels:
        raise CascadeError(f"{folder}: this has no level yet; pass the model of a later stage")
    if levels[0].config.classify:
        raise CascadeError(f"{folder}: this only labels given segments; train without `classify`")
    return cascade


class Model:
    """A trained cascade, from an experiment's model folder. Any number of threads may share it.

    A model with word levels decodes words, unless it is asked for `phones`. The files `lexicon`
    and `lm` replace those that it was trained with. A model with a feature family from a user's
    file holds that file, and runs it only with `trust_code`.
    """

    def __init__(
        self,
        folder: PathLike,
        *,
        lexicon: PathLike | None = None,
        lm: PathLike | None = None,
        phones: bool = False,
        trust_code: bool = False,
    ) -> None:
        self._cascade = load_decoder(folder, trust_code, Swaps(lexicon, lm), phones)
        self.labels = self._cascade.output_labels.names
        self.frame_shift = self._cascade.acoustics.frame_shift

    def decode(
        self, audio: PathLike | ArrayLike, sample_rate: int | None = None, *, lattice: bool = False
    ) -> Decoding:
        """Decode an audio file, or one channel of samples at any `sample_rate`.

        Samples are floats from -1 to 1, or integers over their type's range. With `lattice`, the
        result holds the last level's, whose labels index `self.labels`.
        """
        acoustics = self._cascade.acoustics
        if isinstance(audio, str | os.PathLike):
            samples, rate = read_audio(audio)
            with located(audio):
                return decoded(self._cascade, extract(samples, rate, acoustics), lattice)
        if sample_rate is None:
            raise CascadeError("samples need their rate; pass sample_rate, or a file's path")
        return decoded(self._cascade, extract(np.asarray(audio), sample_rate, acoustics), lattice)

    def decode_features(self, features: ArrayLike, *, lattice: bool = False) -> Decoding:
        """Decode a (frames, values) matrix of the features or posteriors that it was trained on."""
        matrix, acoustics = np.asarray(features, np.float32), self._cascade.acoustics
        if acoustics.kind == "stored":
            matrix = adapt_stored(matrix, acoustics, None)
        return decoded(self._cascade, matrix, lattice)
