"""Words and SCARF from end to end, on synthetic speech."""

import json
import shutil

import pytest
import torch
from cascade.recipes.demo.language import lexicon

from cascade import CascadeError, Model, estimate_ngram, view_experiment, write_arpa
from cascade.formats.detectors import Detection, format_dictionary, format_stream, read_stream
from cascade.formats.lexicon import format_lexicon
from cascade.formats.transcripts import read_transcripts
from cascade.model.loading import load_cascade
from cascade.model.storage import save_cascade
from tests.experiments import cascade, results, write_config

ENTRIES = {word: [phones] for word, phones in lexicon().items()}
SCARF = ["previous", "lm", "unknown", "bias", "levenshtein", "expectation", "existence", "baseline"]
QUICK = {"tune": False, "prune": {"strength": 0}}
LEARNING = QUICK | {"criterion": "marginal", "epochs": 2, "step": 0.3, "scale": 0.3}


def decode(*arguments):
    lines = cascade("decode", *arguments, "--nj", 1).splitlines()
    return {key: words for key, *words in map(str.split, lines)}


def hypotheses(exp, system):
    return read_transcripts(exp / f"decode/{system}/dev/hyp.trn")


@pytest.fixture(scope="module")
def spoken(with_hmm, tmp_path_factory):
    """An experiment whose lexicon lacks the commonest word of dev."""
    root = tmp_path_factory.mktemp("words")
    exp = shutil.copytree(with_hmm[1], root / "exp")
    said = [word for words in read_transcripts(exp / "data/dev/text").values() for word in words]
    unseen = max(sorted({word for word in said if len(word) > 3}), key=said.count)
    (root / "lexicon").write_text(format_lexicon({w: p for w, p in ENTRIES.items() if w != unseen}))
    settings = {
        "extends": str(with_hmm[0]),
        "words": {
            "lexicon": str(root / "lexicon"),
            "lm_weight": 2,
            "lattice_beam": 30,
            "levels": {"scarf": LEARNING | {"features": SCARF}},
        },
    }
    output = cascade("run", write_config(root / "words.yaml", settings), "--exp", exp, "--nj", 1)
    return root, exp, unseen, output


def test_a_run_reports_words_and_its_model_decodes_them_alike(spoken):
    _, exp, _, output = spoken
    systems = results(exp)["systems"]
    assert "scarf   words   dev" in output
    assert systems["words"]["dev"]["oracle_error_rate"] < systems["words"]["dev"]["error_rate"] < 60
    assert systems["scarf"]["curve"][2]["loss"] < systems["scarf"]["curve"][1]["loss"]
    assert read_transcripts(exp / "decode/scarf/dev/ref.trn") == read_transcripts(
        exp / "data/dev/text"
    )
    assert decode(exp, exp / "data/dev") == hypotheses(exp, "scarf")
    assert decode(exp, exp / "data/dev", "--phones") == hypotheses(exp, "level1")


def test_lattices_that_lack_their_transcript_are_counted(spoken):
    _, exp, _, _ = spoken
    oracle = cascade(
        "lattice", "oracle", exp / "lattices/words/train.lat", exp / "data/train/text", "--json"
    )
    lacking = sum(each["errors"] > 0 for each in json.loads(oracle)["utterances"].values())
    assert 0 < lacking == results(exp)["systems"]["scarf"]["lattices_without_transcript"]


def test_a_word_never_seen_in_training_is_recognised_once_the_files_are_swapped(spoken, tmp_path):
    _, exp, unseen, _ = spoken
    (tmp_path / "lexicon").write_text(format_lexicon(ENTRIES))
    write_arpa(tmp_path / "lm", estimate_ngram([list(ENTRIES)], 1))
    swaps = {"lexicon": tmp_path / "lexicon", "lm": tmp_path / "lm"}
    after = decode(exp, exp / "data/dev", *(f"--{key}={path}" for key, path in swaps.items()))
    truth = read_transcripts(exp / "data/dev/text")
    right = [key for key, words in truth.items() if unseen in words and unseen in after[key]]
    assert right
    assert unseen not in hypotheses(exp, "scarf")[right[0]]
    audio = read_transcripts(exp / "data/dev/wav.scp")[right[0]][0]
    assert Model(exp, **swaps).decode(audio).tokens == after[right[0]]


def test_a_swapped_language_model_decides_what_can_be_said(spoken, tmp_path, caplog):
    _, exp, _, _ = spoken
    before = {word for words in hypotheses(exp, "scarf").values() for word in words}
    allowed = sorted(before)[::2]
    write_arpa(tmp_path / "lm", estimate_ngram([allowed], 2))
    after = decode(exp, exp / "data/dev", "--lm", tmp_path / "lm")
    assert set() < {word for words in after.values() for word in words} <= set(allowed)
    assert "cannot be recognised" in caplog.text


