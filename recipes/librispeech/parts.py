"""Finds and reads LibriSpeech's parts, each of which is laid out as PART/SPEAKER/CHAPTER/."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

from cascade.data.audio import read_info
from cascade.data.recipe import Recording
from cascade.errors import CascadeError
from cascade.formats.text import read_lines

from ..layout import entries, find_above, find_below, require_folder

logger = logging.getLogger(__name__)

_PART = re.compile(r"(train|dev|test)-(clean|other)(-\d+)?")
_FIX = "unpack this part again"


def is_part(folder: Path) -> bool:
    """Tell a part from a folder of the same name in which its archive was unpacked."""
    return bool(_PART.fullmatch(folder.name.lower())) and any(map(str.isdecimal, entries(folder)))


def find_part(corpus: Path, name: str, can_download: bool = True) -> Path:
    """Find the folder of the part `name` in, below or just above `corpus`."""

    def holds_part(folder: Path) -> bool:
        part = entries(folder).get(name)
        return part is not None and is_part(part)

    start = require_folder(corpus, "the folder that holds LibriSpeech's parts")
    if root := find_below(start, holds_part, skip=is_part) or find_above(start, holds_part):
        return entries(root)[name]
    raise CascadeError(
        f"{corpus}: LibriSpeech's part {name} is not here; unpack {name}.tar.gz in this folder"
        + ", or drop --corpus to have it downloaded" * can_download
    )


def transcript_files(part: Path) -> list[Path]:
    """List the transcript file that each chapter of a part must have."""
    return [
        chapter / f"{speaker.name}-{chapter.name}.trans.txt"
        for speaker in _numbered(part, "speakers")
        for chapter in _numbered(speaker, "chapters")
    ]


def _numbered(folder: Path, what: str) -> list[Path]:
    if found := [path for name, path in entries(folder).items() if name.isdecimal()]:
        return found
    raise CascadeError(f"{folder}: no {what} can be read here; check its permissions, or {_FIX}")


def read_part(part: Path) -> list[Recording]:
    """Read a part's utterances, in the order of their ids.

    One whose audio is missing or unreadable keeps its place, so that the choice of dev stays the
    same, and so that the data reader reports it and counts it as skipped.

    Raises:
        CascadeError: If a transcript file is missing or malformed, or leaves out a recording.
    """
    recordings, faulty = [], []
    for file in transcript_files(part):
        for key, words, audio in _read_chapter(file):
            if not (recording := _parse_with_lhotse(part, key, words, audio)):
                recording = Recording(key, key.partition("-")[0], audio, words)
                faulty.append(audio)
            recordings.append(recording)
    if faulty:
        logger.warning(
            "%s: %d audio file(s) are missing or unreadable, such as %s",
            *(part.name, len(faulty), faulty[0]),
        )
    return sorted(recordings, key=lambda recording: recording.key)


def _read_chapter(file: Path) -> Iterator[tuple[str, list[str], Path]]:
    """Yield each line's id, words and audio file."""
    if not file.is_file():
        raise CascadeError(f"{file} is missing; {_FIX}")
    chapter, seen = file.name.removesuffix(".trans.txt"), set()
    for number, line in read_lines(file):
        key, *words = line.split()
        if not (words and re.fullmatch(rf"{chapter}-\d+", key)):
            raise CascadeError(
                f"{file}:{number}: the line is not '{chapter}-NUMBER WORD ...'; {_FIX}"
            )
        if key in seen:
            raise CascadeError(f"{file}:{number}: {key} has a line already; {_FIX}")
        seen.add(key)
        yield key, words, file.with_name(f"{key}.flac")
    for name, audio in entries(file.parent).items():
        if name.endswith(".flac") and audio.stem not in seen:
            raise CascadeError(f"{file} has no line for {audio.name}; {_FIX}")
    if not seen:
        raise CascadeError(f"{file} is empty; {_FIX}")


def _parse_with_lhotse(part: Path, key: str, words: list[str], audio: Path) -> Recording | None:
    """Return None if the audio cannot be opened.

    Lhotse's recipe is given one checked line at a time. Given a whole part, it draws progress bars,
    drops the utterances that lack audio or follow a byte-order mark, and fails on one bad file.
    """
    from lhotse.recipes.librispeech import parse_utterance

    try:
        read_info(audio)  # or else Lhotse would write to the root logger, or try other programs
        recording, supervision = parse_utterance(part, " ".join([key, *words]), {})
    except Exception:  # each of Lhotse's audio backends has errors of its own
        return None
    source = Path(recording.sources[0].source)
    return Recording(supervision.id, supervision.speaker, source, supervision.text.split())
