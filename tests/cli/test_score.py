import json

import pytest
from click.testing import CliRunner

from cascade.cli.score import command
from cascade.errors import CascadeError

REF = "a b c (u1)\nd e (u2)\n"
HYPOTHESES = {
    "trn": "d e f (u2)\na x (u1)\n",
    "text": "u1 a x\nu2\td  e f\n",
    "ctm": ";; c\nu1 1 0.5 0.1 x\nu1 1 0.1 0.1 a\nu2 A 0 1 d .9\nu2 A 1.0 1 e\nu2 A 2.0 1 f\n",
}


@pytest.fixture
def score(tmp_path):
    def run(ref, hyp, *flags, encoding="utf-8"):
        (tmp_path / "ref").write_text(ref, encoding)
        (tmp_path / "hyp").write_text(hyp, encoding)
        arguments = [str(tmp_path / "ref"), str(tmp_path / "hyp"), *flags]
        output = CliRunner().invoke(command, arguments, catch_exceptions=False).stdout
        return json.loads(output) if "--json" in flags else output

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("hyp", HYPOTHESES.values(), ids=HYPOTHESES)
def test_every_format_gives_the_same_counts(score, hyp, encoding):
    assert score(REF, hyp.replace("\n", "\r\n\r\n"), "--json", encoding=encoding) == {
        "errors": 3,
        "tokens": 5,
        "substitutions": 1,
        "deletions": 1,
        "insertions": 1,
        "error_rate": 60,
        "utterances": 2,
        "wrong_utterances": 2,
    }


def test_alignments(score):
    assert score("u1 食 b c\n", "u1 食 long\n", "--alignments").splitlines() == [
        "u1  66.67% error: 2 in 3 tokens (1 sub, 1 del, 0 ins)",
        "  ref 食 b c",
        "  hyp 食 * long",
        "         D S",
        "66.67% error: 2 in 3 tokens (1 sub, 1 del, 0 ins); 1 of 1 utterances wrong",
    ]
    entry = score(REF, HYPOTHESES["trn"], "--alignments", "--json")["by_utterance"][1]
    assert (entry["id"], entry["alignment"]) == ("u2", [["d", "d"], ["e", "e"], [None, "f"]])
    assert max(map(len, score("u " + "a " * 99, "u", "--alignments").splitlines())) <= 100


def test_missing_hypotheses_are_deletions_unless_skipped(score, caplog):
    assert score(REF, "a b c (u1)", "--json")["deletions"] == 2
    assert "1 utterance(s) have no hypothesis, the first being 'u2'" in caplog.text
    assert score(REF, "", "--json")["deletions"] == 5
    assert score(REF, "a b c (u1)", "--json", "--skip-missing")["tokens"] == 3


def test_sampa_phones_get_a_warning_and_have_switches(score, caplog):
    assert score("s S @ (u)", "S S (u)", "--json")["errors"] == 0
    assert "--case-sensitive" in caplog.text
    assert "--literal" in caplog.text
    assert score("s S @ { (u)", "S S (u)", "--json", "--case-sensitive", "--literal")["errors"] == 3
    assert score("u @ {", "u", "--json")["errors"] == 2


def test_a_no_break_space_gets_a_warning(score, caplog):
    assert score("a\xa0b (u)", "a b (u)", "--json")["tokens"] == 1
    assert "hold a space" in caplog.text


def test_ignored_tokens_leave_both_sides(score):
    result = score("sil a sp (u)", "a SIL (u)", "--json", "--ignore", "sil", "--ignore", "sp")
    assert (result["errors"], result["tokens"]) == (0, 1)


def test_numbered_tokens_are_not_taken_for_times(score):
    assert score("u 1 2 3 4\n", "u 1 2 3 5\n", "--json")["tokens"] == 4
    assert score("u 1 2 3 4\n", "u 4\n", "--json", "--ref-format", "ctm")["errors"] == 0


STM = "r 1 speaker 0.0 1.0 a\n"


@pytest.mark.parametrize(
    ("ref", "hyp", "message"),
    [
        (REF, "a (u3)", "not in .*'u3'"),
        ("", "a (u1)", "no references"),
        (REF + "a (U1)", "", "ref:3: .*only in case"),
        ("{ a / b (u)", "", "ref:1: .*never closed.*--literal"),
        ("{ a / } (u)", "", "alternative is empty"),
        ("{ " * 40 + "(u)", "", "nest more than"),
        (REF, HYPOTHESES["ctm"] + "u2 A 3.0 x f\n", "hyp:7: the duration"),
        (REF, HYPOTHESES["ctm"] + "u2 A * * <ALT_BEGIN>\n", "hyp:7: .*never closed"),
        (REF, HYPOTHESES["ctm"] + "u2 A * * <ALT_END>\n", "hyp:7: .*never opened"),
        (STM, "r a", "pass a CTM"),
        (REF, STM, "pass it first"),
        (STM + "r 1 speaker 2.0 1.0 a\n", "", "ref:2: the end"),
        (2 * STM + "r 1 speaker\n", "", "ref:3: the line has 3 fields"),
        ("u " + "a " * 16000, "u " + "a " * 16000, "u: .* pass the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_input_is_refused(score, ref, hyp, message):
    with pytest.raises(CascadeError, match=message):
        score(ref, hyp)
