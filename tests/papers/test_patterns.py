"""Zweig's patterns, against his Table 1 and against plain counting."""

from collections import Counter

import numpy as np
import pytest
import torch

from cascade import CascadeError
from cascade._kernels.patterns import pattern_bags
from cascade.criteria.spaces import Weights
from cascade.features.base import TrainingSet
from cascade.features.edges import Edges
from cascade.model.loading import load_cascade
from cascade.model.storage import save_cascade
from cascade.networks.streams import MARGIN
from cascade.papers.direct_models.codebook import clustered
from cascade.papers.direct_models.patterns import Patterns, Role, stretches
from tests.enumeration import random_reference
from tests.miniature import every_segment, miniature, random_features, streams_of

ALL = {"ngram": 2, "context": 4, "prefix_suffix": 4, "lead_follow": 3, "cross_boundary": True}


def patterns(text, start, end, **options):
    """The patterns of text[start:end], as a Counter of (role, letters)."""
    symbols, table = np.array([*map(ord, text)], np.int16), stretches(Patterns.Options(**options))
    bounds = np.array([start]), np.array([end])
    _, keys = pattern_bags(symbols, *bounds, np.array(table), options.get("counting", True))
    fields = keys[:, None] >> [42, 28, 14, 0] & (1 << 14) - 1
    letters = ("".join(chr(code - 1) for code in row if code) for row in fields)
    return Counter(zip(map(Role, keys >> 56), letters, strict=True))


def test_the_papers_table():
    table = {
        Role.INSIDE: "a b c d e ab bc cd de",  # the paper's list leaves out cd
        Role.PREFIX: "a ab abc abcd",
        Role.SUFFIX: "e de cde bcde",
        Role.LEAD_IN: "o no mno",
        Role.FOLLOW_UP: "q qr qrs",
        Role.LEFT_CONTEXT: "o n m l lm mn no",
        Role.RIGHT_CONTEXT: "q r s t qr rs st",
        Role.LEFT_BOUNDARY: "oa",
        Role.RIGHT_BOUNDARY: "eq",
    }
    wanted = Counter((role, each) for role, listed in table.items() for each in listed.split())
    assert patterns("lmnoabcdeqrst", 4, 9, **ALL) == wanted


def test_a_repeat_counts_again_only_if_asked_and_a_prefix_stays_inside():
    assert patterns("aabab", 1, 5, ngram=2)[Role.INSIDE, "ab"] == 2
    assert patterns("aabab", 1, 5, ngram=2, counting=False)[Role.INSIDE, "ab"] == 1
    found = patterns("vwxyabzwvu", 4, 6, prefix_suffix=4)
    assert {letters for role, letters in found if role == Role.PREFIX} == {"a", "ab"}


def trained(frames=60, **options):
    family = {"kind": "patterns", "codewords": 3, "stream": "acoustics"} | options
    cascade = miniature({"features": [family]}, max_length=5)
    level, speech = cascade.levels["level1"], streams_of(cascade, random_features(frames))
    segments = np.array(random_reference(np.random.default_rng(0), frames, 3))
    level.start_from(TrainingSet(segments, lambda: iter([(speech, segments)])))
    torch.nn.init.normal_(level.families[0].weight)
    return cascade, level


@pytest.mark.parametrize("options", [{}, ALL, ALL | {"ngram": 4, "min_count": 2}])
def test_the_first_pass_gives_each_edge_its_own_score_and_gradient(options):
    cascade, level = trained(**options)
    frames, lattice = (
        streams_of(cascade, random_features(9, 1)),
        every_segment(9, lengths=range(1, 6)),
    )
    first_pass, scored = level.first_pass(frames), level.space(frames, lattice)
    cells = scored.start, scored.end - scored.start - 1, scored.label
    np.testing.assert_allclose(
        first_pass.space().max_marginals()[cells], scored.max_marginals(), atol=1e-3
    )
    weight, posteriors = level.families[0].weight, first_pass.space().posteriors()
    (fused,) = first_pass.gradients(Weights(posteriors), [weight])
    level(Edges.of(frames, lattice)).backward(torch.from_numpy(posteriors[cells]).float())
    torch.testing.assert_close(fused, weight.grad, atol=1e-4, rtol=1e-4)


def test_an_edges_score_is_the_sum_of_the_weights_of_its_patterns_with_its_label():
    cascade, level = trained(**ALL, counting=False)
    family, frames = level.families[0], streams_of(cascade, random_features(9, 1))
    pairs = zip(family.keys.tolist(), family.labels.tolist(), strict=True)
    weights = dict(zip(pairs, family.weight.tolist(), strict=True))
    scored, table = level.space(frames, every_segment(9)), np.array(stretches(family.options))
    for edge in range(len(scored)):
        rows = (np.array([bound[edge] + MARGIN], np.int64) for bound in (scored.start, scored.end))
        _, keys = pattern_bags(family.codebook.symbols(frames), *rows, table, False)
        wanted = sum(weights.get((key, scored.label[edge]), 0) for key in keys.tolist())
        assert scored.score[edge] == pytest.approx(wanted, abs=1e-4)


def test_a_saved_model_keeps_its_codebook_and_its_patterns(tmp_path):
    cascade, level = trained(**ALL)
    save_cascade(cascade, tmp_path / "model")
    frames, loaded = (
        streams_of(cascade, random_features(20, 1)),
        load_cascade(tmp_path).levels["level1"],
    )
    assert loaded.space(frames, None).log_partition() == level.space(frames, None).log_partition()


def test_clustering_finds_clusters_with_their_own_variances():
    rng = np.random.default_rng(0)
    rows = np.concatenate([rng.normal(-6, 0.5, (2000, 2)), rng.normal(6, 2, (2000, 2))])
    means, variances = clustered(torch.from_numpy(rows).float(), 2, 0)
    order = means[:, 0].argsort()
    np.testing.assert_allclose(means[order], [[-6, -6], [6, 6]], atol=0.15)
    np.testing.assert_allclose(variances[order], [[0.25, 0.25], [4, 4]], rtol=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"codewords": 100}, "lower `codewords`"),
        ({"columns": [8]}, "from 0 to 7"),
        ({"min_count": 1000}, "lower `min_count`"),
    ],
)
def test_settings_that_the_data_cannot_meet_are_refused(options, message):
    with pytest.raises(CascadeError, match=message):
        trained(**options)
