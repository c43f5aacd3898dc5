"""The public way to decode and to align with a trained cascade."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cascade.data.acoustics import adapt_stored, extract
from cascade.data.audio import read_audio
from cascade.data.config import DataConfig
from cascade.data.labels import LabelSet
from cascade.data.spelling import Speller
from cascade.data.timelines import Timed
from cascade.data.utterance import Utterance, split_words
from cascade.errors import CascadeError, located
from cascade.files import PathLike
from cascade.formats.lattice_record import LatticeRecord
from cascade.graphs.lattice import Lattice
from cascade.graphs.path import Path
from cascade.graphs.word_phones import path_phones
from cascade.model.aligning import Alignment, align
from cascade.model.cascade import Cascade
from cascade.model.level import Level
from cascade.model.loading import Swaps, load_cascade
from cascade.model.pieces import joined_lattice, joined_path, piece_bounds
from cascade.model.spellers import complete_for_model, model_speller, spelling_of
from cascade.model.steps import DetectorFiles, Given, Prune, run_steps
from cascade.model.words import PAUSE_NAME, ImportedLattice
from cascade.networks.streams import Frames
from cascade.parallel import ordered_map


class TimedSegment(NamedTuple):
    start: float  # seconds
    end: float
    label: str


@dataclass(frozen=True)
class Decoding:
    """What a model heard in one utterance.

    Attributes:
        tokens: The phones or words as an experiment scores them, so usually without silence.
        segments: Each one's `start`, `end` and `label`, in seconds, silence included.
        score: The path's natural-log score. Higher is better.
        lattice: The last level's lattice, if it was asked for. Its times are frames.
        confidences: For words, the probability that each of `tokens` is right, calibrated on the
            model's dev set. None for phones, and for a model that was trained without them.
        phones: The words' phones as `segments` has the words, if the model's search keeps them.
    """

    tokens: list[str]
    segments: list[TimedSegment]
    score: float
    lattice: Lattice | None = None
    confidences: list[float] | None = None
    phones: list[TimedSegment] | None = None


def with_confidences(decoding: Decoding) -> list[Timed]:
    """Give each segment its confidence, which is None for a pause or where there are none."""
    known = iter(decoding.confidences or ())
    return [
        Timed(*each, None if each.label == PAUSE_NAME else next(known, None))
        for each in decoding.segments
    ]


def as_decoding(
    path: Path, labels: LabelSet, frame_shift: float, lattice: Lattice | None = None
) -> Decoding:
    """Give a path its labels' names, and its times in seconds."""
    segments = timed(np.stack([path.start, path.end, path.label], 1), labels, frame_shift)
    return Decoding(labels.tokens(path.labels), segments, path.score, lattice)


def timed(rows: np.ndarray, labels: LabelSet, frame_shift: float) -> list[TimedSegment]:
    """Turn rows of start, end and label into seconds and names, and join each pause's tiles."""
    rows = rows[(rows[:, 0] < rows[:, 1]) | ~labels.is_silence[rows[:, 2]]]
    if not len(rows):
        return []
    label = rows[:, 2]
    opens = labels.openings(label)
    bounds = (np.append(rows[opens, 0], rows[-1, 1]) * frame_shift).round(6).tolist()
    return list(map(TimedSegment, bounds, bounds[1:], [labels.names[y] for y in label[opens]]))


class _Piece(NamedTuple):
    path: Path
    lattice: Lattice | None
    confidences: np.ndarray | None
    phones: np.ndarray | None  # rows of start, end and label, timed in the whole recording


def decode(
    cascade: Cascade,
    inputs: Frames,
    keep_lattice: bool = False,
    other: LatticeRecord | None = None,
    detectors: DetectorFiles | None = None,
    jobs: int = 1,
) -> Decoding:
    """Run one utterance through the steps up to the last level, and take its best path.

    A long recording is decoded in pieces, unless another system's output goes with it.

    Args:
        cascade: A model from `load_decoder`.
        inputs: What its front end made of the utterance.
        keep_lattice: Whether to prune the last level's space too.
        other: Another system's lattice, for a model that rescores such.
        detectors: The utterance's detector streams, for a model that was trained with such.
        jobs: The threads that share a long recording's pieces.
    """
    *steps, prune = cascade.route(cascade.last_step)
    level, given = steps[-1], Given(detectors=detectors)
    assert isinstance(level, Level) and isinstance(prune, Prune)
    if other and isinstance(words := cascade.words, ImportedLattice):
        given = given._replace(lattice=words.convert(other, inputs.num_frames, cascade.frame_shift))

    def search(span: tuple[int, int]) -> _Piece:
        first, last = span
        frames, space = run_steps(steps, cascade.frames(inputs.piece(first, last)), given)
        lattice = level.explained(frames, prune.lattice(space)) if keep_lattice else None
        path = level.search(space)
        phones = path_phones(space, path, first) if level.gives.phones else None
        return _Piece(path, lattice, level.confidences(space, path), phones)

    bounds = [0, inputs.num_frames] if other or detectors else piece_bounds(cascade, inputs)
    pieces = ordered_map(search, pairwise(bounds), min(jobs, len(bounds) - 1))
    paths, lattices, confidences, phones = zip(*pieces, strict=True)
    path, lattice = paths[0], lattices[0]
    if len(paths) > 1:
        path = joined_path(paths, bounds)
        lattice = joined_lattice(lattices, bounds) if keep_lattice else None
    found = as_decoding(path, level.labels, cascade.frame_shift, lattice)
    if level.calibration:
        found = replace(found, confidences=np.concatenate(confidences).tolist())
    if level.gives.phones:
        rows = np.concatenate(phones)
        found = replace(found, phones=timed(rows, level.gives.phones, cascade.frame_shift))
    return found


