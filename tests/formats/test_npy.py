import numpy as np
import pytest

from cascade.errors import CascadeError
from cascade.formats.npy import read_npy


def test_any_layout_is_read(tmp_path):
    matrix = np.asfortranarray(np.arange(6, dtype=">f2").reshape(2, 3))
    np.save(tmp_path / "a.npy", matrix)
    assert np.array_equal(read_npy(tmp_path / "a.npy"), matrix)


def test_pickles_and_false_sizes_are_refused(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, np.array([{}]))
    with pytest.raises(CascadeError, match="never loaded"):
        read_npy(path)
    with path.open("wb") as stream:
        header = {"descr": "<f4", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(stream, header)
    with pytest.raises(CascadeError, match="not a whole NumPy file"):
        read_npy(path)
