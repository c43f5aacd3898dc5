# Words on AN4, from audio, transcripts, and the corpus's dictionary and unigram model.
#   ./run.sh an4_words [--corpus DIR]
extends: an4

words:
  search: first_pass
  lm: {arpa: corpus}
  lm_weight: 7
  insertion: -8
  beam: 120
  word_beam: 60
  lattice_beam: 50
  features:
    - {kind: segmental, weight: 4, optional: true}
    - {kind: posterior, weight: 0.4}
    - {kind: states, mean: true, weight: 3.5, optional: true}
    - {kind: neighbours, weight: 0.8, optional: true}
    - {kind: neighbours, reach: 7, name: far_neighbours, weight: 0.8, optional: true}
    - {kind: prior, weight: 0.3}
    - {kind: segment_prior, weight: 5.5}
    - {kind: pair_prior, weight: 2}
    - {kind: count, weight: 6}
    - {kind: pauses, weight: 25}
    - minimum_length

variants:
  trained_lm:
    words.lm: {arpa: null, order: 3}
