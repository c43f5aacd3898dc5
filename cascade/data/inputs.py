"""What a model decodes: utterances from any kind of input, and their features."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from cascade.data.acoustics import adapt_stored, extract
from cascade.data.audio import read_audio
from cascade.data.config import AcousticsConfig
from cascade.data.kaldi import read_kaldi_directory
from cascade.data.reading import Reading
from cascade.data.utterance import Utterance
from cascade.errors import CascadeError, located
from cascade.files import PathLike


def read_inputs(paths: Iterable[PathLike], *, allow_commands: bool = False) -> Iterator[Utterance]:
    for path in map(Path, paths):
        if path.is_dir():
            yield from read_kaldi_directory(path, Reading(allow_commands))
        else:
            yield Utterance(path.stem, path.stem, str(path), partial(read_audio, path))


def utterance_features(utterance: Utterance, acoustics: AcousticsConfig) -> np.ndarray:
    """The (T, D) float32 matrix that a model with these `acoustics` takes."""
    with located(utterance.place):
        if acoustics.kind != "stored":
            if utterance.audio is None:
                raise CascadeError("there is no audio")
            return extract(*utterance.audio(), acoustics)
        if utterance.matrix is None:
            raise CascadeError("there is no matrix")
        return adapt_stored(utterance.matrix(), acoustics, None)
