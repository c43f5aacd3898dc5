# Words on AN4, from audio, transcripts, and the corpus's dictionary and unigram model.
#   ./run.sh an4_words [--corpus DIR]
extends: an4

# No phone n-gram, which would bring in what the training transcripts say.
levels:
  level2:
    lm: null
    features: [previous, states, {kind: neighbours, weight: 2}, {kind: segment, weight: 2}]
    epochs: 0
    prune: {density: 200}
  level3: null

words:
  lm: {arpa: corpus}

# Both of these learn from the training transcripts which words are common.
variants:
  trained_lm:
    words.lm: {arpa: null, order: 3}
  learned:
    words.levels:
      words1: {features: [previous, {kind: lm, weight: 8}], epochs: 0}
      words2:
        features: [previous, bias, levenshtein, expectation]
        lm: null
        criterion: marginal
        scale: 0.1
        step: 1
        epochs: 3
