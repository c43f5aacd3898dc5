import numpy as np
import pytest

from cascade import NoPathError
from cascade.criteria.losses import spelt_log_loss
from tests.enumeration import lattice_paths, random_lattice, summarise


@pytest.mark.parametrize("seed", range(20))
def test_the_loss_on_a_lattice_sums_over_every_path_that_spells_the_transcript(seed):
    rng, scale = np.random.default_rng(seed), 0.7
    lattice = random_lattice(rng, epsilon=True)
    paths = [(scale * lattice.score[list(edges)].sum(), edges) for edges in lattice_paths(lattice)]

    def spelt(edges):
        return [label for label in lattice.label[list(edges)] if label >= 0]

    wanted = spelt(paths[rng.integers(len(paths))][1])
    every, _, anywhere = summarise(paths)
    correct, _, inside = summarise([path for path in paths if spelt(path[1]) == wanted])
    found = spelt_log_loss(lattice, lattice.label, np.array(wanted, np.int32), scale)
    assert found.loss == pytest.approx((every - correct) / scale, abs=1e-12)
    expected = [anywhere[edge] - inside[edge] for edge in range(len(lattice))]
    np.testing.assert_allclose(found.gradient.edges, expected, atol=1e-12)


def test_a_transcript_that_no_path_spells_is_refused():
    lattice = random_lattice(np.random.default_rng(0))
    with pytest.raises(NoPathError):
        spelt_log_loss(lattice, lattice.label, np.array([7], np.int32), 1.0)
