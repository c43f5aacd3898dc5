"""The beam search over HMM states, against the enumeration of every path."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from cascade._kernels.trellis import Trellis
from cascade.errors import CascadeError, NoPathError
from cascade.graphs import states
from cascade.graphs.states import Observations, StateGraph, padded, search_states
from cascade.graphs.transcript import Transcript

FRAMES, SCALE = 8, 0.7


def problem(seed, densities=3, frames=FRAMES):
    """Two words, one with two pronunciations, and optional pauses. A label has two states."""
    rng = np.random.default_rng(seed)
    transcript = Transcript.of([[[0], [1, 0]], [[1]]], pauses=[2])
    graph = StateGraph.of(transcript, *rng.normal(size=(2, 2, 3)))
    moments, weights = (padded(rng.normal(size=(*n, 19))) for n in ([frames], [6, densities]))
    return graph, Observations(moments, rng.normal(size=frames).astype(np.float32)), weights


def every_path(graph, heard, weights):
    by_density = np.einsum("tc,mkc->tmk", heard.moments, weights)
    emission = SCALE * logsumexp(by_density, 2)[:, graph.mixture]
    paths = [([state], emission[0, state]) for state in np.flatnonzero(graph.initial == 0)]
    for t in range(1, FRAMES):
        longer = []
        for path, score in paths:
            for link in range(*graph.first_link[path[-1] :][:2]):
                state = graph.target[link]
                onset = heard.onset[t] * (state // 2 != path[-1] // 2)
                longer.append(
                    ([*path, state], score + graph.score[link] + onset + emission[t, state])
                )
        paths = longer
    scores = np.array([score + graph.final[path[-1]] for path, score in paths])
    return np.array([path for path, _ in paths]), scores, softmax(by_density, 2)


@pytest.mark.parametrize(("seed", "densities"), [(0, 1), (1, 3), (2, 4)])
def test_the_best_path_the_posteriors_and_the_counts_are_exact(seed, densities):
    graph, heard, weights = problem(seed, densities)
    paths, scores, density_shares = every_path(graph, heard, weights)
    best = search_states(graph, heard, weights, SCALE, np.inf, log_sum=False)
    assert best.total == pytest.approx(scores.max(), abs=1e-4)
    assert best.best_path().tolist() == paths[scores.argmax()].tolist()

    summed = search_states(graph, heard, weights, SCALE, np.inf, log_sum=True)
    assert summed.total == pytest.approx(logsumexp(scores), abs=1e-4)
    visits = np.eye(len(graph.token))[paths]
    expected = np.tensordot(softmax(scores), visits, 1)
    frame, state, share, repeats = summed.posteriors()
    found = np.zeros_like(expected)
    found[frame, state] = share
    np.testing.assert_allclose(found, expected, atol=1e-4)
    stays = softmax(scores) @ (visits[:, 1:] * visits[:, :-1]).sum(1)
    np.testing.assert_allclose(repeats, stays, atol=1e-4)
    by_mixture = expected @ np.eye(len(weights))[graph.mixture]
    counts = np.einsum("tm,tmk,tc->mkc", by_mixture, density_shares, heard.moments)
    np.testing.assert_allclose(summed.counts(frame, state, share), counts, atol=2e-3)


def test_with_no_weights_the_columns_are_the_mixtures_scores():
    graph, heard, weights = problem(0)
    given = logsumexp(np.einsum("tc,mkc->tmk", heard.moments, weights), 2).astype(np.float32)
    heard_as_scores = heard._replace(moments=np.ascontiguousarray(given))
    summed = search_states(graph, heard_as_scores, None, SCALE, np.inf, log_sum=True)
    assert summed.total == pytest.approx(logsumexp(every_path(graph, heard, weights)[1]), abs=1e-4)


def test_a_beam_that_loses_the_end_is_widened():
    lost = 0
    for seed in range(20):
        graph, heard, weights = problem(seed)
        lost += Trellis(*heard, weights, graph, SCALE, 0.01, False, 1000).total == -np.inf
        path = search_states(graph, heard, weights, SCALE, 0.01, log_sum=False).best_path()
        assert graph.initial[path[0]] == graph.final[path[-1]] == 0
    assert lost > 5


def test_too_few_frames_and_too_many_cells_are_told_apart(monkeypatch):
    with pytest.raises(NoPathError, match="does not fit 3 frames"):
        search_states(*problem(0, frames=3), SCALE, 10, log_sum=True)
    monkeypatch.setattr(states, "MAX_CELLS", 10)
    with pytest.raises(CascadeError, match="cut the recording"):
        search_states(*problem(0), SCALE, np.inf, log_sum=True)
