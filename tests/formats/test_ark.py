import gzip
import struct
from contextlib import suppress

import kaldiio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cascade.errors import CascadeError
from cascade.formats.ark import parse_object, read_ark

MATRIX = np.random.default_rng(0).normal(size=(12, 3)).astype(np.float32)


def loaded(path):
    return {entry.key: entry.load() for entry in read_ark(path)}


def sized(*values):
    return b"".join(struct.pack("<Bi", 4, value) for value in values)


@pytest.mark.parametrize(
    "options", [{}, {"text": True}, *({"compression_method": m} for m in (2, 3, 5))]
)
@pytest.mark.parametrize("zipped", [False, True])
def test_every_kind_of_matrix(tmp_path, options, zipped):
    with (gzip.open if zipped else open)(tmp_path / "a", "wb") as stream:
        kaldiio.save_ark(stream, {"u": MATRIX, "v": MATRIX[:1].astype(float)}, **options)
    matrices = loaded(tmp_path / "a")
    np.testing.assert_allclose(matrices["u"], MATRIX, atol=0.02)
    np.testing.assert_allclose(matrices["v"], MATRIX[:1], atol=0.02)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_text_whose_first_number_is_whole(tmp_path, encoding):
    text = "u\t[\r\n 1 0.5\r\n\r\n 2 3 ]\r\n\r\nv 1 12 ; 7 5\r\nw 4 4\r\n"
    (tmp_path / "a").write_bytes(text.encode(encoding))
    values = {key: array.tolist() for key, array in loaded(tmp_path / "a").items()}
    assert values == {"u": [[1, 0.5], [2, 3]], "v": [[1, 12], [7, 5]], "w": [4, 4]}


def test_binary_pairs_are_told_from_integers(tmp_path):
    (tmp_path / "a").write_bytes(b"u \0B" + sized(2, 1, 12, 7, 5) + b"v \0B" + sized(2, 1, 12))
    assert [each.tolist() for each in loaded(tmp_path / "a").values()] == [
        [[1, 12], [7, 5]],
        [1, 12],
    ]


def test_a_pickle_is_never_loaded(tmp_path):
    kaldiio.save_ark(str(tmp_path / "a"), {"u": MATRIX}, write_function="pickle")
    with pytest.raises(CascadeError, match="u: this entry is a pickle"):
        loaded(tmp_path / "a")


@pytest.mark.parametrize(
    "data",
    [
        b"\0BFM " + sized(2**31 - 1, 2**31 - 1),
        b"\0BFM " + sized(-1, -1) + b"1234",
        b"[ 1 2\n 3 ]",
        b"[ 1",
    ],
)
def test_false_sizes_are_refused(data):
    with pytest.raises(CascadeError):
        parse_object(data)


@given(
    st.sampled_from([b"\0BFM " + sized(1, 2), b"\0BCM ", b"\0BCM2 ", b"\0B" + sized(2), b" [\n"]),
    st.binary(max_size=40),
)
def test_any_bytes_give_an_array_or_a_clear_error(head, tail):
    with suppress(CascadeError):
        assert parse_object(head + tail).size <= len(tail)


@pytest.mark.parametrize("name", ["ali", "conf", "feats"])
def test_real_text_and_binary_archives_agree(samples, name):
    binary = loaded(samples / f"kaldi_ark/{name}.ark")
    text = loaded(samples / f"kaldi_ark/{name}_ascii.ark")
    assert text
    for key, values in text.items():
        np.testing.assert_allclose(values, binary[key], atol=1e-4)
