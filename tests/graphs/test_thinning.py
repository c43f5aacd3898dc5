import numpy as np
import pytest

from cascade import SegmentSpace
from cascade.graphs.thinning import thinned


def marginals_by_segment(lattice):
    rows = zip(lattice.start.tolist(), lattice.end.tolist(), lattice.label.tolist(), strict=True)
    return dict(zip(rows, lattice.max_marginals(), strict=True))


@pytest.mark.parametrize("seed", range(8))
def test_each_labels_best_edge_in_each_window_keeps_its_max_marginal(seed):
    scores = np.random.default_rng(seed).normal(size=(25, 6, 3))
    full = SegmentSpace(scores).prune(0.0)
    thin = thinned(full, 4)
    before, after = marginals_by_segment(full), marginals_by_segment(thin)
    best = {}
    for (start, end, label), marginal in before.items():
        window = start // 4, end // 4, label
        best[window] = max(best.get(window, (-np.inf,)), (marginal, (start, end, label)))
    for marginal, segment in best.values():
        assert after[segment] == pytest.approx(marginal)
    assert after.keys() <= before.keys()
    assert len(thin) < len(full) / 2
    assert thin.best_path().segments == full.best_path().segments
