# SCARF on PocketSphinx's lattices of AN4, with our phones as its stream. See docs/scarf.md.
#   ./run.sh an4_scarf [--corpus DIR]
extends: two_networks
recipe: an4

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
  lattices: exp/sphinx/lattices
  streams: exp/sphinx/baseline
  acoustic_scale: 0.02
  levels:
    scarf:
      features: [previous, lm, baseline, bias, levenshtein, {kind: expectation, ngram: 2}, existence]
      criterion: marginal
      learning_rate: 0.3
      epochs: 3
