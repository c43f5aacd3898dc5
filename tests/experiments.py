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

_QUICK = {"epochs": 0, "tune": False, "descend": False, "prune": {"strength": 0.9}}
# The kinds of stage that TINY lacks. It needs a corpus, an ONNX file and the words' lexicon.
LATER_STAGES = {
    "extends": "demo",
    "ctc": {"epochs": 1},
    "encoders": {"outside": {"kind": "onnx", "input": "acoustics", "streams": {"out": "scores"}}},
    "network": {"planes": 4, "width": 32, "blocks": 1, "bottleneck": 24, "batch": 4, "chunk": 80}
    | {"epochs": 3, "segmental": {"hidden": 16}},
    "segment_network": None,
    "levels": {
        "level1": _QUICK | {"prune": {"density": 8, "train": None}},
        "level2": _QUICK
        | {"features": ["previous", "lm", "states", {"kind": "average", "stream": "out"}]}
        | {"epochs": 1, "lm": {"order": 2}},
        "level3": None,
    },
    "words": {
        "search": "first_pass",
        "features": [{"kind": "segmental", "weight": 2}, {"kind": "posterior", "weight": 0.2}],
        "lm": {"order": 2, "folds": 2},
        "neural_lm": {"width": 8, "embedding": 8, "epochs": 2, "min_count": 1},
        **{"lm_weight": 2, "beam": 30, "word_beam": 15, "lattice_beam": 10, "max_active": 100},
        "levels": {
            "learned": _QUICK
            | {"features": ["previous", "lm"], "phone_features": ["states"], "epochs": 1},
            "neural": _QUICK | {"features": ["previous", {"kind": "neural_lm", "weight": 0.5}]},
        },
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
    for pattern in ("model/**/*", "decode/*/*/*", "lattices/*/*.lat"):
        names = [path.relative_to(other) for path in other.glob(pattern) if path.is_file()]
        assert names
        for name in names:
            assert (folder / name).read_bytes() == (other / name).read_bytes(), name
