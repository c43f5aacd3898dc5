"""NumPy's .npy and .npz files, never unpickled."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from tokenize import TokenError
from typing import IO

import numpy as np

from cascade.errors import CascadeError
from cascade.files import PathLike
from cascade.formats.text import open_bytes


def read_npy(path: PathLike) -> np.ndarray:
    with open_bytes(path) as stream, _intact(path):
        return _read_array(stream, path)


def npz_keys(path: PathLike) -> list[str]:
    with _intact(path), zipfile.ZipFile(path) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist()]


def read_npz(path: PathLike, key: str) -> np.ndarray:
    with _intact(path), zipfile.ZipFile(path) as archive, archive.open(f"{key}.npy") as stream:
        return _read_array(stream, path)


def _read_array(stream: IO[bytes], path: PathLike) -> np.ndarray:
    """Unlike np.load, this allocates what the file holds, and not what its header claims."""
    first = np.lib.format.read_magic(stream) == (1, 0)
    reader = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, by_columns, dtype = reader(stream)
    if dtype.kind not in "iuf":
        raise CascadeError(
            f"{path}: this holds {dtype} values, and pickles are never loaded; save plain numbers"
        )
    values = np.frombuffer(stream.read(), dtype, math.prod(shape))
    return values.reshape(shape, order="F" if by_columns else "C").copy()


@contextmanager
def _intact(path: PathLike) -> Iterator[None]:
    try:
        yield
    except CascadeError:
        raise
    except (
        *(ValueError, TypeError, KeyError, OverflowError, SyntaxError, TokenError, EOFError),
        *(OSError, RuntimeError, zipfile.BadZipFile, zlib.error),
    ):
        raise CascadeError(
            f"{path}: this is not a whole NumPy file; write it with numpy.save or numpy.savez"
        ) from None
