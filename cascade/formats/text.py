"""Opens every input file, so that gzip, byte-order marks, UTF-16 and CRLF are handled once."""

import codecs
import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from cascade.errors import CascadeError
from cascade.files import PathLike, refuse_cleaned

MAX_LINE_CHARACTERS = 1 << 26
PEEK_BYTES = 4096

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODABLE = re.compile("[\0\udc80-\udcff]")


class _Replayed(io.RawIOBase):
    """A stream whose first read returns PEEK_BYTES, however slowly a pipe delivers them."""

    def __init__(self, stream: BinaryIO | io.BufferedIOBase) -> None:
        self._stream: Any = stream
        self._head = stream.read(PEEK_BYTES)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head[: len(buffer)] or self._stream.read1(len(buffer))
        self._head = self._head[len(data) :]
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def open_bytes(path: PathLike) -> Iterator[io.BufferedReader]:
    """Open a file, a pipe or `-`, undoing gzip. `peek()` first shows at least PEEK_BYTES."""
    with ExitStack() as stack:
        try:
            raw = (
                sys.stdin.buffer if str(path) == "-" else stack.enter_context(Path(path).open("rb"))
            )
        except OSError as error:
            refuse_cleaned(path)
            raise CascadeError(f"{path}: {error.strerror}; check the path") from None
        try:
            stream: io.BufferedReader[Any] = io.BufferedReader(_Replayed(raw), 1 << 16)
            if stream.peek(2).startswith(b"\x1f\x8b"):
                stream = io.BufferedReader(_Replayed(gzip.GzipFile(fileobj=stream)), 1 << 16)
            yield stream
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise CascadeError(
                f"{path}: the gzip data is truncated or corrupt ({error}); copy the file again"
            ) from None


def detect_encoding(head: bytes) -> str:
    """The encoding that a file's first bytes show: by its mark, or UTF-16 by its zero bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:64:2], head[1:64:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd and 0 not in odd:
        return "utf-16-be"
    return "utf-8-sig"


def decode_lines(stream: io.BufferedReader, name: object) -> Iterator[tuple[int, str]]:
    """Yield (line number, stripped line) for every line of `stream`, blank ones included."""
    encoding = detect_encoding(stream.peek(64))
    text = io.TextIOWrapper(stream, encoding, errors="surrogateescape")
    number = 0
    try:
        while line := text.readline(MAX_LINE_CHARACTERS):
            number += 1
            if len(line) == MAX_LINE_CHARACTERS:
                raise CascadeError(
                    f"{name}:{number}: the line is longer than the limit of "
                    f"{MAX_LINE_CHARACTERS:,} characters; check that this is the right file"
                )
            if ("\0" in line or not line.isascii()) and _UNDECODABLE.search(line):
                raise CascadeError(
                    f"{name}:{number}: this is not UTF-8 or UTF-16 text; "
                    "check that it is the right file, and save it as UTF-8"
                )
            # Files joined with `cat` carry their byte-order marks in the middle.
            yield number, line.lstrip("\ufeff").strip()
    except UnicodeError:
        raise CascadeError(
            f"{name}: the {encoding} text is broken after line {number}; save it as UTF-8"
        ) from None


def read_lines(path: PathLike) -> Iterator[tuple[int, str]]:
    """Yield (line number, stripped line) for each line of a text file that is not blank."""
    with open_bytes(path) as stream:
        yield from ((number, line) for number, line in decode_lines(stream, path) if line)


def read_text(path: PathLike) -> str:
    """A whole text file with its indentation kept and its line ends as `\\n`."""
    with open_bytes(path) as stream:
        encoding = detect_encoding(stream.peek(64))
        data = stream.read()
    try:
        return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        number = data.count(b"\n", 0, error.start) + 1
        raise CascadeError(
            f"{path}:{number}: this is not UTF-8 or UTF-16 text; save it as UTF-8"
        ) from None
