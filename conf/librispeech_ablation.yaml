# Where LibriSpeech's gain on phones comes from. Give it that recipe's settings and its folder:
#   ./run.sh librispeech_ablation --exp exp/librispeech ...
extends: librispeech

variants:
  # The frame heads alone, which is what `matched` reads, scored segment by segment.
  no_segmental_head:
    words: null
    levels:
      level1:
        features:
          - {kind: posterior, weight: 0.4}
          - {kind: states, weight: 0.6}
          - neighbours
          - {kind: length, prior: 1}
          - {kind: count, weight: 5}
      level2:
        features:
          - {kind: previous, weight: 0.1}
          - {kind: lm, weight: 6.4}
          - {kind: hmm_states, weight: 2}
          - {kind: any_state, weight: -1.7}
          - {kind: states, mean: true, weight: 4}
          - {kind: neighbours, reach: 7, weight: 1.7}
          - {kind: segment_prior, weight: 4}
          - {kind: pair_prior, weight: 3.5}
          - {kind: duration, weight: 3}
          - {kind: self_loops, weight: -4}
          - {kind: pauses, weight: 34}
          - {kind: count, weight: 10}

  segmental_head_alone:
    words: null
    levels.level2.features:
      [{kind: segmental, weight: 6}, {kind: lm, weight: 6}, {kind: count, weight: 5}, pair_prior, pauses]
