from collections import Counter
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cascade.errors import CascadeError
from cascade.graphs.smoothing import estimate_ngram


def textbook(sentences, order, vocabulary):
    """Chen and Goodman's recursion on dictionaries, and the discounts of each order."""
    padded = [("<s>", *sentence, "</s>") for sentence in sentences]
    seen = Counter(
        sentence[max(end - length, 0) : end]
        for sentence in padded
        for end in range(2, len(sentence) + 1)
        for length in range(1, min(order, end) + 1)
    )
    before = Counter(ngram[1:] for ngram in seen)
    counts = {g: n if len(g) == order or g[0] == "<s>" else before[g] for g, n in seen.items()}
    discounts = {}
    for length in range(1, order + 1):
        n = Counter(count for ngram, count in counts.items() if len(ngram) == length)
        y = n[1] / (n[1] + 2 * n[2])
        discounts[length] = [0, *(k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3))]

    def probability(history, word):
        lower = probability(history[1:], word) if history else 1 / len(vocabulary)
        row = {other: counts.get((*history, other), 0) for other in vocabulary}
        taken = {other: discounts[len(history) + 1][min(n, 3)] for other, n in row.items()}
        total = sum(row.values())
        return (row[word] - taken[word] + sum(taken.values()) * lower) / total if total else lower

    return probability


@pytest.mark.parametrize("order", [1, 2, 3])
def test_it_is_modified_kneser_ney(order):
    rng = np.random.default_rng(0)
    sentences = [[f"w{n}" for n in rng.zipf(1.4, rng.integers(9)) % 500] for _ in range(500)]
    lm = estimate_ngram(sentences[:480], order, {word for s in sentences for word in s})
    probability = textbook(sentences[:480], order, [w for w in lm.vocabulary if w != "<s>"])
    for sentence in sentences[470:]:
        padded = ("<s>", *sentence, "</s>")
        expected = [
            probability(padded[max(place + 1 - order, 0) : place], padded[place])
            for place in range(1, len(padded))
        ]
        np.testing.assert_allclose(np.exp(lm.log_probs(sentence)), expected, rtol=1e-5)


@given(
    st.lists(st.lists(st.sampled_from("ab"), max_size=12), min_size=1, max_size=30),
    st.integers(1, 5),
)
def test_every_history_sums_to_one_and_every_word_has_mass(sentences, order):
    lm = estimate_ngram(sentences, order, "abc")
    for history in (h for length in range(4) for h in product("abc", repeat=length)):
        logs = [lm.log_probs([*history, word])[-2] for word in "abc"] + [lm.log_probs(history)[-1]]
        assert np.isfinite(logs).all()
        assert np.exp(logs).sum() == pytest.approx(1, abs=1e-5)


def test_longer_histories_predict_a_patterned_phone_string_better():
    sentences = [list("aab" * n) for n in range(1, 30)]
    scores = [estimate_ngram(sentences, n).log_probs(list("aab" * 9)).sum() for n in (1, 2, 3)]
    assert scores[0] < scores[1] < scores[2] - 10


def test_words_outside_the_vocabulary_become_its_unknown_word():
    lm = estimate_ngram([["a", "x"], ["a", "y"]], 2, ["a", "b", "<unk>"])
    assert "x" not in lm
    assert lm.log_probs(["a", "z"])[1] > lm.log_probs(["a", "b"])[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], 2), "no sentences"),
        (([["a"]], 0), "order is 0"),
        (([["a"], ["a", "</s>", "a"]], 2), "sentence 2 holds the marker </s>"),
        (([["a", "b"]], 2, ["a"]), "'b', which is not in the vocabulary"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(CascadeError, match=message):
        estimate_ngram(*arguments)
