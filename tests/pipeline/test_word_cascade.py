"""The word cascade over the whole first-pass space, from end to end, on synthetic speech."""

import json
import shutil

import pytest
from cascade.recipes.demo.language import lexicon

from cascade import CascadeError, LatticeArchive, Model, estimate_ngram, read_arpa, write_arpa
from cascade.formats.ctm import read_ctm
from cascade.formats.lexicon import format_lexicon, read_lexicon
from cascade.formats.transcripts import read_transcripts
from cascade.pipeline.loading import load_experiment
from cascade.pipeline.plan import plan_experiment
from tests.experiments import cascade, results, stages_run, write_config

ENTRIES = {word: [phones] for word, phones in lexicon().items()}
QUICK = {"epochs": 0, "tune": False, "prune": {"strength": 0}}
LM = {"kind": "lm", "weight": 2}
LEVELS = {
    "learned": {
        "features": ["previous", LM],
        "phone_features": ["junction", {"kind": "length", "prior": 1}],
        "epochs": 1,
        "cost": "tokens",
        "margin": 10,
        "descend": True,
        "prune": {"density": 15},
    },
    "longer": QUICK | {"features": ["acoustic", LM], "lm": {"order": 3}},
    "neural": QUICK | {"features": ["previous", {"kind": "neural_lm", "weight": 0.5}]},
}


def decode(*arguments):
    lines = cascade("decode", *arguments, "--nj", 1).splitlines()
    return {key: words for key, *words in map(str.split, lines)}


@pytest.fixture(scope="module")
def spoken(with_hmm, tmp_path_factory):
    """Its text is in capitals, and has a word that the lexicon lacks."""
    root = tmp_path_factory.mktemp("word_cascade")
    exp = shutil.copytree(with_hmm[1], root / "exp")
    text = list(read_transcripts(exp / "data/train/text").values())
    lacking = max(sorted({word for words in text for word in words}), key=len)
    (root / "text").write_text("".join(" ".join(words).upper() + ".\n" for words in text))
    (root / "lexicon").write_text(
        format_lexicon({w: p for w, p in ENTRIES.items() if w != lacking})
    )
    words = {
        "search": "first_pass",
        "features": [{"kind": "hmm", "weight": 0.2}, {"kind": "segment_prior", "weight": 0.3}],
        "lexicon": str(root / "lexicon"),
        "lm": {"text": str(root / "text"), "folds": 2},
        "neural_lm": {"width": 8, "embedding": 8, "epochs": 1, "min_count": 1},
        **{"lm_weight": 2, "beam": 40, "word_beam": 25, "lattice_beam": 20},
        "levels": LEVELS,
    }
    settings = {"extends": str(with_hmm[0]), "matched": True, "words": words}
    config = write_config(root / "words.yaml", settings)
    return config, exp, lacking, cascade("run", config, "--exp", exp, "--nj", 1)


def test_a_run_reports_every_system_and_its_model_decodes_as_it_did(spoken):
    _, exp, _, output = spoken
    found = results(exp)
    systems = {name: system["dev"] for name, system in found["systems"].items()}
    assert (found["final"], found["final_phones"]) == ("neural", "level1")
    assert all(f"\n{name} " in output for name in ("matched", "matched_words", *LEVELS))
    assert systems["words"]["oracle_error_rate"] < systems["words"]["error_rate"] < 50
    assert systems["matched_words"]["error_rate"] < 50 and systems["matched"]["error_rate"] < 50
    assert found["systems"]["learned"]["curve"][1]["loss"] > 0
    for system, options in {"neural": [], "level1": ["--phones"]}.items():
        wanted = read_transcripts(exp / f"decode/{system}/dev/hyp.trn")
        assert decode(exp, exp / "data/dev", *options) == wanted
    for name in ("matched", "matched_words"):
        sides = (exp / f"decode/{name}/dev/{side}.trn" for side in ("ref", "hyp"))
        assert json.loads(cascade("score", *sides, "--json"))["errors"] == systems[name]["errors"]


def test_the_texts_words_are_spelt_as_the_lexicon_does_or_guessed(spoken):
    _, exp, lacking, _ = spoken
    assert list(read_lexicon(exp / "lattices/words/guesses.dict")) == [lacking]
    assert {lacking, *ENTRIES} == set(read_arpa(exp / "model/words.arpa").vocabulary[2:])
    assert read_arpa(exp / "model/longer.arpa").order == 3


