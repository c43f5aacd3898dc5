from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cascade.errors import CascadeError
from cascade.evaluation.significance import bootstrap_interval, paired_p_value


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1, max_size=9))
def test_p_value_equals_enumeration(pairs):
    first, second = np.array(pairs).T
    totals = np.array(list(product([1, -1], repeat=len(pairs)))) @ (first - second)
    assert paired_p_value(first, second) == pytest.approx(np.mean(abs(totals) >= abs(totals[0])))


def test_p_value_of_unit_differences_is_the_sign_test():
    first = np.array([1] * 560 + [0] * 440)
    assert paired_p_value(first, 1 - first) == pytest.approx(stats.binomtest(560, 1000).pvalue)


def test_interval_agrees_with_scipy_and_follows_its_seed():
    random = np.random.default_rng(1)
    tokens = random.integers(3, 40, 120)
    errors = random.binomial(tokens, random.beta(1, 8, 120))
    expected = stats.bootstrap(
        (errors, tokens),
        lambda errors, tokens, axis: 100 * errors.sum(axis) / tokens.sum(axis),
        paired=True,
        method="percentile",
        random_state=random,
    ).confidence_interval
    interval = bootstrap_interval(errors, tokens)
    assert interval == pytest.approx(expected, abs=0.15)
    assert (
        interval == bootstrap_interval(errors, tokens) != bootstrap_interval(errors, tokens, seed=1)
    )


@pytest.mark.parametrize("counts", [([], []), ([1, 2], [3]), ([0.5], [1])])
def test_bad_counts_are_refused(counts):
    for function in (bootstrap_interval, paired_p_value):
        with pytest.raises(CascadeError, match="per utterance"):
            function(*counts)
