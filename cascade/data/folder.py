"""Folders with a file for each utterance, as phoneticians keep them."""

import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from cascade.data.audio import AUDIO_SUFFIXES
from cascade.data.reading import Reading
from cascade.data.utterance import as_id

_LOSSY = (".mp3", ".m4a", ".ogg", ".oga", ".opus")


def list_files(folder: Path, reading: Reading) -> list[Path]:
    """Every file under `folder` that is not hidden, following each link once."""
    files, seen = [], set()
    for root, folders, names in os.walk(
        folder,
        followlinks=True,
        onerror=lambda error: reading.report(f"{error.filename}: {error.strerror}; check it"),
    ):
        if (real := Path(root).resolve()) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        files += [Path(root, name) for name in sorted(names) if not name.startswith(".")]
    return files


def having_suffix(files: Iterable[Path], suffixes: tuple[str, ...]) -> list[Path]:
    return [path for path in files if path.suffix.lower() in suffixes]


def stem(path: Path) -> str:
    """The name without its suffixes, for SA1.WAV and SA1.WAV.wav are one utterance."""
    inner = Path(path.stem)
    return as_id(inner.stem if inner.suffix.lower() in AUDIO_SUFFIXES else path.stem)


def name_files(folder: Path, files: list[Path], reading: Reading) -> list[tuple[str, str, Path]]:
    """Each file's id and speaker. Ids are file names, led by their folders if any two clash."""
    distinct: dict[tuple[tuple[str, ...], str], Path] = {}
    for path in sorted(files, key=lambda path: (path.suffix.lower() in _LOSSY, path)):
        if distinct.setdefault((path.parent.relative_to(folder).parts, stem(path)), path) != path:
            reading.note("second copies of an utterance under another suffix, passed over", path)
    clash = max(Counter(name for _, name in distinct).values(), default=0) > 1
    return [
        (
            as_id("-".join([*parts, name])) if clash else name,
            as_id("-".join(parts) or folder.resolve().name),
            path,
        )
        for (parts, name), path in sorted(distinct.items())
    ]
