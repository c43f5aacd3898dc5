import io

import numpy as np
import pytest

from cascade import CascadeError
from cascade.formats.archive import Archive, ArchiveStream, write_archive

ENTRIES = {
    "ü-1": {"a": np.arange(6.0).reshape(2, 3).T, "b": np.array([True, False])},
    "u2": {"a": np.zeros((4, 0), np.int32), "c": np.array([1, -2], ">i2")},
}


@pytest.fixture(params=[False, True], ids=["plain", "compressed"])
def path(request, tmp_path):
    with write_archive(tmp_path / "a", "things", 2, {"x": 1}, compress=request.param) as writer:
        for key, arrays in ENTRIES.items():
            writer.add(key, arrays)
    return tmp_path / "a"


def test_entries_come_back_by_key_and_in_order(path):
    archive = Archive(path, "things", 2)
    assert archive.meta == {"x": 1}
    np.testing.assert_equal(dict(archive), ENTRIES)
    np.testing.assert_equal(
        dict(ArchiveStream(io.BytesIO(path.read_bytes()), "", "things", 3)), ENTRIES
    )


def test_every_truncation_and_every_flipped_byte_is_noticed(path):
    data = path.read_bytes()
    for place in range(len(data)):
        for damaged in (data[:place], data[:place] + bytes([data[place] ^ 64]) + data[place + 1 :]):
            with pytest.raises(CascadeError, match="the-name"):
                list(ArchiveStream(io.BytesIO(damaged), "the-name", "things", 2))
            path.write_bytes(damaged)
            with pytest.raises(CascadeError):
                dict(Archive(path, "things", 2))


def test_other_kinds_and_newer_versions_are_refused(path):
    with pytest.raises(CascadeError, match="upgrade"):
        Archive(path, "things", 1)
    with pytest.raises(CascadeError, match="holds things"):
        Archive(path, "lattices", 2)


def test_a_failed_write_leaves_the_old_file(path):
    before = path.read_bytes()
    with pytest.raises(CascadeError, match="twice"), write_archive(path, "things", 2, {}) as writer:
        writer.add("u", {})
        writer.add("u", {})
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
