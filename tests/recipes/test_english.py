"""The recipe `english`, on a few files of noise that are laid out as its two corpora are."""

import numpy as np
import pytest
import soundfile
from cascade.recipes.english.prepare import English

from cascade import CascadeError, Model, read_arpa
from cascade.formats.transcripts import read_transcripts
from cascade.model.loading import load_cascade
from tests.experiments import cascade, write_config
from tests.recipes.test_librispeech import part_files, write_files

WORDS = ["go", "on", "no", "so", "oh"]
SENTENCES = [f"{first} {second}" for first in WORDS for second in WORDS]
SIZES = {"dev_clips": 3, "test_clips": 5}


@pytest.fixture
def corpus(tmp_path):
    """LibriSpeech says GO ON. Every other sentence of Common Voice is read twice."""
    root, noise = tmp_path / "corpora", np.random.default_rng(0)
    write_files(root, part_files("train-clean-5") | part_files("dev-clean"))
    (root / "asr/cv-valid-dev").mkdir(parents=True)
    rows = ["filename,text,up_votes"]
    for number, text in enumerate([*SENTENCES, *(f"'{text}'" for text in SENTENCES[::2])]):
        name = f"cv-valid-dev/sample-{number:06}.mp3"
        soundfile.write(root / "asr" / name, noise.uniform(-0.1, 0.1, 14400), 48000)
        rows.append(f"{name},{text},1")
    (root / "asr/cv-valid-dev.csv").write_text("\n".join(rows))
    return root


def prepare(corpus, folder, **sizes):
    English(English.Options(**SIZES | sizes)).prepare(corpus, folder)
    return {name: read_transcripts(folder / name / "text") for name in ("train", "dev", "test")}


def sentences(transcripts):
    return {" ".join(words) for key, words in transcripts.items() if key.startswith("cv-")}


def test_no_sentence_is_in_two_splits_and_no_clip_is_lost(corpus, tmp_path):
    splits = prepare(corpus, tmp_path / "data")
    train, dev, test = map(sentences, splits.values())
    assert sorted([*train, *dev, *test]) == sorted(map(str.upper, SENTENCES))
    clips = [sum(key.startswith("cv-") for key in split) for split in splits.values()]
    assert sum(clips) == 38 and clips[1] in (3, 4) and clips[2] in (5, 6)
    assert "19-198-0000" in splits["train"] and "100-7-0000" in splits["dev"]
    assert (tmp_path / "data/training_text.txt").read_text().splitlines() == sorted(train)


def test_a_sentence_of_librispeech_is_never_held_out(corpus, tmp_path):
    assert sentences(prepare(corpus, tmp_path / "data", test_clips=99)["train"]) == {"GO ON"}


def test_the_splits_do_not_depend_on_the_order_of_rows(corpus, tmp_path):
    before, table = prepare(corpus, tmp_path / "before"), corpus / "asr/cv-valid-dev.csv"
    header, *rows = table.read_text().splitlines()
    table.write_text("\r\n".join([header, *reversed(rows)]), "utf-16")
    assert prepare(corpus, tmp_path / "after") == before


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("path,sentence\na.mp3,go\n", "no header"),
        ("filename,text\na.mp3,\n", "csv:2: the row"),
        ("filename,text\na.mp3,go\na.mp3,no\n", "csv:3: a.mp3 has a row"),
        ("filename,text\na.mp3,go\n", "no clip is left"),
    ],
)
def test_a_bad_table_is_refused(corpus, tmp_path, table, cause):
    (corpus / "asr/cv-valid-dev.csv").write_text(table)
    with pytest.raises(CascadeError, match=cause):
        prepare(corpus, tmp_path / "data")


def test_nothing_is_downloaded(tmp_path):
    with pytest.raises(CascadeError, match="downloads nothing"):
        cascade("run", "english", "--exp", tmp_path / "exp")


def test_a_run_learns_from_the_training_sentences_and_from_no_held_out_one(corpus, tmp_path):
    splits = prepare(corpus, tmp_path / "data")
    train, held_out = sentences(splits["train"]), sentences(splits["dev"] | splits["test"])
    (tmp_path / "text").write_text("".join(f"{text}\n" for text in ["NO NO NO", *held_out]))
    (tmp_path / "lexicon").write_text("go G OW\non AA N\nno N OW\nso S OW\noh OW\n")
    small = {"planes": 2, "width": 8, "blocks": 1, "bottleneck": 4, "epochs": 1, "chunk": 20}
    quick = {"tune": False, "descend": False, "prune": {"strength": 0.5}}
    settings = {
        "extends": "english",
        "recipe_options": SIZES,
        "data": {"lexicon": str(tmp_path / "lexicon")},
        "flat_start": {"hmm": {"densities": 1, "passes": 1}},
        "network": small | {"start_from": None},
        "levels": {"level1": quick},
        "words": {
            "lm": {"text": str(tmp_path / "text")},
            "neural_lm": {"width": 4, "embedding": 4, "epochs": 1, "min_count": 1},
            "levels": {"words1": quick, "words2": quick},
        },
    }
    config, exp = write_config(tmp_path / "small.yaml", settings), tmp_path / "exp"
    cascade("run", config, "--corpus", corpus, "--exp", exp, "--nj", 1)

    assert [path.name for path in exp.glob("model/*.arpa")] == ["words.arpa"]
    lm = read_arpa(exp / "model/words.arpa")
    trigrams = np.array(lm.vocabulary)[list(lm.ngrams())[2].words]
    openings = {" ".join(words[1:]).upper() for words in trigrams if words[0] == "<s>"}
    assert openings == train | {"NO NO"}
    model = load_cascade(exp)
    counts = model.encoders["neural_lm"]._words._counts
    assert 2 * len(train) - 2 <= sum(counts.values()) <= 2 * len(train) + 3
    assert (model.front_end.config.sample_rate, model.spelling.numbers) == (16000, "english")
    assert set(Model(exp).labels) == {"<sil>", *WORDS}
