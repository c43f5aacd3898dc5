import json
import subprocess
import sys
from contextlib import chdir

import numpy as np
import pytest

from cascade.data.acoustics import extract
from cascade.data.audio import read_audio
from cascade.data.config import AcousticsConfig, DataConfig, LabelConfig
from cascade.data.corpus import Corpus
from cascade.data.ingest import ingest
from cascade.data.splits import hold_out
from cascade.errors import CascadeError
from cascade.parallel import Executor


def test_a_kaldi_directory_becomes_a_corpus(kaldi, write, ingested):
    train = kaldi()
    write("train/text", "x-1 two\twords\nx-2\n")
    corpus = ingested(train, dev=kaldi("dev", ["z-1"]), jobs=2)
    assert corpus.splits == ("train", "dev")
    assert corpus.named("x-1") == [(0, 20, "sil"), (20, 50, "a"), (50, 80, "b"), (80, 100, "sil")]
    assert corpus.reference("x-1") == ["a", "b"]
    assert [corpus.words(key) for key in ("x-1", "x-2", "y-1")] == [["two", "words"], [], None]
    assert (corpus.speaker("y-2"), corpus.num_frames("y-2")) == ("y", 100)
    assert corpus.acoustics.sample_rate == 8000
    audio = read_audio(train / "y-2.wav")
    halved = extract(*audio, corpus.acoustics).astype(np.float16)
    assert np.array_equal(corpus.features("y-2"), halved)
    in_dev = read_audio(train.with_name("dev") / "z-1.wav")
    assert np.array_equal(corpus.features("z-1"), extract(*in_dev, corpus.acoustics))
    assert np.array_equal(corpus.audio("y-2")[0], audio[0])
    assert set(corpus.files) == {*train.iterdir(), *(train.parent / "dev").iterdir()}
    (train / "y-2.wav").unlink()
    assert corpus.audio("y-2") is None


def test_without_dev_whole_speakers_are_held_out(kaldi, ingested):
    corpus = ingested(kaldi())
    train, dev = ({corpus.speaker(key) for key in corpus.ids(split)} for split in corpus.splits)
    assert len(train) == len(dev) == 1 and train != dev


def test_the_held_out_share_and_seed_are_followed():
    one = {str(n): "only" for n in range(50)}
    assert len(hold_out(one, 0.2, 0)) == 10
    assert hold_out(one, 0.2, 0) == hold_out(one, 0.2, 0) != hold_out(one, 0.2, 1)
    assert len(hold_out(one, 0.999, 0)) == 49
    with pytest.raises(CascadeError, match="add more data"):
        hold_out({"u": "s"}, 0.1, 0)


def test_an_unseen_label_stays_in_the_reference(kaldi, write, ingested, caplog):
    test = kaldi("test", ["t-1"])
    write("test/phones.ctm", "t-1 1 0 0.3 a\nt-1 1 0.3 0.3 new\nt-1 1 0.6 0.4 sp\n")
    corpus = ingested(kaldi(), test=test)
    assert corpus.labels.names == ("a", "b", "sil")
    assert corpus.reference("t-1") == ["a", "new"]
    assert corpus.named("t-1") == [(0, 30, "a"), (30, 60, "sil"), (60, 100, "sil")]
    assert "training lacks" in caplog.text


def test_one_bad_utterance_is_skipped_and_many_stop_the_run(kaldi, write, ingested, caplog):
    train = kaldi()
    write("train/x-2.wav", "not audio")
    assert list(ingested(train).skipped) == ["x-2"]
    assert "wav.scp:2: x-2" in caplog.text and "skipped 1 of the 4" in caplog.text
    with pytest.raises(CascadeError, match="max_bad_share=0;"):
        ingested(train, max_bad_share=0)
    (train / "y-1.wav").unlink()
    with pytest.raises(CascadeError, match="2 of the 4 train utterances"):
        ingested(train)
    assert len(ingested(train, max_bad_share=0.5).skipped) == 2


def test_splits_may_share_ids_or_be_the_same_data(kaldi, ingested):
    dev = kaldi("dev", ["x-1"])
    corpus = ingested(kaldi(), dev=dev, test=kaldi("train"))
    assert corpus.ids("dev") == ["dev-x-1"] and corpus.ids("test") == corpus.ids("train")
    assert not np.array_equal(corpus.features("x-1"), corpus.features("dev-x-1"))


def test_data_with_no_alignments_names_the_setting(kaldi, ingested):
    with pytest.raises(CascadeError, match=r"set data\.alignments"):
        ingested(kaldi(ctm=False))


def test_a_later_format_is_refused(kaldi, ingested):
    index = ingested(kaldi()).folder / "corpus.json"
    index.write_text(json.dumps(json.loads(index.read_text()) | {"version": 99}))
    with pytest.raises(CascadeError, match="upgrade"):
        Corpus(index.parent)


def test_reading_and_validating_need_no_torch():
    code = "import sys, cascade.data.corpus, cascade.data.validation; exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_skipped_utterance_keeps_its_reference(kaldi, write, ingested):
    test = kaldi("test", ["t-1", "t-2", "t-3"])
    write("test/t-2.wav", "not audio")
    rows = (test / "phones.ctm").read_text().splitlines(keepends=True)
    write("test/phones.ctm", "".join(row for row in rows if not row.startswith("t-3")))
    corpus = ingested(kaldi(), test=test, max_bad_share=0.7)
    assert corpus.skipped_references("test") == {"t-2": ["a", "b"], "t-3": None}
    expected = {
        "utterances": 3,
        "skipped": ["t-2", "t-3"],
        "without_reference": 1,
        "also_in_train": 0,
    }
    assert corpus.summary()["test"] == expected


def test_a_training_utterance_is_found_in_test_under_any_name(kaldi, ingested):
    train, test = kaldi(), kaldi("test", ["t-1", "t-2"])
    (test / "t-2.wav").write_bytes((train / "y-1.wav").read_bytes())
    summary = ingested(train, dev=kaldi("dev", ["z-1"]), test=test).summary()
    assert (summary["dev"]["also_in_train"], summary["test"]["also_in_train"]) == (0, 1)


def test_the_labels_come_from_train_and_the_lexicon_alone(kaldi, write, ingested):
    train, test = kaldi(ids=["x-1", "y-1"], ctm=False), kaldi("test", ["t-1"], ctm=False)
    write("train/text", "x-1 a b\ny-1 b\n")
    lexicon = write("lexicon", "a A\nb B\nc C\nd D\n")
    for said in ("a", "c"):
        write("test/text", f"t-1 {said}\n")
        assert ingested(train, test=test, lexicon=lexicon).labels.names == (*"ABCD", "sil")
        corpus = ingested(train, dev=train, test=test, transcripts="phones")
        assert corpus.labels.names == ("a", "b", "sil") and corpus.reference("t-1") == [said]


def test_workers_in_another_folder_read_the_same_audio(write, tmp_path, monkeypatch):
    class Elsewhere(Executor):
        def map(self, work, items):
            items = list(items)
            with chdir(tmp_path / "worker"):
                return iter(list(map(work, items)))

    for name in ("client/d/u", "client/d/v", "worker/d/u"):
        write(f"{name}.wav", 1), write(f"{name}.lab", "0.0 1.0 a\n")
    monkeypatch.chdir(tmp_path / "client")
    for name, executor in (("here", Executor()), ("there", Elsewhere())):
        configs = DataConfig(train="d"), AcousticsConfig(), LabelConfig()
        ingest(name, *configs, seed=0, executor=executor)
    assert np.array_equal(Corpus("here").features("u"), Corpus("there").features("u"))
