"""Every lattice format, through `read_lattices` and `write_lattices`."""

import gzip
import logging
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cascade import CascadeError, Lattice, SegmentSpace, compose
from cascade.formats.lattice_archive import LatticeArchive
from cascade.formats.lattice_output import FORMATS
from cascade.formats.lattices import LatticeRecord, read_lattices, write_lattices
from cascade.graphs.scales import Scales
from tests.lattice_records import WORDS, meaning, random_record

TABLE = dict(enumerate(WORDS, 7))
TEXT_FORMATS = [name for name in FORMATS if name not in ("cascade", "kaldi", "kaldi-noncompact")]


def written(tmp_path, records, format, name="out"):
    write_lattices(tmp_path / name, records, format, words=TABLE)
    return tmp_path / name


@pytest.mark.parametrize("format", FORMATS)
def test_round_trips_keep_paths_scores_and_times(tmp_path, format):
    whole = not format.startswith("openfst")
    kept = {"times": whole and "noncompact" not in format, "parts": whole}
    for seed in range(8):
        record = random_record(seed)
        name = "out.gz" if seed % 2 and format != "cascade" else "out"
        (back,) = read_lattices(written(tmp_path, [record], format, name), words=TABLE)
        assert back.format == format
        assert meaning(back, **kept) == meaning(record, **kept)
        assert not whole or back.lattice.num_frames == record.lattice.num_frames


@pytest.mark.parametrize("format", FORMATS)
def test_folders_hold_a_file_for_each_lattice_and_a_word_table(tmp_path, format):
    records = [random_record(n, key, (f"w{n}", "x")) for n, key in enumerate(["10", "2", "b"])]
    assert write_lattices(f"{tmp_path}/out/", records, format) == 3
    table = tmp_path / "out" / "words.txt"
    back = list(read_lattices(tmp_path / "out", words=table if table.exists() else None))
    assert [record.key for record in back] == ["10", "2", "b"]
    for one, other in zip(records, back, strict=True):
        assert meaning(one, times=False, parts=False) == meaning(other, times=False, parts=False)


def test_a_key_cannot_leave_the_folder(tmp_path):
    write_lattices(f"{tmp_path}/out/", [random_record(0, "../up")], "slf")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert [record.key for record in read_lattices(tmp_path / "out")] == ["../up"]


@pytest.mark.parametrize("format", TEXT_FORMATS)
@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("\n\n" + text.replace("\n", "\n\n")).encode(),
        lambda text: gzip.compress(text.replace("\t", "   ").rstrip().encode()),
    ],
)
def test_text_reads_alike_however_it_was_saved(tmp_path, format, resave):
    keys = ["7"] if format.startswith("openfst") else ["7", "u", "3"]
    path = written(tmp_path, [random_record(n, key) for n, key in enumerate(keys)], format)
    clean = [(record.key, meaning(record, parts=False)) for record in read_lattices(path)]
    assert len(clean) == len(keys)
    path.write_bytes(resave(path.read_text()))
    assert [(record.key, meaning(record, parts=False)) for record in read_lattices(path)] == clean


def test_an_archive_gathers_the_labels_of_all_its_lattices(tmp_path):
    records = [random_record(0, "a", ("x", "<s>")), random_record(1, "b", ("y", "x"))]
    records[1] = records[1].rescaled(lm_scale=3, word_penalty=-1)
    write_lattices(tmp_path / "all.lat", records)
    assert LatticeArchive(tmp_path / "all.lat").scored == ("x", None, "y")
    back = list(read_lattices(tmp_path / "all.lat"))
    assert list(map(meaning, back)) == list(map(meaning, records))
    assert back[1].scales == Scales(lm=3, word_penalty=-1)


def test_the_dump_is_exact(tmp_path):
    labels = ("<eps>", "two words", "", "100%")
    space = SegmentSpace(np.random.default_rng(0).normal(size=(6, 3, 4)))
    lattice = compose(space.prune(0.1), None, labels, history=2)
    lattice = lattice.with_scores(lattice.score, **{"feature:odd name": lattice.label > 1})
    record = LatticeRecord("u", lattice, labels, 0.03, (1,), ("a", None, "a", "b"))
    (back,) = read_lattices(written(tmp_path, [record], "cascade-text"))
    np.testing.assert_equal(vars(back.lattice), vars(lattice))
    assert (back.labels, back.frame_shift, back.silence) == (labels, 0.03, (1,))
    assert back.scored == record.scored


