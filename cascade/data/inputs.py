"""What a model decodes or aligns: utterances from any kind of input, and their features."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from cascade.data.acoustics import adapt_stored, extract
from cascade.data.annotation import Annotations
from cascade.data.audio import Audio
from cascade.data.config import AcousticsConfig, DataConfig
from cascade.data.protection import InputFiles
from cascade.data.reading import Reading
from cascade.data.sources import group_sources, read_source
from cascade.data.stretches import cut_into_stretches, with_margins
from cascade.data.utterance import Utterance, as_id
from cascade.errors import CascadeError
from cascade.files import PathLike
from cascade.formats.transcripts import read_transcripts

logger = logging.getLogger(__name__)

_CUT = "recordings decoded only where their TextGrids have text (name a file to decode all of it)"

# Takes the utterances that a source lists, and gives those that a command is to work on.
_Preparation = Callable[[list[Utterance], Path, Reading], list[Utterance]]


class Inputs(NamedTuple):
    """Utterances with distinct ids. A faulty one raises only when its features are asked for."""

    utterances: list[Utterance]
    files: InputFiles

    def also_reading(self, *others: Path | None) -> "Inputs":
        """Protect further files that the command reads. A folder stands for the files in it."""
        return Inputs(self.utterances, self.files.with_others(*others))


def read_inputs(paths: Iterable[PathLike], *, allow_commands: bool = False) -> Iterator[Utterance]:
    """Yield the utterances of `read_for_decoding`."""
    yield from read_for_decoding(paths, allow_commands=allow_commands).utterances


def read_for_decoding(
    paths: Iterable[PathLike], *, allow_commands: bool = False, tiers: Sequence[str] = ()
) -> Inputs:
    """Read the utterances that `validate` finds, with none of their labels needed.

    Args:
        paths: Any kinds of corpus, and audio files. Such a file is whole unless `tiers` are named.
        allow_commands: Whether to run the shell commands that the data holds.
        tiers: The TextGrid tiers whose intervals are the utterances, if not the usual ones.
    """
    config = DataConfig(transcript_tiers=tuple(tiers), allow_commands=allow_commands)

    def prepare(listed: list[Utterance], source: Path, reading: Reading) -> list[Utterance]:
        if not (any(each.unlisted for each in listed) and (tiers or source.is_dir())):
            return listed
        annotations, utterances = Annotations(listed, source, config, reading, wants_text=False), []
        for each in map(annotations.with_transcript, listed):
            if each.textgrid and each.transcript_problem in annotations.unreadable:
                reading.note("recordings that are decoded whole", each.transcript_problem)
            parts = cut_into_stretches(each, reading) if tiers else annotations.cut(each)
            if parts[0] is not each and not tiers:
                reading.note(_CUT, each.place)
            utterances += parts
        annotations.note_unpaired()
        return utterances

    return _read(paths, allow_commands, prepare)


def read_for_aligning(
    paths: Iterable[PathLike],
    *,
    text: Path | None = None,
    allow_commands: bool = False,
    tiers: Sequence[str] = (),
    corrections: Sequence[Path] | None = None,
) -> Inputs:
    """Read utterances with their words. Each timed stretch of a transcript is an utterance.

    Args:
        paths: Any kinds of corpus, and audio files.
        text: Transcripts by id, as Kaldi text or trn, which take the place of the data's own.
        allow_commands: Whether to run the shell commands that the data holds.
        tiers: The TextGrid tiers that hold the transcripts, if not the usual ones.
        corrections: Unless this is None, an utterance's `alignment` is the phones that the user
            made or corrected, from these folders or if there are none from beside the audio.
    """
    labels = tuple(corrections or ()) or None
    for folder in (path for path in labels or () if not path.exists()):
        raise CascadeError(f"{folder}: there is no such folder of corrections; check the path")
    config = DataConfig(
        transcript_tiers=tuple(tiers), allow_commands=allow_commands, alignments=labels
    )
    given = read_transcripts(text) if text else {}

    def prepare(listed: list[Utterance], source: Path, reading: Reading) -> list[Utterance]:
        annotations, utterances = Annotations(listed, source, config, reading, wants_text=True), []
        for each in listed:
            each = replace(each, words=tuple(given[each.id])) if each.id in given else each
            each = annotations.with_transcript(each)
            if corrections is None:
                utterances += cut_into_stretches(each, reading)
            else:
                parts = cut_into_stretches(with_margins(each), reading)
                utterances += map(annotations.with_corrections, parts)
        annotations.note_unpaired()
        return utterances

    utterances, files = _read(paths, allow_commands, prepare)
    # Only now do stretches and renamed utterances have their ids.
    if text and not any(each.id in given for each in utterances):
        logger.warning("%s is not used, as it lacks every id, such as %s", text, utterances[0].id)
    utterances = [
        replace(each, words=tuple(given[each.id])) if each.id in given else each
        for each in utterances
    ]
    return Inputs(utterances, files).also_reading(text)


def _read(paths: Iterable[PathLike], allow_commands: bool, prepare: _Preparation) -> Inputs:
    sources = [Path(path) for path in paths]
    utterances: list[Utterance] = []
    readings: list[Reading] = []
    taken: set[str] = set()
    for group in group_sources(sources):
        reading = Reading(allow_commands, readings[0] if readings else None)
        readings.append(reading)
        listed = list(read_source(group, reading))
        bad = reading.bad.copy()  # labels are not needed, so faults in them make nothing bad
        for utterance in prepare(listed, group[0], reading):
            if utterance.id in bad:
                fail = partial(_fail, bad[utterance.id])
                key, place = utterance.id, utterance.place
                utterance = Utterance(
                    key, utterance.speaker, place, audio=fail, matrix=fail, file=utterance.file
                )
            if utterance.id in taken:
                key = _unused_id(utterance.id, group[0], taken)
                logger.warning("%s: %s is taken, so this is %s", utterance.place, utterance.id, key)
                utterance = replace(utterance, id=key)
            taken.add(utterance.id)
            utterances.append(utterance)
        if others := sorted(set(reading.problems) - set(bad.values())):
            logger.warning("%s (%d such problems in all)", others[0], len(others))
        for note in reading.summarise_notes():
            logger.warning("%s", note)
    return Inputs(utterances, InputFiles(sources, utterances, readings))


def _fail(problem: str) -> NoReturn:
    raise CascadeError(problem)


def _unused_id(key: str, source: Path, taken: set[str]) -> str:
    folder = source.absolute() if source.is_dir() else source.absolute().parent
    candidate = base = as_id(f"{folder.name}-{key}")
    copies = 1
    while candidate in taken:
        copies += 1
        candidate = f"{base}-{copies}"
    return candidate


def utterance_features(utterance: Utterance, acoustics: AcousticsConfig) -> np.ndarray:
    """The (T, D) float32 matrix that a model with these `acoustics` takes."""
    if acoustics.kind != "stored":
        audio = utterance_audio(utterance)
        with blamed(utterance.place, utterance):
            return extract(*audio, acoustics)
    with blamed(utterance.matrix_place or utterance.place, utterance):
        if utterance.matrix is None:
            needed = "outside posteriors" if acoustics.posteriors else "stored features"
            raise CascadeError(
                f"the model takes {needed}, and there are none; "
                "give them in feats.scp, or as ark, scp or npy matrices"
            )
        shift = utterance.frame_shift
        if shift and not acoustics.posteriors and abs(shift - acoustics.frame_shift) > 1e-6:
            raise CascadeError(
                f"the features are {shift:g} s apart, and the model's {acoustics.frame_shift:g} s; "
                "compute them as for training"
            )
        mean = utterance.speaker_mean if acoustics.cmvn else None
        return adapt_stored(utterance.matrix(), acoustics, mean() if mean else None)


def utterance_audio(utterance: Utterance) -> Audio:
    with blamed(utterance.audio_place or utterance.place, utterance):
        if utterance.audio is None:
            raise CascadeError(
                "there is no audio to compute features from; list it in wav.scp or a recording "
                "manifest, or put it beside its labels"
            )
        return utterance.audio()


@contextmanager
def blamed(place: str, utterance: Utterance) -> Iterator[None]:
    """Lead an error with the place and the utterance, unless it starts with the place already."""
    try:
        yield
    except CascadeError as error:
        if not str(error).startswith(f"{place}:"):
            error.args = (f"{place}: {utterance.id}: {error}",)
        raise
