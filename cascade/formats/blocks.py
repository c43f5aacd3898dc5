"""Reads text many lines at a time, for files too long for a Python loop over their lines."""

import io
from collections.abc import Iterator

from cascade.errors import CascadeError
from cascade.files import PathLike
from cascade.formats.text import MAX_LINE_CHARACTERS, detect_encoding, open_bytes

BLOCK_CHARACTERS = 1 << 19


def read_blocks(path: PathLike) -> Iterator[bytes]:
    """Yield whole lines in UTF-8, each ending in `\\n`. Bytes that are not UTF-8 are passed on."""
    with open_bytes(path) as stream:
        encoding = detect_encoding(stream.peek(64))
        text = io.TextIOWrapper(stream, encoding, errors="surrogateescape")
        try:
            while block := text.read(BLOCK_CHARACTERS):
                rest = text.readline(MAX_LINE_CHARACTERS)
                if len(rest) == MAX_LINE_CHARACTERS:
                    raise CascadeError(
                        f"{path}: a line is longer than the limit of {MAX_LINE_CHARACTERS:,} "
                        "characters; check that this is the right file"
                    )
                block += rest
                ending = b"" if block.endswith("\n") else b"\n"
                yield block.encode(errors="surrogateescape") + ending
        except UnicodeError:
            raise CascadeError(f"{path}: the {encoding} text is broken; save it as UTF-8") from None
