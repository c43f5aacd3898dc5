import re
import subprocess
import sys
from pathlib import Path

import pytest

import cascade
from tests.test_interface import interface

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("recipes/*/README.md")])


def test_every_public_name_loads():
    assert [getattr(cascade, name).__name__ for name in cascade.__all__] == cascade.__all__


def test_the_package_and_its_help_load_without_torch_or_lhotse():
    script = """
import sys
from cascade.cli.main import cli
for arguments in (["--help"], ["lattice", "--help"], ["lm", "--help"]):
    cli(arguments, standalone_mode=False)
sys.exit("torch" in sys.modules or "lhotse" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_pages_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings
            ]


def test_the_commands_on_the_pages_have_the_flags_that_are_shown():
    flags = {name[8:].replace("/", " "): known for name, known in interface() if "/" in name}
    command = "|".join(sorted(flags, key=len, reverse=True))
    for page in PAGES:
        text = page.read_text().replace("\\\n", "").replace("./run.sh", "cascade run")
        for name, rest in re.findall(
            rf"(?:^|`)cascade ({command}) ([^`|#\n]*)", text, re.MULTILINE
        ):
            shown = set(re.findall(r"(?<!\S)--?[a-z][\w-]*", rest))
            assert shown <= {*flags[name], "--help"}, f"{page.name}: cascade {name} {rest}"


def test_the_python_examples_run(finished, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pages = "".join(
        (ROOT / "docs" / name).read_text() for name in ("python.md", "criteria.md", "hmms.md")
    )
    for code in re.findall(r"```python\n(.*?)```", pages, re.DOTALL):
        code = code.replace("exp/demo/corpus", str(finished[0].parent / "speech"))
        exec(code.replace("exp/demo", str(finished[1])), {})
    printed = capsys.readouterr().out
    assert "edges over" in printed
    assert printed.endswith("DET ADJ NOUN VERB\nDET NOUN VERB NOUN\n")
