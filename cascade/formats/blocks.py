"""Reads text many lines at a time, for files too long for a Python loop over their lines."""

import codecs
import io
from collections.abc import Iterator

from cascade.errors import CascadeError
from cascade.formats.text import MAX_LINE_CHARACTERS, detect_encoding

BLOCK_CHARACTERS = 1 << 19


def read_blocks(stream: io.BufferedReader, name: object) -> Iterator[bytes]:
    """Yield whole lines in UTF-8, each ending in `\\n`. Bytes that are not UTF-8 are passed on."""
    unended, after_return = b"", False
    for piece in _utf8_pieces(stream, name):
        # A piece may end between the two characters of a Windows line end.
        text, after_return = piece.removeprefix(b"\n" * after_return), piece.endswith(b"\r")
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if end := text.rfind(b"\n") + 1:
            yield unended + memoryview(text)[:end]
            unended = b""
        unended += text[end:]
        if len(unended) >= MAX_LINE_CHARACTERS:
            raise CascadeError(
                f"{name}: a line is longer than the limit of {MAX_LINE_CHARACTERS:,} "
                "characters; check that this is the right file"
            )
    if unended:
        yield unended + b"\n"


def _utf8_pieces(stream: io.BufferedReader, name: object) -> Iterator[bytes]:
    """Yield the text without its byte-order mark. UTF-8 is not decoded, which saves much time."""
    encoding = detect_encoding(head := stream.peek(64))
    if encoding == "utf-8-sig":
        stream.read(len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8))
        yield from iter(lambda: stream.read(BLOCK_CHARACTERS), b"")
        return
    text = io.TextIOWrapper(stream, encoding, errors="surrogateescape")
    try:
        while piece := text.read(BLOCK_CHARACTERS):
            yield piece.encode(errors="surrogateescape")
    except UnicodeError:
        raise CascadeError(f"{name}: the {encoding} text is broken; save it as UTF-8") from None
