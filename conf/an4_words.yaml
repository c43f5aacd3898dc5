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
  levels:
    # Two weights and an insertion reward, fitted on dev.
    words1: {features: [previous, {kind: lm, weight: 8}], epochs: 0}
    # A weight for each word, and SCARF's features. So it also learns which words are common.
    words2:
      features: [previous, bias, levenshtein, expectation]
      lm: null
      criterion: marginal
      scale: 0.1
      step: 1
      epochs: 3

variants:
  trained_lm:
    words: {lm: {arpa: null, order: 3}, levels: {words2: null}}
