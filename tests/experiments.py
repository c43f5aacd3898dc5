"""Runs tiny experiments in this process."""

import json
import re

import yaml
from click.testing import CliRunner

from cascade.cli.main import cli
from tests.brief import briefly

NETWORK = {"planes": 4, "width": 24, "blocks": 1, "bottleneck": 24, "batch": 4, "step": 0.02}
_BOTTLENECK = {"streams": ["bottleneck"]}
TINY = {
    "extends": "two_networks",
    "recipe": "demo",
    "matched": False,
    "network": NETWORK | {"epochs": 6},
    "biphone_network": NETWORK | {"epochs": 2},
    "segment_network": {"epochs": 1, "width": 16, "student": 16, "batch": 64} | _BOTTLENECK,
    "levels": {
        "level1": {"epochs": 1, "prune": {"density": 8}},
        "level2": {
            "epochs": 1,
            "features": ["previous", "lm", "junction", "states", "segment"],
            "prune": {"density": 8},
        },
        "level3": {"lm": {"order": 4}, "epochs": 1, "tune": False, "prune": {"strength": 0.9}},
    },
}

ONE_LEVEL = {
    "network": NETWORK | {"epochs": 3},
    "biphone_network": None,
    "segment_network": None,
    "levels": {"level1": {"epochs": 1, "prune": {"strength": 1}}, "level2": None, "level3": None},
}


HMM = {
    "hmm": {"densities": 1, "derivatives": 1},
    "biphone_network": None,
    "segment_network": None,
    "levels": {
        "level1": {
            "features": [{"kind": "hmm", "weight": 0.2}],
            "epochs": 0,
            "prune": {"density": 80},
        },
        "level2": None,
        "level3": None,
    },
}


def cascade(*arguments):
    with briefly():
        return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False).stdout


def write_config(path, settings):
    path.write_text(yaml.safe_dump(settings, sort_keys=False))
    return path


def stages_run(output):
    """The names of the stages that a run made anew."""
    lines = re.findall(r"^stage \d+: (.*)$", output, re.MULTILINE)
    made = [line for line in lines if not line.endswith(("(reused)", "(not needed)", "export"))]
    return [line.partition(" (")[0] for line in made]


def results(folder):
    return json.loads((folder / "results.json").read_text())


def assert_same_outputs(folder, other):
    """To the bit, in the model, every decode and every lattice."""
    for pattern in ("model/*", "decode/*/*/*", "lattices/*/*.lat"):
        names = [path.relative_to(other) for path in other.glob(pattern)]
        assert names
        for name in names:
            assert (folder / name).read_bytes() == (other / name).read_bytes(), name
