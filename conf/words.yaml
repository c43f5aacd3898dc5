# Open-vocabulary words, on your own data. docs/words.md explains the steps.
#   ./run.sh words --set data.train=data/train --set data.lexicon=lexicon.txt \
#     --set words.lm.text=text.txt

words:
  search: first_pass
  lm: {order: 3, folds: 2}
  lm_weight: 7
  insertion: -12
  beam: 140  # 20 times lm_weight, so that a word which the text lacks can survive its n-gram score
  word_beam: 52
  lattice_beam: 58
  max_active: 1000

  # What the search scores every segmentation by. The weights are from LibriSpeech's dev set, and
  # need only bring the right words into the lattice: words1 fits them to your own.
  features:
    - {kind: segmental, weight: 2.4, optional: true}
    - {kind: posterior, weight: 0.15}
    - {kind: states, mean: true, weight: 3.5}
    - {kind: neighbours, reach: 7, name: far_neighbours, weight: 0.9}
    - {kind: segment_prior, weight: 4.2}
    - {kind: pair_prior, weight: 2}
    - {kind: count, weight: 5}
    - {kind: pauses, weight: 22}
    - minimum_length

  neural_lm: {}

  levels:
    # Each word through its phones. A weight of 0.1 is there for dev to fit.
    words1:
      features: [previous, {kind: lm, weight: 7}]
      phone_features:
        - {kind: segmental, weight: 0.3, optional: true}
        - duration
        - {kind: segment, optional: true}
        - {kind: hmm_states, weight: 0.1}
        - {kind: any_state, weight: -0.1}
        - {kind: states, weight: 0.1}
        - {kind: states, mean: true, name: mean_states, weight: 0.1}
        - {kind: posterior, weight: 0.1}
        - {kind: neighbours, weight: 0.1}
        - {kind: neighbours, reach: 7, name: far_neighbours, weight: 0.1}
        - {kind: prior, weight: 0.1}
        - {kind: segment_prior, weight: 0.1}
        - {kind: pair_prior, weight: 0.1}
        - {kind: self_loops, weight: -1}
        - count
        - pauses
        - junction
      epochs: 1
      cost: tokens
      margin: 10
      descend: true
      prune: {density: 60}

    # A longer n-gram, mixed with the first.
    words2:
      lm: {order: 4}
      features: [previous, {kind: acoustic, weight: 0.3}, {kind: lm, weight: 2}]
      epochs: 0
      descend: true
      prune: {density: 30}

    # The neural model. Composing with the 4-gram again keeps paths apart by their last words.
    words3:
      lm: {order: 4}
      features: [previous, {kind: acoustic, weight: 0.7}, {kind: neural_lm, weight: 6}]
      epochs: 0
      descend: true
      prune: {density: 10}
