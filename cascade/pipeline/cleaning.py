"""Finds the files of an experiment that a run can make again without training anything."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from cascade.data.corpus import Corpus, archive_path
from cascade.errors import CascadeError
from cascade.formats import lattice_archive
from cascade.formats.archive import ArchiveStream
from cascade.pipeline.stamps import Stamp
from cascade.pipeline.stream_files import (
    ALIGNER_STREAMS,
    STREAM_KIND,
    STREAM_VERSION,
    TRAINING_STREAMS,
)

_STAGES = ["data", "features", "encoders/*", "network", "biphone", "posteriors", "segment"]
_STAGES += ["neural_lm", "levels/*", "lattices/*"]
_UNFINISHED = re.compile(r"\..+\.(arrays|lat)\.[0-9a-f]{8}\.partial")  # left by a killed run


class Removable(NamedTuple):
    """What one stage holds that could be made again."""

    stage: Path
    files: list[Path]
    lost_input: Path | None  # a file that they were made from and that has gone, so they must stay


def find_removable(root: Path) -> list[Removable]:
    """List the features, streams and lattices of each finished stage, the variants' included.

    A file counts only if it has the name and the header that its stage gives it, is reached through
    no symbolic link, and is not the input of a stage.
    """
    homes = [root, *sorted(root.glob("variants/*"))]
    folders = (folder for home in homes for name in _STAGES for folder in sorted(home.glob(name)))
    stamps = {folder: stamp for folder in folders if (stamp := Stamp.read(folder))}
    inputs = {root / name for stamp in stamps.values() for name in stamp.inputs}

    def home_of(folder: Path) -> Path:
        return next(home for home in reversed(homes) if folder.is_relative_to(home))

    @cache
    def lost_input(folder: Path) -> Path | None:
        """Find a file that has gone, without which a run cannot even reuse this stage."""
        if (stamp := stamps.get(folder)) is None:
            return None
        for name, (*_, checksum) in stamp.inputs.items():
            if checksum and not (root / name).exists():
                return root / name
        # The corpus names its audio by absolute paths, which do not move with the experiment.
        for source in _audio_files(folder) if folder == home_of(folder) / "features" else ():
            if source and not source.is_file():
                return source
        # The first release's stamps do not say what they read.
        reads = stamp.reads or ["features"] * (folder.name not in ("data", "features"))
        places = ((home_of(folder) / name, root / name) for name in reads)
        earlier = (own if own in stamps else shared for own, shared in places)
        return next(filter(None, map(lost_input, earlier)), None)

    found = []
    for folder in stamps:
        name = folder.relative_to(home_of(folder)).as_posix()
        if _is_inside(folder, root):
            files = [path for path in _large_files(name, folder, root) if path not in inputs]
            found.append(Removable(folder, files, lost_input(folder)))
    return [each for each in found if each.files]


def _large_files(stage: str, folder: Path, root: Path) -> Iterator[Path]:
    inner = {"features": [ALIGNER_STREAMS], "posteriors": [TRAINING_STREAMS]}.get(stage, [])
    for place in (folder, *(folder / name for name in inner)):
        for path in sorted(place.glob("*")):
            if not (path.is_file() and _is_inside(path, root)):
                continue
            if stage == "features" and path == archive_path(folder, "features"):
                is_ours = all(_audio_files(folder))
            elif stage.startswith("lattices/") and path.stem in ("train", "dev", "test"):
                is_ours = path.suffix == ".lat" and _holds_lattices(path)
            else:
                is_ours = path.suffix == ".arrays" and _holds_its_stream(path)
            if is_ours or _UNFINISHED.fullmatch(path.name):
                yield path


def _is_inside(path: Path, root: Path) -> bool:
    """Tell whether no part of `path` below `root` is a symbolic link."""
    return path.resolve() == root.resolve() / path.relative_to(root)


def _audio_files(features: Path) -> list[Path | None]:
    """List each utterance's audio file, or None if its features were given or came from a pipe."""
    corpus = Corpus(features)
    computed = corpus.acoustics.kind != "stored"
    sources = (corpus.entry(key).audio for key in corpus.every_id())
    return [Path(source[0]) if computed and source else None for source in sources]


def _holds_lattices(path: Path) -> bool:
    return bool(_first_entry(path, lattice_archive.KIND, lattice_archive.VERSION))


def _holds_its_stream(path: Path) -> bool:
    """A copy that a user has put beside it has another name than the stream within."""
    return path.stem in _first_entry(path, STREAM_KIND, STREAM_VERSION)


def _first_entry(path: Path, kind: str, newest: int) -> list[str]:
    """Name the arrays of an archive's first entry, or none if it is no archive of this kind."""
    with path.open("rb") as stream:
        try:
            return list(next(iter(ArchiveStream(stream, path, kind, newest)), ("", {}))[1])
        except CascadeError:
            return []


def bytes_freed(groups: Iterable[Iterable[Path]]) -> list[int]:
    """Count what removing each group in turn frees. A file goes only with the last of its links."""
    removed, freed = Counter[tuple[int, int]](), []
    for files in groups:
        freed.append(0)
        for status in map(os.stat, files):
            removed[identity := (status.st_dev, status.st_ino)] += 1
            freed[-1] += status.st_size * (removed[identity] == status.st_nlink)
    return freed
