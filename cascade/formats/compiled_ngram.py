"""An n-gram model as a file that the kernels use where it lies, by mapping it into memory.

The file is MAGIC, a frame (the version, the header's length, and the CRC-32 of both and of the
header), a JSON header and a body. The body holds the vocabulary as a JSON list, and then the arrays
of `Trie`, little-endian. Each of these parts starts at a multiple of 64 bytes.

The header and the file's length are checked at every opening. So are the body's SHA-256 and the
soundness of the trie, unless the file is large and has passed unchanged on this machine before.
"""

import hashlib
import json
import mmap
import os
import struct
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from cascade.errors import CascadeError, located, require_readable
from cascade.files import PathLike, atomic_file, file_identity
from cascade.graphs.ngram import NgramModel
from cascade.graphs.ngram_trie import Trie

MAGIC = b"\x89CASTRIE"
VERSION = 1
SUFFIX = ".trie"
ALWAYS_CHECKED_BYTES = 1 << 23  # a smaller file is checked in a few milliseconds

_FRAME = struct.Struct("<III")
_ALIGNMENT = 64
_TYPES = "<i4", "<i4", "<f4", "<f4", "<i4", "<i4"  # of Trie's arrays
_CORRUPT = "the compiled n-gram model is truncated or corrupt; copy it or compile it again"


class _Header(NamedTuple):
    order: int
    entries: int
    unlisted: int
    vocabulary_bytes: int
    sha256: str  # of the body

    def sizes(self) -> list[int]:
        """List the bytes in each part of the body, without its padding."""
        counts = self.entries + 1, *[self.entries] * 4, self.unlisted
        return [self.vocabulary_bytes, *(4 * count for count in counts)]


class MappedNgramModel(NgramModel):
    """A model that lies in a compiled file. A copy for another process is only that file's path.

    Attributes:
        path: The file, as an absolute path.
        checksum: What `compiled_checksum` gave for it.
    """

    path: Path
    checksum: str
    _stored_words: tuple[str, ...]  # the vocabulary before any renaming

    def __reduce__(self) -> tuple[Any, ...]:
        pairs = zip(self._stored_words, self.vocabulary, strict=True)
        return _reopen, (self.path, self.checksum, {old: new for old, new in pairs if old != new})


def write_compiled_ngram(path: PathLike, lm: NgramModel) -> None:
    """Write an n-gram model as a binary file that `read_arpa` opens at once, however large it is.

    The file takes 20 bytes for each n-gram, and the vocabulary besides. Nothing is rounded.

    Args:
        path: The file to write, atomically. By custom its name ends in `.trie`.
        lm: The model.

    Example:
        >>> import cascade
        >>> cascade.write_compiled_ngram("lm.trie", cascade.estimate_ngram([["a", "b"]], order=2))
        >>> cascade.read_arpa("lm.trie").order
        2
    """
    trie = lm._arrays
    vocabulary = json.dumps(lm.vocabulary, separators=(",", ":")).encode()
    arrays = (np.ascontiguousarray(a, t).view(np.uint8) for a, t in zip(trie, _TYPES, strict=False))
    body: list[Any] = []
    for part in (vocabulary, *arrays):
        body += part, bytes(-len(part) % _ALIGNMENT)
    header = _Header(trie.order, len(trie.word), len(trie.unlisted), len(vocabulary), _sha256(body))
    text = json.dumps(header._asdict()).encode()
    text += b" " * (-(len(MAGIC) + _FRAME.size + len(text)) % _ALIGNMENT)
    with atomic_file(path) as stream:
        stream.write(MAGIC + _FRAME.pack(VERSION, len(text), _crc(VERSION, text)) + text)
        stream.writelines(body)
    if file_identity(path):
        _record_as_sound(Path(path).stat(), header)


def link_compiled_ngram(path: Path, lm: MappedNgramModel) -> bool:
    """Give the model's file a second name, and tell whether that worked.

    It does not if words were renamed, if the file is gone or replaced, or across file systems.
    Nobody may write over the file afterwards.
    """
    try:
        with lm.path.open("rb") as file:
            header, status = _read_header(file), os.fstat(file.fileno())
        if header.sha256 != lm.checksum or lm.vocabulary != lm._stored_words:
            return False
        os.link(lm.path, path)
    except (OSError, CascadeError):
        return False
    if _is_recorded_as_sound(status, header):
        _record_as_sound(path.stat(), header)  # a new link counts as a change of status
    return True


