"""Adapts a model's aligner to a user's speakers, and to the user's corrections."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from cascade.data.inputs import blamed
from cascade.data.spelling import Speller
from cascade.data.utterance import Utterance
from cascade.errors import CascadeError
from cascade.graphs.transcript import Transcript, Word
from cascade.model.aligning import pieces_with_candidates, spell_for_aligning
from cascade.model.alignment_pieces import aligned_pieces
from cascade.model.alignment_segments import Segments
from cascade.model.attempts import Attempts, utterance_inputs, utterance_words
from cascade.model.boundary_candidates import Candidates
from cascade.model.boundary_level import BoundaryLevel
from cascade.model.cascade import Cascade
from cascade.model.gaussian_aligner import GAUSSIANS
from cascade.networks.streams import Frames
from cascade.networks.targets import STATES
from cascade.parallel import Executor
from cascade.training.boundaries import comparable_phones, corrected_offsets, fit_boundaries
from cascade.training.examples import Example, Examples
from cascade.training.fitting import Run

MOST_SECONDS = 7200  # of speech that is learned from, all of which is held in memory
_LEAST_SECONDS = 20  # Gaussians of less speech do harm
_MOST_BOUNDARIES = 40_000
_SECONDS_A_DENSITY, _MOST_DENSITIES = 50, 8

log = logging.getLogger(__name__)


class Adapted(NamedTuple):
    """A model, and what it has learned from."""

    cascade: Cascade
    seconds: float  # of transcribed speech
    corrected: int  # utterances
    boundaries: int  # in those


def adapt(
    cascade: Cascade, utterances: Sequence[Utterance], speller: Speller, jobs: int
) -> Adapted:
    """Fit Gaussians to the utterances' speech, and the boundary level to any corrections.

    Args:
        cascade: The model, which stays as it is.
        utterances: With their words. One that has an `alignment` counts as corrected.
        speller: It must have every word.
        jobs: The number of threads.

    Raises:
        CascadeError: If no utterance can be aligned, or no corrected phone is one of the model's.
    """

    def examples(utterance: Utterance) -> list[Example]:
        inputs, words = _read(cascade, utterance, speller)
        with blamed(utterance.place, utterance), torch.no_grad():
            return [
                example
                for first, last, segments in aligned_pieces(cascade, inputs, words)
                for example in _transcribed(
                    inputs.piece(first, last), segments, len(cascade.labels)
                )
            ]

    attempts, held, seconds = Attempts(shuffled(utterances), jobs), dict[str, Example](), 0.0
    for key, found in attempts.map(examples):
        held |= {f"{key} ({number + 1})": example for number, example in enumerate(found)}
        seconds += cascade.frame_shift * sum(example.frames.num_frames for example in found)
        if seconds >= MOST_SECONDS:
            break
    failed = attempts.warn()
    if not held:
        raise CascadeError(
            f"{utterances[0].place}: no transcript was found in its audio; check that they belong "
            "together, and that the model is of their language"
        )
    if seconds >= _LEAST_SECONDS:
        speech = Examples(list(held), held.__getitem__, Executor(jobs))
        adapted = with_gaussians(cascade, speech, seconds)
    else:
        log.warning("speakers are not learned from under %d s of speech; give more", _LEAST_SECONDS)
        adapted, seconds = cascade, 0.0
    corrected = [each for each in utterances if each.alignment and each.id not in failed]
    if not corrected:
        return Adapted(adapted, seconds, 0, 0)
    boundaries, offsets = _corrections(adapted, corrected, speller, jobs)
    level = cascade.boundaries or BoundaryLevel.untrained(cascade.labels.names)
    adapted = replace(adapted, boundaries=fit_boundaries(level, boundaries, offsets))
    return Adapted(adapted, seconds, len(corrected), len(offsets))


def shuffled(utterances: Sequence[Utterance]) -> list[Utterance]:
    """Give one fixed order in which the first utterances are of all the speakers."""
    return [utterances[index] for index in np.random.default_rng(0).permutation(len(utterances))]


def with_gaussians(cascade: Cascade, speech: Examples, seconds: float) -> Cascade:
    """Give a model the stream `gaussians`, from `seconds` of segmented speech."""
    others = {
        name: each for name, each in cascade.encoders.items() if GAUSSIANS not in each.streams
    }
    options = {"densities": int(np.clip(seconds // _SECONDS_A_DENSITY, 1, _MOST_DENSITIES))}
    cascade = replace(cascade, encoders=others).with_encoder(GAUSSIANS, "gaussian_states", options)
    cascade.encoders[GAUSSIANS].fit(speech, speech, Run())
    return cascade


def _read(cascade: Cascade, utterance: Utterance, speller: Speller) -> tuple[Frames, list[Word]]:
    inputs, words = utterance_inputs(cascade, utterance), utterance_words(utterance)
    with blamed(utterance.place, utterance):
        return inputs, spell_for_aligning(cascade, words, speller)[1]


def _transcribed(inputs: Frames, segments: Segments, filler: int) -> Iterator[Example]:
    """Cut a piece into the stretches between its fillers. They keep only the stream `acoustics`."""
    mean = segments.boundaries.means()
    bounds = np.concatenate([[0], np.floor(mean + 0.5), [inputs.num_frames]]).astype(np.intp)
    rows = np.column_stack([bounds[:-1], bounds[1:], segments.label])
    cuts = np.flatnonzero(segments.label == filler)
    for part in np.split(np.arange(len(rows)), cuts):
        known = part[segments.label[part] != filler]
        if (segments.word[known] < 0).all():
            continue
        own = rows[known]
        first, last = own[0, 0], own[-1, 1]
        if last - first >= STATES * len(own):
            values = {"acoustics": inputs.matrix("acoustics")[first:last].copy()}
            frames = Frames(last - first, values.__getitem__)
            transcript = Transcript.chain(own[:, 2])
            yield Example(frames, own - [first, first, 0], (), transcript=transcript)


def _corrections(
    cascade: Cascade, utterances: Sequence[Utterance], speller: Speller, jobs: int
) -> tuple[Candidates, np.ndarray]:
    """Return the corrected boundaries as the model sees them, and their right offsets."""

    @torch.no_grad()
    def paired(utterance: Utterance) -> list[tuple[Candidates, np.ndarray]]:
        assert utterance.alignment is not None
        phones, names = comparable_phones(cascade, utterance.alignment)
        parts = []
        for piece, found in pieces_with_candidates(cascade, *_read(cascade, utterance, speller)):
            low, high = piece.first * cascade.frame_shift, piece.last * cascade.frame_shift
            own = [(a - low, b - low, label) for a, b, label in phones if a < high and b > low]
            parts.append(corrected_offsets(found, own, names))
        if 4 * sum(len(offsets) for _, offsets in parts) < len(phones):
            log.warning(
                "%s: few of its phones are the model's, or near them", utterance.alignment.place
            )
        return parts

    parts, count = [], 0
    for _, more in Attempts(shuffled(utterances), jobs).map(paired):
        parts += more
        if (count := count + sum(len(offsets) for _, offsets in more)) >= _MOST_BOUNDARIES:
            break
    if not count:
        place = next(each.alignment.place for each in utterances if each.alignment)
        raise CascadeError(
            f"{place}: no corrected phone is one that the model found; write them in its labels, "
            f"such as {' '.join(cascade.labels.names[:8])}"
        )
    found, offsets = zip(*parts, strict=True)
    return Candidates(*map(np.concatenate, zip(*found, strict=True))), np.concatenate(offsets)
