import gzip
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from cascade import CascadeError, Lattice, NgramModel, compose, estimate_ngram, read_arpa
from cascade.formats import compiled_ngram
from cascade.formats.arpa import LOG_10
from cascade.formats.compiled_ngram import MappedNgramModel, write_compiled_ngram
from cascade.formats.ngram_archive import write_ngram_archive
from cascade.graphs.compose import compose_with_epsilon_backoff
from cascade.graphs.dense import SegmentSpace
from cascade.graphs.lexicon_tree import LexiconTree
from cascade.graphs.ngram_trie import Trie
from cascade.graphs.word_search import search_words
from tests.graphs.ngrams import WORDS, random_model, sentence_score
from tests.graphs.test_word_search import settings

STORED = Path(__file__).parent / "data/ngram_v1.trie"


@pytest.fixture
def path(tmp_path):
    write_compiled_ngram(tmp_path / "lm.trie", random_model(np.random.default_rng(0), 3)[0])
    return tmp_path / "lm.trie"


@pytest.fixture
def checks(tmp_path, monkeypatch):
    """Treat every file as a large one, and list the tries that are checked in full."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(compiled_ngram, "ALWAYS_CHECKED_BYTES", 0)
    checked, is_sound = [], Trie.is_sound
    monkeypatch.setattr(Trie, "is_sound", lambda *given: checked.append(1) or is_sound(*given))
    return checked


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_compiled_model_scores_by_definition(tmp_path, order):
    rng = np.random.default_rng(order)
    original, table = random_model(rng, order)
    write_compiled_ngram(tmp_path / "lm", original)
    (tmp_path / "lm.gz").write_bytes(gzip.compress((tmp_path / "lm").read_bytes()))
    mapped, unzipped = read_arpa(tmp_path / "lm"), read_arpa(tmp_path / "lm.gz")
    assert (type(mapped), type(unzipped)) == (MappedNgramModel, NgramModel)
    for labels in rng.integers(3, size=(30, 6)).tolist():
        chain = Lattice(range(6), range(1, 7), labels, np.zeros(6))
        by_graph = compose_with_epsilon_backoff(chain, original, WORDS, ()).attributes["lm"]
        for lm in (mapped, unzipped):
            score = compose(chain, lm, WORDS).attributes["lm"].sum()
            assert score == pytest.approx(sentence_score(table, labels), abs=1e-4)
            graph = compose_with_epsilon_backoff(chain, lm, WORDS, ())
            np.testing.assert_array_equal(graph.attributes["lm"], by_graph)


def test_threads_that_share_a_compiled_model_search_as_one_does_without_it(tmp_path):
    rng, names = np.random.default_rng(0), ["pause", *map(str, range(400))]
    spellings = [[], *([tuple(way)] for way in rng.integers(1, 8, (400, 3)).tolist())]
    lm = estimate_ngram(rng.choice(names[1:], (2000, 6)).tolist(), 3)
    write_compiled_ngram(tmp_path / "lm", lm)
    spaces = [SegmentSpace(rng.normal(size=(30, 4, 8))) for _ in range(8)]
    alone = LexiconTree(spellings, names, lm, {0: 0})
    shared = LexiconTree(spellings, names, read_arpa(tmp_path / "lm"), {0: 0})
    shared, beams = pickle.loads(pickle.dumps(shared)), settings(beam=20, lattice_beam=4)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda space: search_words(space, shared, beams), spaces))
    for space, lattice in zip(spaces, found, strict=True):
        np.testing.assert_array_equal(lattice.label, search_words(space, alone, beams).label)


def test_version_1_opens():
    """It was compiled from MODEL in test_arpa.py."""
    scores = read_arpa(STORED).log_probs(["a", "a", "1.5"]) / LOG_10
    assert scores == pytest.approx([-0.75, -0.125, -0.5, -1.5])


def test_a_later_version_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(compiled_ngram, "VERSION", 2)
        write_compiled_ngram(tmp_path / "lm", read_arpa(STORED))
    with pytest.raises(CascadeError, match="format version 2"):
        read_arpa(tmp_path / "lm")


def test_every_cut_and_every_changed_byte_is_refused(tmp_path):
    whole, path = STORED.read_bytes(), tmp_path / "lm"
    for place in range(len(whole)):
        changed = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
        for content in (whole[:place], changed, whole + b"\0"):
            path.write_bytes(content)
            cause = "truncated or corrupt" if place >= len(compiled_ngram.MAGIC) else ""
            with pytest.raises(CascadeError, match=f"lm: .*{cause}"):
                read_arpa(path)


@pytest.mark.parametrize("write", [write_compiled_ngram, write_ngram_archive])
@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("first_child", 2, 2**30),
        ("first_child", 3, 1),
        ("word", -1, 5),
        ("word", 2, 0),
        ("word", 7, -1),
        ("log_prob", 9, np.nan),
        ("backoff", 3, np.inf),
        ("suffix", 8, 8),
        ("suffix", 8, -1),
        ("unlisted", 0, 10**6),
    ],
)
def test_an_unsound_trie_is_refused_though_its_checksum_holds(tmp_path, write, name, place, value):
    lm, _ = random_model(np.random.default_rng(0), 3)
    getattr(lm._arrays, name)[place] = value
    if write is write_ngram_archive and name in ("suffix", "unlisted"):
        write(tmp_path / "lm", lm)  # an archive holds neither
        assert read_arpa(tmp_path / "lm")._arrays.is_sound(len(WORDS))
        return
    write(tmp_path / "lm", lm)
    with pytest.raises(CascadeError, match="corrupt"):
        read_arpa(tmp_path / "lm")


def test_a_large_file_is_checked_once_and_again_when_it_changes(checks, path):
    read_arpa(path)
    assert not checks  # it was written here
    copy = path.with_name("copy")
    copy.write_bytes(path.read_bytes())
    read_arpa(copy), read_arpa(copy)
    assert len(checks) == 1
    before = copy.stat()
    while copy.stat().st_ctime_ns == before.st_ctime_ns:  # the clock of files ticks slowly
        with copy.open("r+b") as file:
            file.seek(-200, os.SEEK_END)
            file.write(b"\xff" * 4)
    os.utime(copy, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(CascadeError, match="truncated or corrupt"):
        read_arpa(copy)


def test_without_a_cache_every_opening_checks(checks, path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(path))  # a file, so no folder can be made in it
    read_arpa(path), read_arpa(path)
    assert len(checks) == 2


def test_another_process_gets_the_model_by_its_path(path):
    lm = read_arpa(path)._renamed({"a": "A"})
    sent = pickle.dumps(lm)
    assert len(sent) < len(str(path)) + 250 < path.stat().st_size
    np.testing.assert_array_equal(pickle.loads(sent).log_probs("Abc"), lm.log_probs("Abc"))
    write_compiled_ngram(path, estimate_ngram(["abc"], 2))
    assert np.isfinite(lm.log_probs("Abc")).all()  # the old file lives on for those who have it
    with pytest.raises(CascadeError, match="replaced while in use"):
        pickle.loads(sent)
