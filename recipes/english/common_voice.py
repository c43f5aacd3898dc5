"""Reads the part valid-dev of Common Voice 1, and holds some of its sentences out."""

from collections.abc import Iterable, Sequence
from hashlib import sha256
from pathlib import Path

from cascade.data.recipe import Recording
from cascade.errors import CascadeError
from cascade.formats.tables import find_header, read_rows
from cascade.text.tokeniser import Tokeniser

from ..layout import entries, find_above, find_below
from ..librispeech.parts import is_part

TABLE = "cv-valid-dev.csv"
_FIX = "copy Common Voice's table again"


def find_table(corpus: Path) -> Path:
    """Find the table of clips in, below or just above `corpus`."""

    def holds_table(folder: Path) -> bool:
        return TABLE in entries(folder)

    if root := find_below(corpus, holds_table, skip=is_part) or find_above(corpus, holds_table):
        return entries(root)[TABLE]
    raise CascadeError(
        f"{corpus}: Common Voice's {TABLE} is not here; pass as --corpus a folder above both that "
        "and LibriSpeech"
    )


def read_clips(table: Path) -> list[Recording]:
    """Read the clips, with their words in capitals and without quotation marks, as LibriSpeech's.

    The table names no speakers, so each clip counts as its own. One whose audio is missing keeps
    its place, so that the splits stay the same and the data reader reports it.

    Raises:
        CascadeError: If a column is missing, or a row is malformed or repeated.
    """
    header = find_header(table, lambda names: {"filename", "text"} <= set(names))
    if header is None:
        raise CascadeError(f"{table}: no header names the columns filename and text; {_FIX}")
    clips: dict[str, Recording] = {}
    for number, row in read_rows(table, header):
        words = Tokeniser().split([row.get("text", "").upper()]) if row else []
        if not (row and words and row.get("filename")):
            raise CascadeError(f"{table}:{number}: the row is not a file and its text; {_FIX}")
        audio = table.parent / row["filename"]
        key = f"cv-{audio.stem}"
        if key in clips:
            raise CascadeError(f"{table}:{number}: {audio.name} has a row already; {_FIX}")
        clips[key] = Recording(key, key, audio, words)
    return list(clips.values())


def sentence(recording: Recording) -> str:
    return " ".join(recording.words or ())


def split_by_sentence(
    clips: Iterable[Recording], sizes: Sequence[int], heard: Iterable[Recording]
) -> list[list[Recording]]:
    """Divide clips so that all those of one sentence stay together.

    Sentences are taken in the order of their hashes, which no seed or order of rows changes.

    Args:
        clips: Those to divide.
        sizes: The least number of clips in each held-out set.
        heard: The other training speech. Its sentences are never held out.

    Returns:
        The held-out sets, and then the remaining clips.
    """
    groups: dict[str, list[Recording]] = {}
    for clip in clips:
        groups.setdefault(sentence(clip), []).append(clip)
    eligible = groups.keys() - set(map(sentence, heard))
    waiting = sorted(eligible, key=lambda text: sha256(text.encode()).digest())
    held_out: list[list[Recording]] = [[] for _ in sizes]
    for chosen, size in zip(held_out, sizes, strict=True):
        while waiting and len(chosen) < size:
            chosen += groups.pop(waiting.pop())
    return [*held_out, [clip for group in groups.values() for clip in group]]