def test_words_come_with_their_phones_and_confidences(spoken, tmp_path):
    _, exp, _, _ = spoken
    key, (audio,) = next(iter(read_transcripts(exp / "data/dev/wav.scp").items()))
    found = Model(exp).decode(audio)
    spellings = read_lexicon(exp / "model/words.lexicon")
    for start, end, word in (each for each in found.segments if each.label != "<sil>"):
        inside = [phone for phone in found.phones if start <= phone.start < end]
        assert tuple(phone.label for phone in inside) in spellings[word]
        assert (inside[0].start, inside[-1].end) == (start, end)
    stored = [r for r in read_ctm(exp / "decode/neural/dev/hyp.ctm") if r.utterance == key]
    wanted = [row.confidence for row in stored if row.token != "<sil>"]
    assert len(wanted) == len(found.tokens) > 0
    assert found.confidences == pytest.approx(wanted, abs=1e-3)
    line = json.loads(
        cascade("decode", exp, audio, "--format", "json", "--lattices", tmp_path / "a.lat")
    )
    assert [each["confidence"] for each in line["segments"] if "confidence" in each] == wanted
    assert len(line["phones"]) == len(found.phones)
    archive = LatticeArchive(tmp_path / "a.lat")
    assert archive.phones == LatticeArchive(exp / "lattices/level1/dev.lat").labels
    cascade("lattice", "show", exp, "-o", tmp_path / "page.html")
    assert (tmp_path / "page.html").is_file()


def test_a_long_recording_keeps_its_phones_and_confidences_across_its_pieces(spoken, monkeypatch):
    _, exp, _, _ = spoken
    monkeypatch.setattr("cascade.model.pieces.LONGEST", 126)
    (audio,) = next(iter(read_transcripts(exp / "data/dev/wav.scp").values()))
    found = Model(exp).decode(audio, lattice=True)
    assert found.segments[-1].end == found.phones[-1].end > 1.3
    assert {each.start for each in found.segments} <= {each.start for each in found.phones}
    assert len(found.confidences) == len(found.tokens)
    lengths = found.lattice.attributes["phone_lengths"].sum(1)
    assert (lengths == found.lattice.end - found.lattice.start).all()


def test_a_swapped_model_in_another_case_limits_what_is_recognised(spoken, tmp_path):
    _, exp, _, _ = spoken
    few = sorted(ENTRIES)[:5]
    write_arpa(tmp_path / "few.arpa", estimate_ngram([[word.upper() for word in few]], 1))
    found = decode(exp, exp / "data/dev", "--lm", tmp_path / "few.arpa")
    assert set() < {word for words in found.values() for word in words} <= set(few)


def test_a_run_keeps_a_compiled_model_as_it_is(spoken, tmp_path):
    config, exp, _, _ = spoken
    cascade("lm", "compile", exp / "model/words.arpa", tmp_path / "lm")
    settings = [f"words.lm={{arpa: {tmp_path / 'lm'}, text: null}}", "matched=false"]
    settings += ["words.levels.learned=null", "words.levels.neural=null"]
    copy = shutil.copytree(exp, tmp_path / "exp")
    cascade("run", config, "--exp", copy, "--nj", 1, *(f"--set={each}" for each in settings))
    searched, scored = (copy / stage / "model" for stage in ("lattices/words", "levels/longer"))
    assert (searched / "words.trie").samefile(scored / "words.trie")
    assert (copy / "model/words.trie").read_bytes() == (tmp_path / "lm").read_bytes()
    assert not (copy / "model/words.arpa").exists()
    found = decode(copy, exp / "data/dev")
    assert found == read_transcripts(copy / "decode/longer/dev/hyp.trn")


def test_a_change_to_a_word_level_redoes_neither_the_search_nor_the_baselines(spoken):
    config, exp, _, _ = spoken
    change = "words.levels.neural.features=[previous, neural_lm]"
    output = cascade("run", config, "--exp", exp, "--dry-run", "--set", change)
    assert stages_run(output.replace("would be reused", "reused")) == [
        "levels/neural",
        "lattices/neural",
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("words.lm.arpa=some.arpa", "drop one of them"),
        ("levels.level1.lm.text=some.txt", "a text is for words"),
    ],
)
def test_a_text_in_the_wrong_place_is_refused(spoken, change, message):
    with pytest.raises(CascadeError, match=message):
        load_experiment(str(spoken[0]), [change])


def test_a_level_may_still_be_called_matched():
    config = load_experiment("demo", ["levels.matched={features: [previous]}"]).config
    assert config.matched_baselines == []


def test_the_bundled_word_cascades_are_whole(tmp_path):
    (tmp_path / "text").write_text("a text\n")
    for name, changes in {"words": [f"data.train={tmp_path}"], "librispeech": []}.items():
        for more in ([], [f"words.lm.text={tmp_path / 'text'}"]):
            (plan,) = plan_experiment(load_experiment(name, [*changes, *more]))
            last = ["lattices/words3", "matched", "matched_words"]
            last += ["ctc_network", "ctc"] * (name == "librispeech")
            assert [stage.name for stage in plan.stages[-len(last) :]] == last
