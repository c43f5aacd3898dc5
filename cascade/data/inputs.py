"""What a model decodes: utterances from any kind of input, and their features."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NoReturn

import numpy as np

from cascade.data.acoustics import adapt_stored, extract
from cascade.data.audio import Audio
from cascade.data.config import AcousticsConfig
from cascade.data.label_files import LabelFiles
from cascade.data.reading import Reading
from cascade.data.sources import group_sources, read_source
from cascade.data.utterance import Utterance, as_id
from cascade.errors import CascadeError
from cascade.files import PathLike
from cascade.formats.transcripts import read_transcripts

logger = logging.getLogger(__name__)


def read_inputs(paths: Iterable[PathLike], *, allow_commands: bool = False) -> Iterator[Utterance]:
    """Utterances with distinct ids. A faulty one raises only when its features are asked for."""
    taken: set[str] = set()
    for group in group_sources([Path(path) for path in paths]):
        reading = Reading(allow_commands)
        for utterance in read_source(group, reading):
            if utterance.id in reading.bad:
                fail = partial(_fail, reading.bad[utterance.id])
                key, place = utterance.id, utterance.place
                utterance = Utterance(key, utterance.speaker, place, audio=fail, matrix=fail)
            if utterance.id in taken:
                key = _unused_id(utterance.id, group[0], taken)
                logger.warning("%s: %s is taken, so this is %s", utterance.place, utterance.id, key)
                utterance = replace(utterance, id=key)
            taken.add(utterance.id)
            yield utterance
        if others := sorted(set(reading.problems) - set(reading.bad.values())):
            logger.warning("%s (%d such problems in all)", others[0], len(others))
        for note in reading.summarise_notes():
            logger.warning("%s", note)


def read_transcribed(
    paths: Iterable[Path], text: Path | None, allow_commands: bool
) -> list[Utterance]:
    """`read_inputs` with words: from `text`, the data's own, or a file beside the audio."""
    utterances = list(read_inputs(paths, allow_commands=allow_commands))
    if text is not None:
        given = read_transcripts(text)
        return [
            replace(each, words=tuple(given[each.id])) if each.id in given else each
            for each in utterances
        ]
    folders = {each.file.parent for each in utterances if each.file and each.words is None}
    files = [path for folder in sorted(folders) for path in sorted(folder.iterdir())]
    beside = LabelFiles(files, utterances, None, Reading())
    return [each if each.words is not None else beside.with_words(each) for each in utterances]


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
