"""A three-level experiment small enough to judge by eye.

The reference of `u1` is `a b c d`, and the last level says `x y z d`. Level 1 pruned `a`, level 2
pruned `b`, and `c` is still there but scores less than `z`.
"""

import json

import numpy as np

from cascade import Lattice, compose
from cascade.formats.ctm import CtmRow, format_ctm
from cascade.formats.lattice_archive import write_lattice_archive
from cascade.formats.transcripts import format_trn

LABELS = ["sil", "a", "b", "c", "d", "x", "y", "z"]
SCORED = [None, *LABELS[1:]]
AWKWARD = ["<s>", "</script>", "$x$", 'a "b" \\N', "<!--<script>", "{{data}}", "&amp;", "$\\bad{$"]


def slots(*choices):
    """A lattice with ten frames for each string of labels. An earlier label scores 1 more."""
    rows = [
        (10 * slot, 10 * slot + 10, LABELS.index(name), -rank)
        for slot, names in enumerate(choices)
        for rank, name in enumerate(names.split())
    ]
    return Lattice.from_segments(*zip(*rows, strict=True))


def timed(text):
    return [(slot / 10, (slot + 1) / 10, name) for slot, name in enumerate(text.split())]


def levels():
    last = compose(slots("sil", "x", "y", "z c", "d"), None, LABELS, history=1)
    shares = {"feature:previous": last.score - 0.75, "feature:lm": np.full(len(last), 0.75)}
    return {
        "level1": slots("sil", "x", "y b", "z c", "d"),
        "level2": slots("sil", "x", "y", "z c", "d"),
        "level3": last.with_scores(last.score, **shares),
    }


def tone(seconds=0.5, hertz=1000, rate=8000):
    return np.sin(2 * np.pi * hertz * np.arange(int(seconds * rate)) / rate).astype("f4") / 2, rate


def write_experiment(folder, name="toy", second="u2"):
    """Its other utterance is right in every system but the baseline. There is no test set."""
    said = dict.fromkeys(["hybrid", *levels()], "sil x y z d") | {"no|lm": "sil a y z d"}
    for level, lattice in levels().items():
        path = folder / "lattices" / level / "dev.lat"
        with write_lattice_archive(path, LABELS, 0.01, [0], SCORED) as archive:
            archive.add("u1", lattice)
            archive.add(second, slots("a", "b"))
    for system, text in said.items():
        decoded = folder / "decode" / system / "dev"
        decoded.mkdir(parents=True)
        hypotheses = {"u1": text, second: "a" if system == "hybrid" else "a b"}
        for side, texts in {"ref": {"u1": "sil a b c d", second: "a b"}, "hyp": hypotheses}.items():
            rows = [
                CtmRow(key, "1", start, 0.1, token)
                for key in texts
                for start, _, token in timed(texts[key])
            ]
            (decoded / f"{side}.ctm").write_text(format_ctm(rows))
            tokens = {key: texts[key].replace("sil", "").split() for key in texts}
            (decoded / f"{side}.trn").write_text(format_trn(tokens))
    systems = {system: {"dev": {}} for system in said}
    curve = [{"epoch": 0, "loss": None, "dev_error_rate": 60}, {"epoch": 1, "loss": 2.0}]
    sweep = [{"strength": 0.5, "density": 1.4, "oracle_error_rate": 16.7, "next_error_rate": 50}]
    systems["level1"] |= {"dev": {"density": 1.4}, "curve": curve, "pruning": sweep}
    systems["level3"] |= {"features": ["previous", "lm"]}
    systems["no|lm"] |= {"features": ["previous"], "variant": True, "settings": {"step": "<b>"}}
    results = {"version": 1, "name": name, "final": "level3", "baseline": "hybrid"}
    results |= {"levels": list(levels()), "systems": systems}
    results["stages"] = [{"number": n, "name": f"stage{n}", "seconds": n + 0.5} for n in (1, 2)]
    (folder / "results.json").write_text(json.dumps(results))
    return folder
