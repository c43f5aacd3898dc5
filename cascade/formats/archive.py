"""Named arrays by utterance, in one file that can be streamed or looked up.

The file is MAGIC and a run of records. Each record is a frame (header length, payload length,
CRC-32 of both), a JSON header and a payload. The first header gives the kind of archive, its
version and its metadata. The last gives each key's offset, and its payload is its own offset.
"""

import json
import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from cascade.errors import CascadeError, located, require_readable
from cascade.files import PathLike, atomic_file

MAGIC = b"\x89CASCADE"
MAX_ENTRY_BYTES = 1 << 32

Arrays = dict[str, np.ndarray]

_FRAME = struct.Struct("<IQI")
_OFFSET = struct.Struct("<Q")
_READ_BYTES = 1 << 24  # at a time, so that a false length cannot cause a huge allocation


class ArchiveWriter:
    def __init__(self, stream: BinaryIO, header: dict[str, Any], compress: bool) -> None:
        self._stream, self._compress = stream, compress
        self._position = stream.write(MAGIC)
        self._offsets: dict[str, int] = {}
        self._write_record(header | {"compressed": compress}, b"")

    def add(self, key: str, arrays: Mapping[str, np.ndarray]) -> None:
        if key in self._offsets:
            raise CascadeError(f"utterance {key} occurs twice; give each one its own id")
        layout, parts = [], []
        for name, array in arrays.items():
            if array.dtype.kind not in "biuf":
                raise CascadeError(f"{key}: '{name}' cannot be stored; make it an array of numbers")
            stored = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
            layout.append([name, stored.dtype.str, array.shape])
            planes = stored.reshape(-1, 1).view(np.uint8)
            # Like bytes side by side compress far better than whole numbers do.
            parts.append((planes.T if self._compress else planes).tobytes())
        payload = b"".join(parts)
        if len(payload) > MAX_ENTRY_BYTES:
            raise CascadeError(f"{key} passes the limit of 4 GiB for one entry; split it")
        self._offsets[key] = self._position
        self._write_record(
            {"key": key, "arrays": layout}, zlib.compress(payload, 1) if self._compress else payload
        )

    def _finish(self) -> None:
        self._write_record({"index": self._offsets}, _OFFSET.pack(self._position))

    def _write_record(self, header: dict[str, Any], payload: bytes) -> None:
        text = json.dumps(header, separators=(",", ":")).encode()
        frame = _FRAME.pack(len(text), len(payload), zlib.crc32(payload, zlib.crc32(text)))
        self._position += sum(map(self._stream.write, (frame, text, payload)))


@contextmanager
def write_archive(
    path: PathLike, kind: str, version: int, meta: Mapping[str, Any], *, compress: bool = False
) -> Iterator[ArchiveWriter]:
    with atomic_file(path) as stream:
        writer = ArchiveWriter(stream, {"kind": kind, "version": version, "meta": meta}, compress)
        yield writer
        writer._finish()


class ArchiveStream:
    """Reads an archive front to back, refusing another `kind` or a version past `newest`."""

    def __init__(self, stream: BinaryIO, name: object, kind: str, newest: int) -> None:
        self._stream, self._name = stream, name
        if stream.read(len(MAGIC)) != MAGIC:
            raise CascadeError(f"{name}: this is not a cascade archive of {kind}; check the path")
        with _intact(name):
            header, _ = _read_record(stream)
            if header["kind"] != kind:
                raise CascadeError(f"{name}: this holds {header['kind']}; pass a file of {kind}")
            with located(name):
                require_readable(header["version"], newest)
            self.version: int = header["version"]
            self.meta: dict[str, Any] = dict(header["meta"])
            self.compressed: bool = header["compressed"]

    def __iter__(self) -> Iterator[tuple[str, Arrays]]:
        while True:
            with _intact(self._name):
                header, payload = _read_record(self._stream)
                if "index" in header:
                    break
                entry = str(header["key"]), _unpack(header, payload, self.compressed)
            yield entry
        if self._stream.read(1):
            raise CascadeError(
                f"{self._name}: data follows the end of the archive; pass joined archives singly"
            )


class Archive(Mapping[str, Arrays]):
    """Looks entries up by key, from any number of threads."""

    def __init__(self, path: PathLike, kind: str, newest: int) -> None:
        self.path = Path(path)
        with self.path.open("rb") as stream, _intact(path):
            opening = ArchiveStream(stream, path, kind, newest)
            self.version, self.meta = opening.version, opening.meta
            self._compressed = opening.compressed
            size = stream.seek(-_OFFSET.size, 2)
            stream.seek(min(*_OFFSET.unpack(stream.read()), size))
            self._offsets: dict[str, int] = dict(_read_record(stream)[0]["index"])

    def __getitem__(self, key: str) -> Arrays:
        offset = self._offsets[key]
        with self.path.open("rb") as stream, _intact(f"{self.path}: utterance {key}"):
            stream.seek(offset)
            return _unpack(*_read_record(stream), self._compressed)

    def __contains__(self, key: object) -> bool:
        return key in self._offsets

    def __iter__(self) -> Iterator[str]:
        return iter(self._offsets)

    def __len__(self) -> int:
        return len(self._offsets)


@contextmanager
def _intact(place: object) -> Iterator[None]:
    try:
        yield
    except CascadeError:
        raise
    except (ValueError, KeyError, TypeError, OverflowError, struct.error, zlib.error):
        raise CascadeError(
            f"{place}: the archive is truncated or corrupt; copy it or make it again"
        ) from None


def _read_exactly(stream: BinaryIO, size: int) -> bytearray:
    data = bytearray()
    while len(data) < size:
        if not (part := stream.read(min(size - len(data), _READ_BYTES))):
            raise ValueError("the file ends early")
        data += part
    return data


def _read_record(stream: BinaryIO) -> tuple[dict[str, Any], bytearray]:
    header_size, payload_size, checksum = _FRAME.unpack(stream.read(_FRAME.size))
    text, payload = _read_exactly(stream, header_size), _read_exactly(stream, payload_size)
    if zlib.crc32(payload, zlib.crc32(text)) != checksum:
        raise ValueError("wrong checksum")
    return json.loads(text), payload


def _unpack(header: dict[str, Any], payload: bytes | bytearray, compressed: bool) -> Arrays:
    layout = [(name, np.dtype(code), shape) for name, code, shape in header["arrays"]]
    sizes = [math.prod(map(int, shape)) * dtype.itemsize for _, dtype, shape in layout]
    if sum(sizes) > MAX_ENTRY_BYTES or any(dtype.kind not in "biuf" for _, dtype, _ in layout):
        raise ValueError("impossible layout")
    if compressed:
        payload = zlib.decompressobj().decompress(payload, max(sum(sizes), 1))
    arrays, offset = {}, 0
    for (name, dtype, shape), size in zip(layout, sizes, strict=True):
        planes = np.frombuffer(payload, np.uint8, size, offset)
        # Stacking copies a whole plane at a time, which is much quicker than a transposed copy.
        data = np.stack(np.split(planes, dtype.itemsize), 1) if compressed else planes.copy()
        arrays[name] = data.reshape(-1).view(dtype).reshape(shape)
        offset += size
    return arrays
