"""Matrices by utterance, outside any corpus: stored features, and outside posteriors."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from cascade.data.config import DataConfig, as_paths
from cascade.data.folder import having_suffix, list_files, name_files, stem
from cascade.data.reading import Reading
from cascade.data.scp import matrix_loader
from cascade.data.utterance import Utterance, as_id
from cascade.formats.ark import read_ark
from cascade.formats.npy import npz_keys, read_npy, read_npz

MATRIX_SUFFIXES = (".npy", ".npz", ".ark")


def read_matrices(path: Path, reading: Reading) -> Iterator[Utterance]:
    """From an ark, scp, npy or npz file, or a folder of them. Each is its own speaker."""
    if path.is_dir():
        files = list_files(path, reading)
        for key, speaker, file in name_files(path, having_suffix(files, (".npy",)), reading):
            yield replace(_from_npy(file, reading), id=key, speaker=speaker)
        for file in having_suffix(files, (".npz", ".ark")):
            yield from read_matrices(file, reading)
    elif path.suffix == ".npy":
        yield _from_npy(path, reading)
    elif path.suffix == ".npz":
        for name in npz_keys(reading.use(path)):
            key = stem(path) if name == "arr_0" else as_id(name)
            yield Utterance(key, key, str(path), matrix=partial(read_npz, path, name))
    elif ".scp" in path.suffixes:
        for key, (place, entry) in reading.table(path).items():
            yield Utterance(key, key, place, matrix=matrix_loader(entry, path, reading))
    else:
        for key, place, load in read_ark(reading.use(path)):
            yield Utterance(key, key, place, matrix=load)


def _from_npy(path: Path, reading: Reading) -> Utterance:
    key = stem(path)
    return Utterance(key, key, str(path), file=path, matrix=lambda: read_npy(reading.use(path)))


def with_posteriors(
    utterances: list[Utterance], config: DataConfig, reading: Reading
) -> list[Utterance]:
    """Put the outside posteriors in the place of any stored features."""
    paths = as_paths(config.posteriors)
    found: dict[str, Utterance] = {}
    for path in paths:
        for entry in read_matrices(path, reading):
            first = found.setdefault(entry.id, entry)
            if first is not entry:
                problem = f"{entry.id} also has posteriors at {first.place}; keep one"
                reading.report(f"{entry.place}: {problem}", entry.id)
    joined = []
    for utterance in utterances:
        match = found.get(utterance.id) or found.get(utterance.alias or "")
        if match is None:
            problem = f"{utterance.id} has no posteriors in {paths[0]}; compute them or remove it"
            reading.report(f"{utterance.place}: {problem}", utterance.id)
        matrix, place = (match.matrix, match.place) if match else (None, None)
        joined.append(replace(utterance, matrix=matrix, matrix_place=place, frame_shift=None))
    return joined
