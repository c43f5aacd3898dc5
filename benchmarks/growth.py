"""Runs every stage on synthetic speech, and then on ten times as much, on one thread.

    python benchmarks/growth.py

The targets are about ten times the time, and at most 1.5 times the memory. The networks train for
two epochs, so that they do not hide the other stages.
"""

import json
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from cascade.recipes.demo.synthesiser import synthesise_corpus
from commands import run
from timing import print_table

SIZES, TARGET_MEMORY = (1, 10), 1.5  # times the demo's corpus
SETTINGS = ["--set=network.epochs=2", "--set=biphone_network.epochs=2", "--nj=1"]


def main(folder: Path) -> None:
    costs, stages = [], []
    for size in SIZES:
        corpus, experiment = folder / f"speech{size}", folder / f"exp{size}"
        with ProcessPoolExecutor(1) as other:  # a child's peak memory starts from its parent's
            other.submit(synthesise_corpus, corpus, 0, size=size).result()
        costs.append(run("run", "--corpus", corpus, "--exp", experiment, *SETTINGS))
        stages.append(json.loads((experiment / "results.json").read_text())["stages"])
    rows = [(a["name"], a["seconds"], b["seconds"]) for a, b in zip(*stages, strict=True)]
    rows += [("all", *(c.seconds for c in costs)), ("peak MB", *(c.megabytes for c in costs))]
    cells = [[name, f"{a:.1f}", f"{b:.1f}", f"{b / a:.2f}×"] for name, a, b in rows]
    print_table(["seconds", *(f"size {size}" for size in SIZES), "growth"], cells)
    if costs[1].megabytes > TARGET_MEMORY * costs[0].megabytes:
        sys.exit("the target was missed")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
