import numpy as np
import pytest

from cascade.model.hybrid import Hybrid, HybridWeights
from tests.enumeration import dense_paths
from tests.miniature import LABELS, label_lm

SEGMENTS = np.array([(0, 9, 0), (9, 12, 1), (12, 14, 2), (14, 18, 1)])
FRAMES, COUNTS = np.array([11, 9, 4]), np.array([2, 3, 2])  # of SEGMENTS, smoothed


@pytest.mark.parametrize("shortest", [1, 2, 3, 9])
@pytest.mark.parametrize("seed", range(3))
def test_the_baseline_is_exact_viterbi(shortest, seed):
    posteriors = np.log(np.random.default_rng(seed).dirichlet([0.3] * 3, 6)).astype(np.float32)
    weights, bigram = HybridWeights(1.5, 0.8, 0.4, 0.7, shortest), label_lm(2)
    scaled, leave = posteriors - 0.4 * np.log(FRAMES / FRAMES.sum()), COUNTS / FRAMES
    shortest = min(shortest, 6)
    scores = np.full((6, 6, 3), -np.inf)
    for start in range(6):
        for length in range(shortest, 7 - start):
            duration = np.log(leave) + (length - shortest) * np.log(1 - leave)
            scores[start, length - 1] = scaled[start : start + length].sum(0) + 0.7 * duration + 0.8
    best, segments = max(
        (score + 1.5 * bigram.log_probs([LABELS.names[y] for *_, y in path]).sum(), path)
        for score, path in dense_paths(scores)
    )
    path = Hybrid(LABELS, bigram, SEGMENTS).best_path(posteriors, weights)
    assert path.score == pytest.approx(best, abs=1e-3)
    assert path.labels == [label for *_, label in segments]
