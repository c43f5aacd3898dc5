# ruff: noqa: RUF001
import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from cascade.cli.lm import command
from cascade.errors import CascadeError
from cascade.formats.arpa import LOG_10, read_arpa

MODEL = "\\data\\\nngram 1=3\n\\1-grams:\n-99 <s>\n-1 </s>\n-0.5 a\n\\end\\\n"


@pytest.fixture
def lm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(arguments, **files):
        for name, text in files.items():
            Path(name).write_text(text, "utf-8")
        output = CliRunner().invoke(command, arguments, catch_exceptions=False).stdout
        return json.loads(output) if "--json" in arguments else output

    return run


@pytest.mark.parametrize(
    ("text", "flag"),
    [("a a\na\n", ""), ("<s> a a </s>\r\n\r\n\ta", ""), ("u1 a a\nu2 a\n", "--keyed")],
)
def test_score_counts_sentence_ends(lm, text, flag):
    assert lm(f"score arpa text --json {flag}", arpa=MODEL, text=text) == pytest.approx(
        {"log10_prob": -3.5, "perplexity": 10**0.7, "sentences": 2, "words": 3, "unknown_words": 0}
    )


def test_unknown_words_score_as_in_kenlm(lm, caplog):
    assert lm("score arpa text --json", arpa=MODEL, text="z")["log10_prob"] == pytest.approx(-101)
    assert "1 word(s) are not in the model" in caplog.text
    result = lm("score arpa text --json", arpa=MODEL.replace(" a\n", " <UNK>\n"))
    assert result["log10_prob"] == pytest.approx(-1.5)


def test_a_compiled_model_scores_as_its_arpa_file_does(lm):
    lm("train text arpa --closed", text="a b a\nb b c\n")
    lm("compile arpa compiled")
    scored = lm("score compiled text --json", text="a b z c\nb\n")
    assert scored == lm("score arpa text --json")
    with_unknown = read_arpa("compiled", add_unknown=True)
    total = sum(with_unknown.log_probs(words).sum() for words in ("abzc", "b"))
    assert scored["log10_prob"] == pytest.approx(total / LOG_10)
    with pytest.raises(CascadeError, match="also an input"):
        lm("compile arpa arpa")


def test_sentences_are_listed(lm):
    output = lm("score arpa text --sentences", arpa=MODEL, text="a\n\na a\n")
    assert output.splitlines()[:2] == ["1\t-1.5000\ta", "3\t-2.0000\ta a"]
    result = lm("score arpa text --sentences --json", arpa=MODEL.replace("-0.5", "-inf"))
    assert result["by_sentence"][1] == {"id": "3", "log10_prob": None}


def test_train(lm):
    printed = lm("train text --order 2", text="a b\na b\na c\n")
    lm("train text arpa --order 2")
    assert Path("arpa").read_text() == printed
    assert read_arpa("arpa").vocabulary == ("<s>", "</s>", "a", "b", "c", "<unk>")
    likely, unlikely = (lm("score arpa text --json", text=t)["perplexity"] for t in ("a b", "b a"))
    assert likely < 2 < 5 < unlikely


def test_train_over_a_symbol_table(lm, caplog):
    lm("train text arpa --vocabulary table --closed", text="a", table="<eps> 0\na 1\nh# 2\n#0 3")
    assert read_arpa("arpa").vocabulary == ("<s>", "</s>", "a", "h#")
    lm("train text arpa --vocabulary table", text="a z")
    assert "1 word(s) outside the vocabulary" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "text", "message"),
    [
        ("train text", "", "text: there are no sentences"),
        ("score arpa text", "\n", "text: there are no sentences"),
        ("train text", "a\nu1 <s> a </s>", "text:2: .*--keyed"),
        ("train text --vocabulary table --closed", "z", "'z', which is not in the vocabulary"),
        ("score text arpa", "a", "text: no line reads"),
    ],
)
def test_bad_input_is_refused(lm, arguments, text, message):
    with pytest.raises(CascadeError, match=message):
        lm(arguments, text=text, arpa=MODEL, table="a")


PROSE = "“Well, well—it’s 9\xa0a.m. [door slams]”\n* * *\nWell well\n"


@pytest.mark.parametrize(
    ("option", "clean"),
    [
        ("--tokenise", "well well it's 9 a m [door_slams]\nwell well"),
        ("--lexicon lexicon", "WELL WELL IT'S 9 A.M. [door_slams]\nWELL WELL"),
    ],
)
def test_prose_trains_and_scores_as_its_clean_form_does(lm, option, clean):
    lm(f"train prose arpa {option}", prose=PROSE, lexicon="WELL w e l\nA.M. e m", clean=clean)
    assert Path("arpa").read_text("utf-8") == lm("train clean")
    for flag in (option, "--tokenise"):
        assert lm(f"score arpa prose --json {flag}") == lm("score arpa clean --json")


def test_tokens_stay_as_they_are_unless_asked(lm, caplog):
    lm("train text arpa", text="a A a: h# @ ?")
    assert read_arpa("arpa").vocabulary[2:-1] == ("a", "A", "a:", "h#", "@", "?")
    assert not caplog.text
    lm("train text arpa", text="well, well")
    assert "pass --tokenise" in caplog.text
