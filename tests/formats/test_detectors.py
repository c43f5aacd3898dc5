import gzip

import pytest

from cascade import CascadeError
from cascade.formats.detectors import (
    Detection,
    StreamFiles,
    format_dictionary,
    format_stream,
    read_dictionary,
    read_stream,
)

DETECTIONS = [Detection("b", 3), Detection("øy", 12)]


@pytest.mark.parametrize("name", ["syllables", "baseline"])
@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        lambda text: text.replace(" ", "\t").replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda text: gzip.compress(text.encode("utf-8-sig")),
    ],
)
def test_streams_and_dictionaries_read_back_however_they_were_saved(name, saved, tmp_path):
    entries = {"BAR": [("b", "øy"), ("b", "øy", "r")]}
    (tmp_path / "stream").write_bytes(saved(format_stream(name, DETECTIONS[::-1])))
    (tmp_path / "dictionary").write_bytes(saved(format_dictionary(name, entries)))
    assert read_stream(tmp_path / "stream") == (name, DETECTIONS)
    assert read_dictionary(tmp_path / "dictionary") == (name, entries)


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_stream, "", "f:1: this is not a stream's header"),
        (read_stream, "# x dictionary\n", "f:1: this is not a stream's header"),
        (read_stream, "# x stream\na 0.31\n", "f:2: .*times in frames"),
        (read_stream, "# x stream\n\na -3\n", "f:3: "),
        (read_stream, "# x stream\na 3 b 4\n", "f:2: "),
        (read_dictionary, "# baseline\n", "f:1: this is not a dictionary's header"),
        (read_dictionary, "# x dictionary\nWORD\n", "f:2: 'WORD' has no units"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(read, text, message, tmp_path):
    (tmp_path / "f").write_text(text)
    with pytest.raises(CascadeError, match=message):
        read(tmp_path / "f")


def test_an_utterance_finds_its_streams_by_file_name_and_knows_them_by_header(tmp_path):
    for file, name in (("u.1.a", "one"), ("u.1.b", "two"), ("u.2", "one")):
        (tmp_path / file).write_text(format_stream(name, DETECTIONS))
    files = StreamFiles([tmp_path])
    assert (files.names(), list(files.of("u.1")), list(files.of("u.2")), files.of("v")) == (
        ["one", "two"], ["one", "two"], ["one"], {},
    )  # fmt: skip
    with pytest.raises(CascadeError, match="holds the stream 'one' too"):
        StreamFiles([tmp_path, tmp_path / "u.2"]).of("u.2")
