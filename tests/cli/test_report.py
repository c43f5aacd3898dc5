import json
import re
import shutil

import pytest
from click.testing import CliRunner

from cascade.cli.report import command
from cascade.errors import CascadeError
from tests.viewer.fixtures import write_experiment


def report(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)


def edit_results(folder, **changes):
    path = folder / "results.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_a_report_on_one_experiment(tmp_path):
    folder = write_experiment(tmp_path / "toy") / "report"
    assert str(folder / "report.html") in report(folder.parent).output
    markdown, page = ((folder / f"report.{kind}").read_text() for kind in ("md", "html"))
    # Two utterances, with 3 errors in 4 tokens and none in 2; the baseline adds a deletion.
    assert "| **level3** | previous, lm | **50.00 (0.0–75.0)** | 3 / 0 / 0 |" in markdown
    assert (
        "| level3 | hybrid | dev | −16.67 (−50.00 to +0.00) | −25.0% | 1 / 1 / 0 | 1.000 |"
        in markdown
    )
    assert r'| no\|lm | level3 − lm, step = "\<b\>" | 33.33' in markdown
    assert "&lt;b&gt;" in page and "<b>" not in page
    assert "a → x (1), b → y (1), c → z (1)" in markdown
    assert "| [u1](utterances/1-1-u1.html) | 4 | 3 | 2 | 1 |" in markdown
    assert "| **total** | **4.0** |" in markdown
    targets = re.findall(r"\]\((.*?)\)", markdown) + re.findall(r'href="(.*?)"', page)
    assert len(targets) == 5 and all((folder / target).is_file() for target in targets)
    assert page.count('src="data:') == page.count("src=") == 3

    before = {path.name: path.read_bytes() for path in folder.glob("*.svg")}
    report(folder.parent, "--worst", 0)
    assert not (folder / "utterances").exists()
    assert before == {path.name: path.read_bytes() for path in folder.glob("*.svg")}


def test_experiments_side_by_side_are_paired_only_on_the_same_utterances(tmp_path, caplog):
    folders = [write_experiment(tmp_path / name) for name in ("one", "two")]
    folders.append(write_experiment(tmp_path / "three", "other", second="u3"))
    shutil.rmtree(folders[1] / "lattices")
    report(*folders, "-o", tmp_path / "out")
    markdown = (tmp_path / "out" / "report.md").read_text()
    assert "| system | one dev % | two dev % | other dev % |" in markdown
    assert "| two: level3 | one: level3 | dev | +0.00" in markdown
    assert "| other: level3 | one: level3" not in markdown
    assert "1 lattice pages are left out" in caplog.text


def test_other_files_are_never_replaced(tmp_path):
    folder = write_experiment(tmp_path / "toy")
    for output in (folder, folder / "results.json"):
        with pytest.raises(CascadeError, match="--output"):
            report(folder, "-o", output)
    assert (folder / "results.json").is_file()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "results.json").unlink(), "has no results.json"),
        (lambda folder: (folder / "results.json").write_text("[1"), "no experiment's results"),
        (lambda folder: edit_results(folder, version=2), "upgrade"),
        (lambda folder: edit_results(folder, levels=3), "results.json: levels"),
        (lambda folder: edit_results(folder, final="level9"), "'level9' has no results"),
        (lambda folder: (folder / "decode/hybrid/dev/hyp.trn").write_text(""), "hyp.trn is empty"),
    ],
)
def test_a_damaged_experiment_is_refused(damage, message, tmp_path):
    damage(write_experiment(tmp_path))
    with pytest.raises(CascadeError, match=message):
        report(tmp_path)
    assert not list(tmp_path.glob("*report*"))
