import pytest
import soundfile
from click.testing import CliRunner

from cascade.cli.lattice.show import command
from cascade.errors import CascadeError
from cascade.formats.textgrid import read_textgrid
from tests.viewer.fixtures import tone, write_experiment

FILE = "toy/lattices/level1/dev.lat"


@pytest.fixture(autouse=True)
def experiment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_experiment(tmp_path / "toy", second="../u2")


def show(line):
    return CliRunner().invoke(command, line.split(), catch_exceptions=False).stdout


def test_an_experiment_opens_on_its_worst_utterance():
    assert show("toy") == "u1.html: level3: 3 errors in 4 tokens, 2 pruned away and 1 mis-scored\n"
    assert "level2: 3 errors in 4 tokens, 1 pruned" in show("toy --system level2")
    show("toy --utterance u1 --level level1 -o u1.TextGrid")
    names = ["reference", "hybrid", "level1", "level2", "no|lm", "level3", "level1 oracle"]
    assert list(read_textgrid("u1.TextGrid")) == [*names, "verdicts"]


def test_the_scored_reference_wins_over_segments_that_differ(experiment):
    (experiment / "decode/level3/dev/ref.trn").write_text("a b c unseen (u1)\na b (../u2)\n")
    assert "4 errors in 4 tokens, 3 pruned" in show("toy")


def test_an_id_cannot_lead_out_of_the_folder(tmp_path):
    show("toy --utterance ../u2")
    assert [path.name for path in tmp_path.glob("*.html")] == ["_._u2.html"]


def test_a_file_with_audio_a_reference_and_a_path(tmp_path, caplog):
    soundfile.write("u1.wav", *tone())
    (tmp_path / "text").write_text("u1 <s> a b c d noise </s>\n")
    line = f"{FILE} --reference text --ignore noise --path other=toy/decode/no|lm/dev/hyp.ctm"
    assert "best path: 3 errors in 4 tokens, 1 pruned" in show(line)
    assert "choose another with --utterance" in caplog.text
    page = show(f"{line} --system other --audio u1.wav -o -")
    assert page.startswith("<!doctype html>") and page.endswith("</html>\n")
    assert "other: 2 errors in 4 tokens" in page and '"rate":8000' in page


def test_lattices_of_other_decoders(samples, tmp_path):
    kaldi = samples / "kaldi_punjabi"
    options = f"--words {kaldi}/words.txt --acoustic-scale 0.083333 --reference {kaldi}/data/text"
    assert "best path: " in show(f"{kaldi}/lat.1.gz {options} -o a.TextGrid")
    assert "oracle" in read_textgrid("a.TextGrid")
    for name in ("slf/sphinx4.slf", "slf/ami_small.lat.gz", "kaldi_text_lattice/theanolm.lat"):
        assert "no reference" in show(f"{samples / name} -o a.html")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("toy --utterance u11", "did you mean 'u1'"),
        ("toy --utterance u1 --utterance u2", "one utterance"),
        ("toy --lm-scale 0", "--lm-scale is for lattice files"),
        ("toy --system hybrid", "choose one of level1, level2, level3"),
        (f"{FILE} --path a=x --path a=y", "two paths are named 'a'"),
        (f"{FILE} --audio toy/results.json", "cannot be read as audio"),
        (
            f"{FILE} --reference toy/decode/level1/dev/ref.trn -o toy/decode/level1/dev/ref.trn",
            "input",
        ),
    ],
)
def test_bad_requests(line, message):
    with pytest.raises(CascadeError, match=message):
        show(line)
