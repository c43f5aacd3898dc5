import codecs
import gzip

import pytest

from cascade import CascadeError
from cascade.formats.text import read_lines, read_text

TEXT = "one  two\n\n\tʃ ä\n"
SAVED = {
    "plain": TEXT.encode(),
    "bom": TEXT.encode("utf-8-sig"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "utf16": TEXT.encode("utf-16"),
    "utf16be": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf16-unmarked": TEXT.encode("utf-16-le"),
    "gzip": gzip.compress(TEXT.encode("utf-16"), mtime=0),  # part of a test name
}


@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_reads_alike(tmp_path, form):
    (path := tmp_path / "file").write_bytes(SAVED[form])
    assert list(read_lines(path)) == [(1, "one  two"), (3, "ʃ ä")]
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [("a\nb ä\n".encode("latin-1"), "file:2: .*save it as UTF-8"), (SAVED["gzip"][:-9], "gzip")],
)
def test_broken_files_are_named(tmp_path, data, message):
    (path := tmp_path / "file").write_bytes(data)
    for read in (read_text, lambda path: list(read_lines(path))):
        with pytest.raises(CascadeError, match=message):
            read(path)
