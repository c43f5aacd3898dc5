# The cascade on two networks with one thing taken away at a time, and the paper's own forms.
#   ./run.sh ablation --set recipe=festvox_ru --exp exp/festvox_ru_two
extends: two_networks
variants:
  no_segment_network:
    levels.level3.features: [previous, {kind: lm, weight: 2}]
  no_long_ngram:
    levels.level3: {lm: null, features: [previous, {kind: segment, weight: 2}]}
  no_wrong_segments:
    segment_network.wrong_segments: 0
  no_thinning:
    levels.level1.prune.resolution: 0
    levels.level2.prune.resolution: 0
  no_tuning:
    levels.level2.tune: false
    levels.level3.tune: false
  frame_network_only:
    levels.level2.features: [previous, lm, junction, length, bias]
    levels.level3.features: [previous, {kind: lm, weight: 2}]

  # Level 2 with the paper's features and cost, on our level 1.
  paper_level2:
    levels.level2: {features: [previous, lm, junction, length, bias], cost: overlap, margin: 1}
    levels.level3: null
  # Level 1 with only the paper's features, raw and from zero weights.
  paper_level1:
    levels.level1:
      features:
        - {kind: average, bounded: false}
        - {kind: samples, bounded: false}
        - {kind: boundary, bounded: false}
        - length
        - bias
        - {kind: bias, order: 0}
      epochs: 15
      learning_rate: 1
      margin: 1
    levels.level2: null
    levels.level3: null