def compiled_checksum(path: Path) -> str:
    """Give the SHA-256 of the body as the header states it, which opening the file will verify."""
    with path.open("rb") as stream, located(path):
        return _read_header(stream).sha256


def parse_compiled_ngram(stream: BinaryIO, path: PathLike) -> NgramModel:
    """Open a compiled model, of which `stream` is the start.

    A plain file is mapped. What is gzipped or comes through a pipe is read into memory.
    """
    if file_identity(path):
        with Path(path).open("rb") as file:
            if file.peek(len(MAGIC)).startswith(MAGIC):
                return _map(file, path)
    with located(path):
        header = _read_header(stream)
        return NgramModel._from_trie(*_unpack(header, memoryview(stream.read()), check=True))


def _map(file: BinaryIO, path: PathLike) -> MappedNgramModel:
    with located(path):
        header, status = _read_header(file), os.fstat(file.fileno())
        body = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))[file.tell() :]
        check = not _is_recorded_as_sound(status, header)
        lm = MappedNgramModel._from_trie(*_unpack(header, body, check))
    if check:
        _record_as_sound(status, header)
    lm.path, lm.checksum, lm._stored_words = Path(path).resolve(), header.sha256, lm.vocabulary
    return lm


def _reopen(path: Path, checksum: str, names: Mapping[str, str]) -> MappedNgramModel:
    with path.open("rb") as file:
        lm = _map(file, path)
    if lm.checksum != checksum:
        raise CascadeError(f"{path}: the file was replaced while in use; run the command again")
    return lm._renamed(names)


def _read_header(stream: BinaryIO) -> _Header:
    try:
        magic = stream.read(len(MAGIC))
        version, size, crc = _FRAME.unpack(stream.read(_FRAME.size))
        text = stream.read(min(size, 1 << 20))
        if magic != MAGIC or _crc(version, text) != crc:
            raise ValueError("wrong checksum")
        require_readable(version, VERSION)
        header = _Header(**json.loads(text))
        if not all(type(count) is int and 0 <= count < 2**31 - 1 for count in header[:4]):
            raise ValueError("impossible counts")
    except CascadeError:
        raise
    except (ValueError, TypeError, struct.error):
        raise CascadeError(_CORRUPT) from None
    return header


def _unpack(header: _Header, body: memoryview, check: bool) -> tuple[list[str], Trie]:
    """Find the vocabulary and the arrays. Only with `check` is any n-gram looked at."""
    parts, start = [], 0
    for size in header.sizes():
        parts.append(body[start : start + size])
        start += size + -size % _ALIGNMENT
    if start != len(body) or (check and _sha256([body]) != header.sha256):
        raise CascadeError(_CORRUPT)
    trie = Trie._make([*map(np.frombuffer, parts[1:], _TYPES), header.order])
    try:
        words = json.loads(bytes(parts[0]))
        if check and not (_is_vocabulary(words) and trie.is_sound(len(words))):
            raise ValueError("the n-grams do not form a tree")
    except ValueError:
        raise CascadeError(_CORRUPT) from None
    return words, trie


def _is_vocabulary(words: Any) -> bool:
    return type(words) is list and set(map(type, words)) == {str} and len(set(words)) == len(words)


def _crc(version: int, header: bytes) -> int:
    return zlib.crc32(_FRAME.pack(version, len(header), 0) + header)


def _sha256(parts: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()


def _record(status: os.stat_result, header: _Header) -> tuple[Path, str]:
    """Give the place in the user's cache for a note that this file is sound, and its text.

    The note holds the time of the file's last change of status, which no write can leave as it was.
    """
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    place = cache / "cascade" / "checked" / f"{status.st_dev}-{status.st_ino}"
    return place, json.dumps([status.st_size, status.st_mtime_ns, status.st_ctime_ns, *header])


def _is_recorded_as_sound(status: os.stat_result, header: _Header) -> bool:
    if status.st_size > ALWAYS_CHECKED_BYTES:
        with suppress(OSError, RuntimeError):
            place, text = _record(status, header)
            return place.read_bytes() == text.encode()
    return False


def _record_as_sound(status: os.stat_result, header: _Header) -> None:
    """Spare later processes the check. Without a home or a cache to write in, they repeat it."""
    if status.st_size > ALWAYS_CHECKED_BYTES:
        with suppress(OSError, RuntimeError):
            place, text = _record(status, header)
            with atomic_file(place) as stream:
                stream.write(text.encode())
