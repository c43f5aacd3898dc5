"""The CTC baseline's search against enumeration, and its tuning."""

import pickle

import numpy as np
import pytest

from cascade import CascadeError
from cascade.evaluation.errors import ErrorCounts, count_errors
from cascade.graphs.smoothing import estimate_ngram
from cascade.model.ctc_decoder import CtcDecoder, CtcWeights
from cascade.model.decoding import as_decoding
from cascade.training.ctc import tune_ctc
from tests.ctc_models import random_rows, string_scores
from tests.miniature import LABELS, label_lm

SEGMENTS = np.array([[0, 1, label] for label in (0, 1, 1, 1, 2)])


@pytest.mark.parametrize("seed", range(8))
def test_a_wide_search_finds_the_string_with_the_best_sum(seed):
    rows, weights = random_rows(6, seed), CtcWeights(0.7, 0.9, 0.3, 0.5)
    # With a history as long as any string, no two strings are ever recombined.
    sentences = [[LABELS.names[y] for y in string] for string in string_scores(rows)]
    lm = estimate_ngram([*sentences, *sentences[::3]], 8, LABELS.names)
    counts = np.array([2, 4, 2])
    log_prior = np.log(counts) - np.average(np.log(counts), weights=counts)
    totals = {
        string: score
        + weights.lm * lm.log_probs([LABELS.names[y] for y in string]).sum()
        + weights.insertion * np.count_nonzero(string)
        for string, score in string_scores(rows - np.append(0.3, 0.5 * log_prior)).items()
    }
    path = CtcDecoder(LABELS, lm, SEGMENTS, 60, 2000).best_path(rows, weights)
    assert tuple(path.labels) == max(totals, key=totals.get)
    assert path.score == pytest.approx(max(totals.values()), abs=1e-3)


def test_a_path_is_timed_by_its_spikes_and_may_be_empty():
    decoder = pickle.loads(pickle.dumps(CtcDecoder(LABELS, label_lm(3), SEGMENTS, max_active=2)))
    rows = np.where(np.eye(4)[[0, 2, 2, 0, 2, 3, 0]], 0, -np.inf)
    path = decoder.best_path(rows, CtcWeights(1.0), 14)
    assert path.segments == [(2, 8, 1), (8, 10, 1), (10, 14, 2)]
    assert as_decoding(decoder.best_path(rows[:1], CtcWeights()), LABELS, 0.01).tokens == []
    with pytest.raises(CascadeError, match="3 columns"):
        decoder.best_path(rows[:, 1:], CtcWeights())


def test_tuning_learns_to_trust_a_good_ngram():
    sentence, random = ["a", "b", "b"] * 5, np.random.default_rng(0)
    columns = [column for name in sentence for column in (LABELS.numbers[name] + 1, 0)]
    logits = 2.5 * np.eye(4)[columns] + random.standard_normal((12, len(columns), 4))
    data = logits - np.logaddexp.reduce(logits, 2, keepdims=True)
    decoder = CtcDecoder(LABELS, estimate_ngram([sentence] * 9, 4, LABELS.names), SEGMENTS)

    def errors(weights):
        said = (LABELS.tokens(decoder.best_path(rows, weights).labels) for rows in data[6:])
        return sum((count_errors(sentence, each) for each in said), ErrorCounts()).rate

    tuned = tune_ctc(decoder, [(rows, sentence) for rows in data[:6]])
    assert errors(tuned) < 0.5 * errors(CtcWeights())
