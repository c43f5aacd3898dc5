"""Follows the tutorials as a reader would, and checks what they promise.

In a page, each `sh` block is run by bash. A block whose first line is a comment with a file's name
is saved as that file. A `text` block shows what the `sh` block before it prints: its figures may
differ, and `...` stands for any lines.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from cascade.formats.textgrid import read_textgrid
from tests.experiments import results

pytestmark = pytest.mark.timeout(900)  # each runs a dozen whole commands

TUTORIALS = Path(__file__).parents[2] / "docs/tutorials"
NUMBER = r"(?<![\w.])[-+]?\d+(?:\.\d+)?"


def without_figures(text):
    lines = (" ".join(re.sub(NUMBER, "N", line).split()) for line in text.splitlines())
    return "".join(f"{line}\n" for line in lines)


def assert_shows(printed, shown):
    rest = "\n" + without_figures(printed)
    for lines in filter(None, without_figures(shown).split("...\n")):
        _, found, rest = rest.partition("\n" + lines[:-1] + "\n")
        assert found, f"the page shows\n{shown}\nbut the commands print\n{printed}"
        rest = "\n" + rest


def follow(page, folder):
    """Return all that the page's commands print."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = []
    for kind, block in re.findall(r"```(\w*)\n(.*?)```", (TUTORIALS / page).read_text(), re.DOTALL):
        if kind == "sh":
            done = subprocess.run(
                ["bash", "-euo", "pipefail", "-c", block],
                cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True,
            )  # fmt: skip
            assert done.returncode == 0, block + done.stderr
            printed.append(done.stdout)
        elif kind == "text":
            assert_shows(printed[-1], block)
        else:
            (folder / re.match(r"# (\w+\.\w+)\n", block)[1]).write_text(block)
    print(*printed, sep="\n")  # `pytest -s` gives the figures to put in the page
    return "".join(printed)


def figures(pattern, printed):
    return [float(each) for each in re.findall(pattern, printed, re.MULTILINE)]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("new_language")
    return folder, follow("new-language.md", folder)


def test_corrections_halve_the_error_of_other_speakers(tmp_path):
    before, after = figures(r"^phones +\d+ +(\S+)", follow("align.md", tmp_path))
    assert after < min(before / 2, 10)
    for name in ("check.html", "alignment.csv", "words.ctm", "phones.ctm"):
        assert (tmp_path / "aligned" / name).stat().st_size
    words = read_textgrid(tmp_path / "again/test1-1.TextGrid")["words"]
    said = (tmp_path / "corpus/test1/test1-1.lab").read_text().split()
    assert [word for *_, word in words if word] == said


def test_a_new_language_is_aligned_and_recognised(trained):
    folder, printed = trained
    for output in ("aligned", "transcribed"):
        assert len(list((folder / output).glob("*.TextGrid"))) == 15
    (word_error,) = figures(r"^words1 +words +test +(\S+)", printed)
    assert word_error < 30
    assert re.search(r"^test1-1 \w+ \w+", printed, re.MULTILINE)
    assert (folder / "worst.html").stat().st_size


def test_rescoring_gains_part_of_what_the_oracle_would(trained):
    folder, _ = trained
    printed = follow("rescoring.md", folder)
    first_pass, on_test = figures(r"^(\S+)% error", printed)
    (oracle,), (swept,) = (
        figures(r"^oracle error (\S+)%", printed),
        figures(r"^best: (\S+)%", printed),
    )
    assert oracle < swept < first_pass
    for level1, level2 in zip(
        *(figures(rf"^{name} +test +(\S+)", printed) for name in ("level1", "level2")), strict=True
    ):
        assert max(level2, on_test) < level1
    assert (
        "posterior_templates" in results(folder / "exp/templates")["systems"]["level2"]["features"]
    )
    report = (folder / "report/report.md").read_text()
    assert re.search(r"^\|.*templates.*\|.*ngram.*\| test \|", report, re.MULTILINE)
