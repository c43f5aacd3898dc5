"""Kaldi's lattices and OpenFst's text, against real files and the real tools."""

import gzip
import re
import shutil
import struct
import subprocess

import numpy as np
import pytest

from cascade import CascadeError
from cascade.formats.lattices import read_lattices, write_lattices
from tests.lattice_records import meaning, random_record


def read(tmp_path, content, **options):
    path = tmp_path / "in"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(read_lattices(path, **options))


def best_ids(record):
    spans = record.lattice.attributes["transition_span"][record.lattice.best_path().edges]
    return [int(i) for first, count in spans for i in record.transition_ids[first : first + count]]


def binary(body, arc_type=b"compactlattice44", start=0, states=2):
    names = b"".join(struct.pack("<i", len(name)) + name for name in (b"vector", arc_type))
    header = struct.pack("<iIQqqq", 2, 0, 3, start, states, 0)
    return b"u " + struct.pack("<i", 2125659606) + names + header + body


def test_best_words_scores_and_lengths_equal_kaldi_s_log(samples):
    folder = samples / "kaldi_punjabi"
    log = (folder / "decode.1.log").read_text()
    words = {line.split()[0]: line.split()[1:] for line in log.splitlines() if line[:2] == "PN"}
    figures = {k: v for k, *v in re.findall(r"utterance (\S+) is (\S+) over (\d+) frames", log)}
    records = list(read_lattices(folder, words=folder / "words.txt", acoustic_scale=0.083333))
    assert [record.key for record in records] == list(words)
    for record in records:
        path, (per_frame, frames) = record.lattice.best_path(), figures[record.key]
        assert record.tokens(path) == words[record.key]
        assert record.lattice.num_frames == int(frames)
        assert path.score / int(frames) == pytest.approx(float(per_frame), abs=1e-4)


@pytest.mark.parametrize("format", ["kaldi", "kaldi-text", "kaldi-noncompact"])
def test_real_lattices_keep_their_transition_ids(samples, tmp_path, format):
    records = list(read_lattices(samples / "kaldi_punjabi" / "lat.1.gz"))
    write_lattices(tmp_path / "out", records, format)
    for record, back in zip(records, read_lattices(tmp_path / "out"), strict=True):
        assert best_ids(back) == best_ids(record)
        assert back.lattice.log_partition() == pytest.approx(record.lattice.log_partition(), 1e-8)
    if format == "kaldi":  # the same states and arcs take the same room
        original = gzip.decompress((samples / "kaldi_punjabi" / "lat.1.gz").read_bytes())
        assert (tmp_path / "out").stat().st_size == len(original)


def test_text_samples(samples):
    folder = samples / "kaldi_text_lattice"
    for name, table, words, frames in [
        ("compact_words.txt.ark", "compact_words", "the dog is the man's best friend", 33),
        ("compact_mixed_space.txt.ark", None, "2 3 2", None),
        ("noncompact.txt.ark", None, "2 2 3", 3),
        ("theanolm.lat", "theanolm", "it didn't elaborate", None),
    ]:
        (record,) = read_lattices(folder / name, words=table and folder / f"{table}.words.txt")
        assert record.tokens(record.lattice.best_path()) == words.split()
        assert (None if record.lattice.time is None else record.lattice.num_frames) == frames
    for name, cause in [("A.fst", "binary OpenFst"), ("A.fst.txt", "cycle")]:
        with pytest.raises(CascadeError, match=cause):
            list(read_lattices(samples / "openfst" / name))


@pytest.mark.parametrize("format", ["kaldi-text", "kaldi", "kaldi-noncompact-text"])
def test_final_weights_and_ids_survive(tmp_path, format):
    text = "u\n5 2 8 1,2,3_14\n5 1 9 0.5,9,\n2 1,0.25,15\n1 0,0,7_7_7_7\n"
    write_lattices(tmp_path / "out", read(tmp_path, text), format)
    (record,) = read_lattices(tmp_path / "out")
    assert meaning(record, times=False) == [(["8"], -4.25, None, -2), (["9"], -9.5, None, -0.5)]
    assert best_ids(record) == [3, 14, 15]


def test_unit_weights_words_and_infinite_costs(tmp_path):
    text = "a\n0 1 5\n1\n\nb\n0 1 3 5\n1\n\nc\n0 1 hi 1,1,\n0 1 lo Infinity,Infinity,\n1\n\nd\n0\n"
    records = read(tmp_path, text)
    assert [r.tokens(r.lattice.best_path()) for r in records] == [["5"], ["5"], ["hi"], []]
    assert records[1].lattice.num_frames == 1


def test_doubles(tmp_path):
    body = struct.pack("<ddqiiddi", np.inf, np.inf, 1, 4, 6, 0.1, 0.2, 1) + bytes(24)
    (record,) = read(tmp_path, binary(body, b"lattice8"))
    assert meaning(record) == [(["6"], -0.3, [(0, 1)], -0.1)]


