"""Small random n-gram models, and their definition."""

from itertools import product

import numpy as np

from cascade import NgramModel
from cascade.graphs.ngram import Ngrams

WORDS = ["a", "b", "c", "<s>", "</s>"]


def random_model(rng, order):
    """A model with arbitrary weights and missing prefixes, and the table it was made from."""
    table, ngrams = {}, []
    for n in range(1, order + 1):
        grams = [g for g in product(range(5), repeat=n) if n == 1 or rng.random() < 0.4]
        weights = rng.normal(size=(2, len(grams))).astype(np.float32)
        weights[1] *= (rng.random(len(grams)) < 0.7) * (n < order)
        table |= dict(zip(grams, weights.T.astype(float), strict=True))
        ngrams.append(Ngrams(np.array(grams), *weights))
    return NgramModel(WORDS, ngrams), table


def backed_off(table, gram):
    if gram in table:
        return table[gram][0]
    return table.get(gram[:-1], (0, 0))[1] + backed_off(table, gram[1:])


def sentence_score(table, labels):
    words = (3, *labels, 4)
    return sum(backed_off(table, words[:end]) for end in range(2, len(words) + 1))
