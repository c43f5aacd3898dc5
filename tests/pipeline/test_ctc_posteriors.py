"""Experiments on synthetic CTC posteriors: a spike for each unit, and blanks elsewhere."""

import json

import numpy as np
import pytest

from cascade import CascadeError
from cascade.data.corpus import Corpus
from tests.experiments import NETWORK, TINY, cascade, results, write_config

WORDS = ["all", "spa", "a", "lap", "pass"]
PIECES = dict(zip(WORDS, ["▁a l l", "▁ sp a", "▁a", "▁la p", "▁ p a s s"], strict=True))
PIECE_UNITS = ["<unk>", "▁a", "▁", "sp", "▁la", "a", "l", "p", "s", "▁unsaid"]
LETTERS = {word: " ".join(word.upper()) + " |" for word in WORDS}
PHONES = {name: name for name in ("p0", "p1", "p2")}
QUICK = {"level1": {"prune": {"strength": 1}}, "level2": None}


def corpus_of(folder, columns, blank, spellings, shift, aligned=False):
    """Write posteriors and data directories, and return the settings `data`."""
    random, matrices = np.random.default_rng(0), {}
    for split, count in ("train", 8), ("dev", 3), ("test", 3):
        (folder / split).mkdir()
        text = ctm = ""
        for key in (f"{split}{number}" for number in range(count)):
            words = random.choice(list(spellings), 6).tolist()
            units = " ".join(map(spellings.get, words)).split()
            spikes = [row for unit in units for row in (blank, columns.index(unit), blank)]
            best = [blank] * 30 + spikes + [blank] * 5
            matrices[key] = 9 * np.eye(len(columns))[best]
            matrices[key] += random.standard_normal(matrices[key].shape)
            text += f"{key} {' '.join(words)}\n"
            bounds = shift * np.array([0, *range(30, 31 + len(spikes), 3), len(best)])
            for start, end, unit in zip(bounds, bounds[1:], ["sil", *units, "sil"], strict=False):
                ctm += f"{key} 1 {start:.2f} {end - start:.2f} {unit}\n"
        (folder / split / "text").write_text(text)
        if aligned:
            (folder / split / "phones.ctm").write_text(ctm)
    np.savez(folder / "post.npz", **matrices)
    data = {split: str(folder / split) for split in ("train", "dev", "test")}
    return data | {"posteriors": str(folder / "post.npz"), "posterior_frame_shift": shift}


def run(folder, data, *arguments, **settings):
    config = write_config(folder / "mine.yaml", {"data": data, **settings})
    cascade("run", config, "--exp", folder / "exp", "--nj", 1, *arguments)
    return folder / "exp"


def error_rates(exp):
    return {name: each["test"]["error_rate"] for name, each in results(exp)["systems"].items()}


def test_the_default_levels_and_baselines_are_no_worse_than_greedy_decoding(tmp_path):
    columns = ["<eps>", "sil", *PHONES]
    data = corpus_of(tmp_path, columns, 0, PHONES, 0.02, aligned=True)
    table = "".join(f"{name} {number}\n" for number, name in enumerate([*columns, "#0", "#1"]))
    (tmp_path / "tokens.txt").write_text(table)
    data["posterior_labels"] = str(tmp_path / "tokens.txt")
    small = {"biphone_network": NETWORK | {"epochs": 1}, "segment_network": TINY["segment_network"]}
    levels = {name: {"prune": {"density": 8}} for name in ("level1", "level2", "level3")}
    exp = run(tmp_path, data, levels=levels, **small)
    assert error_rates(exp) == dict.fromkeys(["hybrid", "matched", *levels], 0)


def test_transcripts_of_phones_are_aligned_by_ctc_at_40_ms(tmp_path):
    data = corpus_of(tmp_path, [*PHONES, "<blk>"], 3, PHONES, 0.04)
    data["posterior_labels"] = list(PHONES)  # the blank is last, and unlisted
    corpus = Corpus(run(tmp_path, data, "--stop-stage", 2, extends="ctc") / "features")
    assert corpus.transcripts == "phones" and corpus.posterior_blank == 3
    for key in corpus.every_id():
        assert corpus.reference(key) == corpus.words(key)
        assert corpus.segments(key)[:, 1].tolist() == [*range(30, 49, 3), 53]


@pytest.mark.parametrize("units", ["letters", "pieces"])
def test_words_are_spelt_in_the_model_s_units_without_a_lexicon(tmp_path, units):
    if units == "letters":
        columns, path = ["<pad>", "<s>", "|", *"ALPS"], tmp_path / "vocab.json"
        data = corpus_of(tmp_path, columns, 0, LETTERS, 0.02)
        path.write_text(json.dumps({name: number for number, name in enumerate(columns)}))
    else:
        data, path = corpus_of(tmp_path, [*PIECE_UNITS, ""], 10, PIECES, 0.04), tmp_path / "t.vocab"
        path.write_text("".join(f"{name}\t-{n}\n" for n, name in enumerate(PIECE_UNITS)), "utf-8")
    data["posterior_labels"] = str(path)
    exp = run(tmp_path, data, extends="ctc_words", levels=QUICK, matched=units == "letters")
    assert set(error_rates(exp).values()) == {0} and "words1" in error_rates(exp)
    corpus, spellings = Corpus(exp / "features"), LETTERS if units == "letters" else PIECES
    for key in corpus.ids("test"):
        assert corpus.reference(key) == " ".join(map(spellings.get, corpus.words(key))).split()
    said = (tmp_path / "test/text").read_text()
    assert said in cascade("decode", exp, tmp_path / "post.npz")

    # A word that training never saw is spelt in the same units.
    (tmp_path / "new").mkdir()
    np.save(tmp_path / "new/one.npy", corpus.features("test0"))
    (tmp_path / "new/feats.scp").write_text(f"one {tmp_path}/new/one.npy\n")
    (tmp_path / "new/text").write_text(f"one {' '.join(corpus.words('test0'))} alps\n")
    cascade("align", exp, tmp_path / "new", "-o", tmp_path / "aligned")
    lines = [line.split() for line in (tmp_path / "aligned/phones.ctm").read_text().splitlines()]
    lines, known = [line for line in lines if line[4] != "sil"], len(corpus.reference("test0"))
    assert [line[4] for line in lines[:known]] == corpus.reference("test0")
    assert "".join(line[4] for line in lines[known:]).lower().strip("▁|") == "alps"
    assert float(lines[0][5]) > 0.8 and float(lines[-2][5]) < 0.1  # that word was not said


def test_a_blank_with_an_unusual_name_is_reported_and_can_be_named(tmp_path):
    columns = ["nothing", "sil", *PHONES]
    data = corpus_of(tmp_path, columns, 0, PHONES, 0.02, True) | {"posterior_labels": columns}
    exp = run(tmp_path, data, "--stop-stage", 3)
    assert "set data.posterior_blank=0" in (exp / "log/3.network.log").read_text()
    exp = run(tmp_path, data | {"posterior_blank": "nothing"}, "--stop-stage", 2)
    assert Corpus(exp / "features").posterior_blank == 0
    with pytest.raises(CascadeError, match="no such column"):
        run(tmp_path, data | {"posterior_blank": 5})
    with pytest.raises(CascadeError, match="names 4 columns"):
        run(tmp_path, data | {"posterior_labels": columns[:-1]})