def load_decoder(
    folder: PathLike, trust_code: bool, swaps: Swaps | None = None, phones: bool = False
) -> Cascade:
    """Load a model that can decode, and with `phones`, leave out its parts for words."""
    cascade = load_cascade(folder, trust_code=trust_code, swaps=swaps, phones=phones)
    if not cascade.steps or not isinstance(cascade.last_step, Prune):
        raise CascadeError(f"{folder}: this has no level yet; pass the model of a later stage")
    if cascade.steps["start"].gives.edges == "reference":
        raise CascadeError(f"{folder}: this only labels given segments; train without `classify`")
    return cascade


class Model:
    """A trained cascade. Any number of threads may share it.

    Args:
        folder: A model folder, the experiment folder that holds one, or "english" for the bundled
            model.
        lexicon: For a model of words, a lexicon file to use in place of its own.
        lm: Likewise an ARPA file.
        phones: Whether to stop at phones, in a model that would go on to words.
        trust_code: Whether to run the Python files that the model holds, if it was trained with
            a user's own feature family or encoder. Without this, such a model is refused.

    Attributes:
        labels: The names of the phones or the words that it decodes.
        frame_shift: The seconds between frames.

    Raises:
        CascadeError: If the folder is damaged, from a later release, or cannot decode.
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
        self.labels = self._cascade.last_step.gives.labels.names
        self.frame_shift = self._cascade.frame_shift

    def decode(
        self, audio: PathLike | ArrayLike, sample_rate: int | None = None, *, lattice: bool = False
    ) -> Decoding:
        """Recognise the speech in an audio file, or in samples.

        Args:
            audio: A file's path, or one channel of shape (samples,). Samples are floats from -1
                to 1, or integers over their type's range.
            sample_rate: Of the samples, in Hz. It need not be the rate of the training data.
            lattice: Whether to keep the last level's lattice, whose labels index `self.labels`.

        Returns:
            The best path's tokens, its segments in seconds, and its score.
        """
        with self._hearing(audio, sample_rate) as inputs:
            return decode(self._cascade, inputs, lattice)

    def align(
        self,
        audio: PathLike | ArrayLike,
        text: str | Sequence[str],
        sample_rate: int | None = None,
        *,
        lexicon: PathLike | None = None,
    ) -> Alignment:
        """Find the times of a transcript's words and phones, as `cascade align` does.

        Args:
            audio: As for `decode`.
            text: The transcript, or its words. For a model with no lexicon, its phones.
            sample_rate: Of the samples, in Hz.
            lexicon: A file that adds to and overrides the model's lexicon. Words that both lack
                get guessed pronunciations.

        Returns:
            The tiers `words` and `phones`, with times in seconds and confidences.

        Raises:
            CascadeError: If the transcript has more phones than the audio has frames.
        """
        words = split_words(text if isinstance(text, str) else " ".join(text))
        spelling = spelling_of(self._cascade, DataConfig(lexicon=(lexicon,) if lexicon else None))
        known = model_speller(self._cascade, spelling) if lexicon else self._speller
        said = Utterance("the transcript", "", "", words=words)
        completed = complete_for_model(self._cascade, known, [said], spelling)
        with self._hearing(audio, sample_rate) as inputs:
            guessed = set(completed.guessed())
            return Alignment(**align(self._cascade, inputs, words, completed.speller, guessed))

    @cached_property
    def _speller(self) -> Speller:
        return model_speller(self._cascade, spelling_of(self._cascade, DataConfig()))

    @contextmanager
    def _hearing(self, audio: PathLike | ArrayLike, sample_rate: int | None) -> Iterator[Frames]:
        """Put audio through the front end. An error in the block names its file, if it has one."""
        front_end = self._cascade.front_end
        with ExitStack() as stack:
            if isinstance(audio, str | os.PathLike):
                sound = read_audio(audio)
                stack.enter_context(located(audio))
            elif sample_rate is None:
                raise CascadeError("samples need their rate; pass sample_rate, or a file's path")
            else:
                sound = np.asarray(audio), sample_rate
            yield front_end.inputs(extract(*sound, front_end.config), lambda: sound)

    def decode_features(self, features: ArrayLike, *, lattice: bool = False) -> Decoding:
        """Recognise the speech in a matrix like those that the model was trained on.

        Args:
            features: Acoustic features or outside posteriors, of shape (frames, values).
            lattice: Whether to keep the last level's lattice.

        Returns:
            The same as `decode` does.
        """
        matrix, front_end = np.asarray(features, np.float32), self._cascade.front_end
        if front_end.config.kind == "stored":
            matrix = adapt_stored(matrix, front_end.config, None)
        return decode(self._cascade, front_end.inputs(matrix), lattice)