def test_pages_and_reports_keep_words_and_phones_apart(spoken, tmp_path):
    _, exp, _, _ = spoken
    for shown, other in (("scarf", "level1"), ("level1", "scarf")):
        view_experiment(exp, system=shown).save(tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text()
        assert f'"{shown}"' in page and f'"{other}"' not in page
    cascade("report", exp, "-o", tmp_path / "report", "--worst", 0)
    assert "| scarf | words | dev |" in (tmp_path / "report/report.md").read_text()


@pytest.fixture(scope="module")
def rescored(spoken):
    """Another system's files: our lattices as SLF, its worst paths as a baseline, two streams."""
    root, first, _, _ = spoken
    exp = shutil.copytree(first, root / "rescored")
    for split in ("train", "dev", "test"):
        data, lattices = exp / "data" / split, exp / f"lattices/words/{split}.lat"
        cascade("decode", first, data, "--phones", "--format=stream", "-o", root / "streams")
        cascade("lattice", "convert", lattices, root / f"{split}.slf")
        worst = cascade("lattice", "best", lattices, "--acoustic-scale=-1", "--ctm")
        words = {key: [] for key in read_transcripts(data / "text")}
        for key, _, start, length, word in map(str.split, worst.splitlines()):
            words[key].append(Detection(word, int(100 * (float(start) + float(length) / 2) - 0.1)))
        for key, detections in words.items():
            (root / f"streams/{key}.best").write_text(format_stream("baseline", detections))
            phones = read_stream(root / f"streams/{key}.stream")[1]
            vowels = [each for each in phones if each.unit[0] in "aeiou"]
            (root / f"streams/{key}.vowels").write_text(format_stream("vowels", vowels))
    vowels = {w: [[p for p in ways[0] if p[0] in "aeiou"]] for w, ways in ENTRIES.items()}
    (root / "vowels").write_text(format_dictionary("vowels", vowels))
    features = [*SCARF, {"kind": "levenshtein", "stream": "vowels"}]
    words = {
        "lattices": [str(root / f"{split}.slf") for split in ("train", "dev", "test")],
        "streams": str(root / "streams"),
        "dictionaries": str(root / "vowels"),
        "acoustic_scale": 0,
        "levels": {"scarf": {"features": features}},
    }
    config = write_config(root / "rescore.yaml", {"extends": "words.yaml", "words": words})
    cascade("run", config, "--exp", exp, "--nj", 1)
    return exp, [exp / "data/dev", "--rescore", root / "dev.slf", "--streams", root / "streams"]


def test_scarf_learns_from_streams_to_beat_a_poor_baseline_on_imported_lattices(rescored):
    exp, inputs = rescored
    systems = results(exp)["systems"]
    assert systems["scarf"]["dev"]["errors"] < 0.7 * systems["words"]["dev"]["errors"]
    assert decode(exp, *inputs) == hypotheses(exp, "scarf")


def test_a_high_baseline_weight_gives_back_the_baseline(rescored, tmp_path):
    exp, inputs = rescored
    model = load_cascade(exp)
    with torch.no_grad():
        model.levels["scarf"].families[SCARF.index("baseline")].weight.fill_(1e4)
    save_cascade(model, tmp_path / "model")
    assert decode(tmp_path, *inputs) == hypotheses(exp, "words") != hypotheses(exp, "scarf")


def test_a_streams_dictionary_can_be_swapped(rescored, tmp_path):
    exp, inputs = rescored
    (tmp_path / "vowels").write_text(format_dictionary("vowels", {w: [["new"]] for w in ENTRIES}))
    swapped = cascade("decode", exp, *inputs, "--format=json", "--dictionary", tmp_path / "vowels")
    assert swapped != cascade("decode", exp, *inputs, "--format=json")


def test_decoding_names_the_input_that_a_model_needs(rescored, finished):
    exp, inputs = rescored
    with pytest.raises(CascadeError, match="--rescore"):
        decode(exp, inputs[0])
    with pytest.raises(CascadeError, match="the stream 'baseline' is missing"):
        decode(exp, *inputs[:3])
    with pytest.raises(CascadeError, match="decodes phones"):
        decode(finished[1], *inputs)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("levels.level2.features=[levenshtein]", "move it to words.levels"),
        ("words.levels.w.features=[posterior]", "words.levels.w: .*scores phones"),
        ("words.levels.w.features=[{kind: existence, stream: fones}]", "did you mean 'phones'"),
        ("words.levels.w.features=[full_lm]", "lm.folds=1"),
        ("words.levels.level1.features=[lm]", "two systems are called 'level1'"),
        ("words.streams=absent", "absent: there is no such file"),
        ("levels.level1.classify=true", "must stand alone"),
    ],
)
def test_a_bad_setting_is_refused_before_any_work(setting, message, tmp_path):
    with pytest.raises(CascadeError, match=message):
        cascade("run", "--set", setting, "--exp", tmp_path / "exp")
