"""Training data that is read at random, and is too large to hold in memory."""

import os
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path

import numpy as np


class Rows:
    """A matrix in a nameless file under `folder`. Any number of threads may read it."""

    def __init__(self, folder: Path | None) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 - closed with this object
        weakref.finalize(self, self._file.close)
        self._count, self._row = 0, np.zeros(0)

    def __len__(self) -> int:
        return self._count

    def append(self, rows: np.ndarray) -> None:
        self._count, self._row = self._count + len(rows), np.zeros(rows.shape[1], rows.dtype)
        self._file.write(rows.tobytes())
        self._file.flush()

    def between(self, first: int, last: int) -> np.ndarray:
        """The rows [first, last), as far as there are any."""
        return self._matrix(self._bytes(first, min(last, self._count) - first))

    def at(self, places: np.ndarray) -> np.ndarray:
        return self._matrix(b"".join(self._bytes(place, 1) for place in places.tolist()))

    def blocks(self, size: int) -> Iterator[np.ndarray]:
        return (self.between(first, first + size) for first in range(0, self._count, size))

    def _bytes(self, first: int, count: int) -> bytes:
        return os.pread(self._file.fileno(), count * self._row.nbytes, first * self._row.nbytes)

    def _matrix(self, data: bytes) -> np.ndarray:
        return np.frombuffer(bytearray(data), self._row.dtype).reshape(-1, len(self._row))
