"""Redraws a lattice page of 20,000 edges in headless Chromium, without a GPU.

python -m benchmarks.viewer

The scores are noise, which is the worst case: it spreads the edges over the most rows.
"""

import tempfile
from pathlib import Path

import numpy as np

import cascade
from tests.viewer.browser import chromium

EDGES, REDRAWS = 20_000, 60

# Reading a pixel back makes the canvas finish drawing.
ZOOM = f"""for (let step = 0; step < {REDRAWS}; step++) {{
  showRange(0, data.extent * (1 - step / {2 * REDRAWS}));
  draw();
  for (const name of ["lattice", "tiers"]) byId(name).getContext("2d").getImageData(0, 0, 1, 1);
}}"""


def main() -> None:
    space = cascade.SegmentSpace(np.random.default_rng(0).normal(size=(500, 30, 48)))
    lattice = space.prune(0.5)
    marginals = np.sort(lattice.max_marginals())
    lattice = lattice.prune(beam=marginals[-1] - marginals[-EDGES])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "page.html")
        cascade.LatticeView(lattice, [f"p{label}" for label in range(48)]).save(path)
        with chromium("chromium", Path(folder, "profile")) as page:
            page.open(path)
            began = page("performance.now()")
            page(ZOOM)
            each = (page("performance.now()") - began) / REDRAWS
    print(f"{len(lattice):,} edges: {each:.1f} ms a redraw")


if __name__ == "__main__":
    main()
