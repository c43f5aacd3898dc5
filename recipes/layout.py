"""What the recipes share: finding a corpus in a folder, and writing Kaldi data directories."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from cascade.errors import CascadeError
from cascade.files import write_text
from cascade.formats.ctm import CtmRow, format_ctm
from cascade.formats.lab import read_lab
from cascade.formats.transcripts import format_text

SPLITS = ("train", "dev", "test")

_LEVELS_UP, _LEVELS_DOWN = 3, 7
_MAX_FOLDERS = 20_000  # so that a wrong --corpus, such as a home folder, fails quickly


class Recording(NamedTuple):
    """One utterance. `phones` holds (start, end, label) in seconds."""

    key: str
    speaker: str
    audio: Path
    words: Sequence[str] | None = None
    phones: Sequence[tuple[float, float, str]] | None = None


def find_root(corpus: Path, is_root: Callable[[Path], bool], wanted: str) -> Path:
    """The corpus's own folder: `corpus` itself, or else one below or just above it."""
    start = corpus.expanduser().absolute()
    if not start.is_dir():
        problem = "this is a file: unpack it" if start.exists() else "there is no such folder"
        raise CascadeError(f"{corpus}: {problem}; pass --corpus {wanted}")
    level, searched = [start], 0
    for _ in range(_LEVELS_DOWN + 1):
        level = level[: _MAX_FOLDERS - searched]
        searched += len(level)
        if root := next(filter(is_root, level), None):
            return root
        level = [child for folder in level for child in _subfolders(folder)]
    if root := next(filter(is_root, start.resolve().parents[:_LEVELS_UP]), None):
        return root
    raise CascadeError(f"{corpus}: the corpus is not here; pass --corpus {wanted}")


def entries(folder: Path) -> dict[str, Path]:
    """A folder's visible entries by lower-case name, in order; empty if it cannot be listed."""
    try:
        named = sorted((path.name.lower(), path) for path in folder.iterdir())
    except OSError:
        return {}
    return {name: path for name, path in named if not name.startswith((".", "__macosx"))}


def _subfolders(folder: Path) -> list[Path]:
    try:
        return [path for path in entries(folder).values() if path.is_dir()]
    except OSError:
        return []


def read_phones(path: Path, rate: int | None = None) -> list[tuple[float, float, str]]:
    """A label file's intervals in seconds. Its times count samples if `rate` is given."""
    intervals = read_lab(path, rate)
    if not intervals or not all(label for _, _, label in intervals):
        raise CascadeError(f"{path}: phones or their times are missing; copy the file again")
    return intervals


def write_splits(folder: Path, splits: Mapping[str, Iterable[Recording]], root: Path) -> None:
    """Write a Kaldi data directory for each split of the corpus at `root`."""
    for split in SPLITS:
        recordings = sorted(splits.get(split, ()), key=lambda recording: recording.key)
        if not recordings:
            raise CascadeError(
                f"{root}: no utterance belongs to the {split} set; pass the complete corpus"
            )
        tables = {
            "wav.scp": format_text({each.key: [str(each.audio)] for each in recordings}),
            "utt2spk": format_text({each.key: [each.speaker] for each in recordings}),
            "text": format_text({e.key: e.words for e in recordings if e.words is not None}),
            "phones.ctm": format_ctm(
                CtmRow(each.key, "1", start, end - start, label)
                for each in recordings
                for start, end, label in each.phones or ()
            ),
        }
        for name, text in tables.items():
            if text:
                write_text(folder / split / name, text)
