"""The generated pages and the pictures agree with the code."""

import re

import numpy as np
import pytest

from tests.test_interface import interface
from tools.manual import pictures, references


@pytest.mark.parametrize("name", references.PAGES)
def test_the_committed_page_is_up_to_date(name):
    is_current = (references.FOLDER / name).read_text() == references.PAGES[name]()
    assert is_current, "run `python tools/manual/references.py`"


def test_every_flag_and_key_is_listed():
    pages = "".join(make() for make in references.PAGES.values())
    listed = set(
        re.findall(r"[\w-]+", " ".join(re.findall(r"^\| `(.*?)` \|", pages, re.MULTILINE)))
    )
    for owner, names in interface():
        if owner.startswith(("command/", "config", "queue", "feature", "encoder", "recipe")):
            assert set(names) - listed <= {"step"}, owner  # the earlier name of `learning_rate`


def test_every_setting_is_described():
    assert not re.findall(r"^\| `.*\|  \|$", references.settings_page(), re.MULTILINE)


def test_the_toy_does_what_the_page_on_the_method_says(tmp_path):
    space = pictures.first_level()
    lattice = space.prune(pictures.STRENGTH)
    rescored = pictures.second_level(lattice)
    assert (np.isfinite(space.max_marginals()).sum(), len(lattice)) == (60, 6)
    assert space.max_marginals()[0, 1, pictures.LABELS.index("n")] == pytest.approx(
        -5.66, abs=0.005
    )
    for each, best in ((space, "mas"), (rescored, "nas")):
        assert "".join(pictures.LABELS[label] for label in each.best_path().labels) == best
    pictures.write_pictures(tmp_path)
    assert all((pictures.IMAGES / path.name).is_file() for path in tmp_path.iterdir())