def test_empty_lattices_are_reported_and_the_rest_read(tmp_path, caplog):
    empty = []
    records = read(tmp_path, "1 \n\n2 \n0 1 4 1,1,\n1\n\n3 \n\n", on_empty=empty.append)
    assert ([record.key for record in records], empty) == (["2"], ["1", "3"])
    assert "2 lattices (1, 3): left out" in caplog.text


def test_a_chain_model_s_folder_gives_the_frame_shift(tmp_path):
    (tmp_path / "final.mdl").touch()
    (tmp_path / "frame_subsampling_factor").write_text("3\n")
    (tmp_path / "decode").mkdir()
    assert read(tmp_path / "decode", "u\n0 1 4 1,1,2\n1\n")[0].frame_shift == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("u\n0 1 4 1,1,\n1 0 4 1,1,\n1\n", "utterance u: the lattice has a cycle"),
        ("u\n0 1 4 1,BadNumber,\n0 1 4 1,1,\n1\n", "line 2: the acoustic cost 'BadNumber'"),
        ("u\n0 1 4 1,1,\n1 2 4 1,1,3_\n2\n", "line 3: the transition-ids"),
        ("u\n0 1 4 1,1,\n1 99999999999 4 1,1,\n1\n", "line 3: the state"),
        ("u\n0 1 4 1,1,\n", "truncated"),
        ("u\n0 1 4 1,1,\n1\n\nu\n0\n", "occurs twice"),
        ("0 1 2 3\n1\n", "output labels or costs"),
        ("utt1 some words here\nutt2 more\n", "not a lattice"),
        (b"u \0BFM ", "matrices"),
        ("", "holds no lattice"),
        (binary(b"", start=-1, states=0), "every lattice is empty"),
        (binary(b"", states=2**60), "states"),
        (binary(bytes(20), states=10**8), "truncated"),
        (binary(struct.pack("<ffi", 0, 0, 2**31 - 1)), "truncated"),
        (binary(struct.pack("<ffiq", 0, 0, 0, 2**40)), "corrupt"),
        (binary(struct.pack("<ffiqiiffii", 0, 0, 0, 1, 1, 1, 0, 0, 0, 2) + bytes(20)), "corrupt"),
        (binary(b"", b"standard"), "not a lattice"),
    ],
)
def test_bad_files_name_their_cause(tmp_path, content, complaint):
    with pytest.raises(CascadeError, match=complaint):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("text", "format", "words", "score"),
    [
        ("3 1 a b 0.5\n1 Infinity\n1 0 c <eps>\n0 2\n", None, ["b"], -2.5),
        ("0 1 2 0.5\n1\n", None, ["2"], -0.5),
        ("0 1 2 2\n1\n", None, ["2"], 0),
        ("0 1 2 3\n1\n", "openfst", ["3"], 0),
        ("0 1 2 3\n1\n", "openfst-acceptor", ["2"], -3),
    ],
)
def test_openfst_columns(tmp_path, text, format, words, score):
    (record,) = read(tmp_path, text, format=format)
    assert meaning(record, times=False, parts=False) == [(words, score, None, None)]


@pytest.mark.skipif(not shutil.which("fstcompile"), reason="OpenFst's tools are not installed")
def test_openfst_s_tools_agree_on_an_export(tmp_path):
    record = random_record(4)
    write_lattices(tmp_path / "u.fst.txt", [record])
    data = (tmp_path / "u.fst.txt").read_bytes()
    table = tmp_path / "u.fst.txt.words.txt"
    for tool in (["fstcompile"], ["fstshortestpath"], ["fstprint", f"--osymbols={table}"]):
        data = subprocess.run(tool, input=data, capture_output=True, check=True).stdout
    (best,) = read(tmp_path, data)
    path = record.lattice.best_path()
    assert meaning(best, times=False, parts=False) == [
        (record.tokens(path), path.score, None, None)
    ]


def test_kaldifst_reads_an_export_and_we_read_its_own(tmp_path):
    kaldifst = pytest.importorskip("kaldifst")
    record = random_record(5, "u")
    write_lattices(tmp_path / "out", [record], "kaldi-noncompact")
    (tmp_path / "bare").write_bytes((tmp_path / "out").read_bytes().removeprefix(b"u "))
    fst = kaldifst.Lattice.read(str(tmp_path / "bare"))
    fst.write(str(tmp_path / "theirs"))
    for content in (b"u " + (tmp_path / "theirs").read_bytes(), f"u\n{fst.to_str()}"):
        (back,) = read(tmp_path, content, words=tmp_path / "out.words.txt")
        assert meaning(back, times=False) == meaning(record, times=False)
