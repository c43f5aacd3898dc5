import re

import numpy as np
import pytest
from scipy.special import logsumexp

from cascade import NoPathError, SegmentSpace
from cascade.graphs import transcript as module
from cascade.graphs.transcript import Transcript, forced_path, transcript_posteriors
from tests.enumeration import dense_paths

# Words with their pronunciations, the pauses, and the same language as a regular expression.
CASES = [
    ([[[1]], [[1]]], [], "11"),
    ([[[1, 2]], [[2]]], [0], "0*120*20*"),
    ([[[1], [1, 2]], [[2, 1], [1]]], [0], "0*(1|12)0*(21|1)0*"),
    ([[[0]], [[1], [1], []]], [0], "0+1?0*"),
    ([], [0], "0+"),
]


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-10), (np.float32, 1e-6)])
@pytest.mark.parametrize("shape", [None, (3, 3), (6, 3, 3)])
@pytest.mark.parametrize(("words", "pauses", "pattern"), CASES)
def test_against_the_enumerated_paths_that_match(words, pauses, pattern, shape, dtype, error):
    random = np.random.default_rng(len(pattern))
    scores, transitions = random.normal(size=(6, 3, 3)), shape and random.normal(size=shape)
    scores = scores.astype(dtype)
    scores[2, 0, 1] = -np.inf
    paths = [
        (score, path)
        for score, path in dense_paths(scores, transitions)
        if re.fullmatch(pattern, "".join(str(label) for *_, label in path))
    ]
    total = logsumexp([score for score, _ in paths])
    segments, crossings = np.zeros(scores.shape), np.zeros((6, 3, 3))
    for score, path in paths:
        for index, (start, end, label) in enumerate(path):
            segments[start, end - start - 1, label] += np.exp(score - total)
            crossings[start, path[index - 1][2], label] += np.exp(score - total) * (index > 0)

    space, transcript = SegmentSpace(scores, transitions), Transcript.of(words, pauses)
    best = forced_path(space, transcript)
    assert (best.score, tuple(best.segments)) == (pytest.approx(max(paths)[0]), max(paths)[1])
    found = transcript_posteriors(space, transcript.unambiguous())
    assert found[0] == pytest.approx(total)
    np.testing.assert_allclose(found[1], segments, atol=error)
    if shape:
        expected = crossings if len(shape) == 3 else crossings.sum(0, keepdims=True)
        np.testing.assert_allclose(found[2], expected, atol=error)


@pytest.mark.parametrize("count", [1, 7])
def test_a_transcript_too_short_or_too_long_has_no_path(count):
    space, transcript = SegmentSpace(np.zeros((6, 3, 2))), Transcript.of([[[1]]] * count)
    for search in (forced_path, transcript_posteriors):
        with pytest.raises(NoPathError, match="does not fit 6 frames"):
            search(space, transcript)


def test_a_stretched_token_outlasts_the_longest_length_at_a_price():
    path = forced_path(SegmentSpace(np.zeros((7, 3, 2))), Transcript.of([[[1]]]).stretchable(-2))
    assert (path.score, path.edges.tolist()) == (-4, [0, 0, 0])


@pytest.mark.parametrize("clarity", [4.0, 0.0])
def test_a_band_finds_a_clear_path_and_widens_when_it_loses_the_end(clarity, monkeypatch):
    random = np.random.default_rng(0)
    labels = random.integers(1, 6, 120)
    truth = np.repeat(labels, random.integers(1, 5, 120))
    tables = np.zeros((len(truth), 7, 6))
    tables[:, 0] = random.normal(size=(len(truth), 6)) + clarity * np.eye(6)[truth]
    space = SegmentSpace.from_tables(tables, np.zeros((5, 6)))
    transcript = Transcript.of([[[label]] for label in labels], [0])
    whole = forced_path(space, transcript)
    monkeypatch.setattr(module, "_BAND", 32)
    banded = forced_path(space, transcript)
    assert [label for label in banded.labels if label] == labels.tolist()
    assert banded.score == pytest.approx(whole.score) if clarity else banded.score <= whole.score
