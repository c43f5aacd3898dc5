"""Reads, prunes and writes a lattice of a million edges in every format, and times start-up.

The targets are a few seconds, time and memory in proportion to the edges, and a start in 0.4 s.

python benchmarks/large_lattice.py [FORMAT...]
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from commands import run

from cascade import Lattice
from cascade.formats.lattice_output import FORMATS
from cascade.formats.lattices import LatticeRecord, write_lattices

SIZES = (250_000, 1_000_000)
EDGES_PER_FRAME, LONGEST, WORDS = 20, 8, 5000
TARGET_SECONDS, TARGET_GROWTH, TARGET_START = 10, 6, 0.4


def write_lattice(path: Path, edges: int, format: str) -> None:
    """Write a file of about this many arcs or links."""
    rng = np.random.default_rng(0)
    # A non-compact lattice has an arc for each frame, and Sphinx's dialect two links for each edge.
    longest = 1 if "noncompact" in format else LONGEST
    edges //= 2 if format == "slf-sphinx" else 1
    start = np.arange(edges) // EDGES_PER_FRAME
    end = np.minimum(start + 1 + np.arange(edges) % longest, start[-1] + 1)
    acoustic, lm = -rng.gamma(9, 5, edges) * (end - start), -rng.gamma(2, 2, edges)
    lattice = Lattice(
        start, end, rng.integers(WORDS, size=edges), acoustic + lm,
        time=np.arange(end[-1] + 1), attributes={"acoustic": acoustic, "lm": lm},
    )  # fmt: skip
    write_lattices(path, [LatticeRecord("u", lattice, [f"w{n}" for n in range(WORDS)])], format)


def main() -> None:
    met = True
    # Another process writes the files, since a child's peak memory starts from its parent's.
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as writer:
        source, target = Path(folder, "in"), Path(folder, "out")
        print(
            f"{'format':22} {'edges':>9} {'file MB':>8} {'clock s':>8} {'CPU s':>6} {'peak MB':>8}"
        )
        for format in sys.argv[1:] or FORMATS:
            costs = []
            for edges in SIZES:
                writer.submit(write_lattice, source, edges, format).result()
                # The beam keeps every edge, so that writing is measured at full size.
                clock, cpu, peak = run("lattice", "prune", source, target, "--beam", 1e6)
                costs.append(np.array([cpu, peak]))
                size = source.stat().st_size / 1e6
                print(f"{format:22} {edges:9} {size:8.1f} {clock:8.2f} {cpu:6.2f} {peak:8.0f}")
            met &= costs[1][0] < TARGET_SECONDS and (costs[1] < TARGET_GROWTH * costs[0]).all()
        writer.submit(write_lattice, source, 100, "kaldi").result()
        clock, cpu, _ = min(run("lattice", "best", source) for _ in range(5))
    print(f"start-up, as `best` on 100 edges: {clock:.2f} s on the clock, {cpu:.2f} s of CPU")
    if not met or clock > TARGET_START:
        sys.exit("a target was missed")


if __name__ == "__main__":
    main()
