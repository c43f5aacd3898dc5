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
    - {kind: segmental, weight: 2.4, optional: true}
    - {kind: posterior, weight: 0.15}
    - {kind: states, mean: true, weight: 3.5, optional: true}
    - {kind: neighbours, reach: 7, weight: 0.9, optional: true}
    - {kind: segment_prior, weight: 4.2}
    - {kind: pair_prior, weight: 2}
    - {kind: count, weight: 5}
    - {kind: pauses, weight: 22}
    - minimum_length

variants:
  trained_lm:
    words.lm: {arpa: null, order: 3}