@pytest.mark.parametrize("format", ["kaldi", "kaldi-text", "openfst", "slf", "cascade-text"])
def test_a_level_s_scores_survive_export(tmp_path, format):
    rng = np.random.default_rng(1)
    lattice = SegmentSpace(rng.normal(size=(5, 2, 3)), rng.normal(size=(3, 3))).prune(0.3)
    record = LatticeRecord("u", lattice, WORDS)
    (back,) = read_lattices(written(tmp_path, [record], format), words=TABLE)
    assert back.lattice.log_partition() == pytest.approx(lattice.log_partition(), abs=1e-5)
    assert back.tokens(back.lattice.best_path()) == record.tokens(lattice.best_path())


def test_a_late_start_survives_in_kaldi(tmp_path):
    record = LatticeRecord("u", Lattice.from_segments([5], [9], [1], [-1.0]), WORDS)
    (back,) = read_lattices(written(tmp_path, [record], "kaldi"), words=TABLE)
    assert back.spans(back.lattice.best_path()) == [(5, 9, WORDS[1])]


def test_scales_and_penalty_make_the_score(tmp_path):
    path = written(tmp_path, [random_record(3)], "slf")
    (record,) = read_lattices(path, acoustic_scale=0.5, lm_scale=2, word_penalty=-3)
    lattice, parts = record.lattice, record.lattice.attributes
    expected = 0.5 * parts["acoustic"] + 2 * parts["lm"] - 3 * (lattice.label >= 0)
    np.testing.assert_allclose(lattice.score, expected)
    for format, stored in (("slf", record), ("kaldi", record.with_scales_applied())):
        (back,) = read_lattices(written(tmp_path, [stored], format), words=TABLE)
        assert meaning(back, parts=False) == meaning(record, parts=False)


def test_refused_writes_leave_nothing(tmp_path):
    one, two = random_record(0, "a"), random_record(1, "b")
    long = one.with_lattice(Lattice.from_segments([0], [2**31 - 9], [0], [0.0]))
    for records, format, complaint in [
        ([one, two], "openfst", "holds one lattice"),
        ([one, one], "slf", "occurs twice"),
        ([one, replace(two, frame_shift=0.03)], "cascade", "frame shift changes"),
        ([random_record(0, labels=("new",))], "kaldi", "'new' is not in the word table"),
        ([long], "kaldi", "frames in all"),
        ([one], "slff", "try 'slf'"),
        ([], "slf", "no lattices"),
    ]:
        with pytest.raises(CascadeError, match=complaint):
            written(tmp_path, records, format)
    assert not list(tmp_path.iterdir())


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        at, kind = int(rng.integers(len(data) + 1)), rng.integers(6)
        if kind == 0:
            del data[at:]
        elif kind == 1:
            del data[at : at + rng.integers(1, 9)]
        elif kind == 2:
            data[at : at + 1] = rng.bytes(1)
        elif kind == 3:
            data[at : at + 4] = [b"\xff\xff\xff\x7f", b"\xff" * 4, bytes(4)][rng.integers(3)]
        elif kind == 4:
            data[at:at] = data[rng.integers(len(data) + 1) :][: rng.integers(40)]
        else:
            pieces = [*"\n ,_=\"'\\-0159", "99999999999", "nan", "inf", "e999", "\n\n"]
            data[at : at + rng.integers(2)] = pieces[rng.integers(len(pieces))].encode()
    return bytes(data)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("format", FORMATS)
def test_damage_gives_a_clear_error_or_a_sound_lattice(tmp_path, format, caplog):
    caplog.set_level(logging.ERROR)
    keys = "a" if format.startswith("openfst") else "ab"
    path = written(tmp_path, [random_record(n, key) for n, key in enumerate(keys)], format)
    clean = path.read_bytes()

    @settings(max_examples=50)
    @given(st.integers(0, 2**32))
    def check(seed):
        path.write_bytes(damaged(clean, np.random.default_rng(seed)))
        try:
            for record in read_lattices(path):
                lattice = record.lattice
                assert (lattice.tail < lattice.head).all() and not np.isnan(lattice.score).any()
                assert lattice.label.max() < len(record.labels)
        except CascadeError as error:
            assert str(error).startswith(str(path))

    check()
