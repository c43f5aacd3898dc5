# Zweig's direct segment models on festvox-ru: patterns of vector-quantised MFCCs, and no network.
#   ./run.sh festvox_ru_direct [--corpus DIR]
# Level 1 is his first-pass SCRF, and level 2 fits its insertion penalty on dev. The variants rerun
# his tables. The small HMM serves only the `hybrid` row.
extends: two_networks
recipe: festvox_ru
acoustics: {kind: mfcc}
hmm: {densities: 1, passes: 1}
max_length: 30
biphone_network: null
segment_network: null

levels:
  level1:
    features: [bias, length, &base {kind: patterns, codewords: 1024, ngram: 2}]
    criterion: log
    margin: 0
    learning_rate: 0.3
    epochs: 2
    prune: {density: 30}
  level2: {features: [previous], lm: null, epochs: 0}
  level3: null

variants:
  # Table 6: recognition. Column 0 of `deltas` is c0, and 13 its slope.
  scrf_c0:
    levels.level1.features:
      [bias, length, *base, {kind: patterns, name: c0, columns: [0, 13], codewords: 64, ngram: 2}]
  scrf_all:
    levels.level1.features:
      - bias
      - length
      - &all {<<: *base, cross_boundary: true, prefix_suffix: 4, lead_follow: 3, context: 4}

  # Table 2: the maximum-entropy classifier of the reference's segments, by codebook and n-gram.
  base:
    levels:
      level1: &maxent
        features: [bias, length, &binary {<<: *base, counting: false}]
        classify: true
        tune: false
        optimiser: rprop
        learning_rate: 0.1
        l2: 1
        batch: 16
        epochs: 12
      level2: null
  vq256_1gram:
    levels: {level1: {<<: *maxent, features: [bias, length, {<<: *binary, codewords: 256, ngram: 1}]}, level2: null}
  vq256_2gram:
    levels: {level1: {<<: *maxent, features: [bias, length, {<<: *binary, codewords: 256}]}, level2: null}
  vq1024_1gram:
    levels: {level1: {<<: *maxent, features: [bias, length, {<<: *binary, ngram: 1}]}, level2: null}
  vq4096_1gram:
    levels: {level1: {<<: *maxent, features: [bias, length, {<<: *binary, codewords: 4096, ngram: 1}]}, level2: null}

  # Table 3: each kind of pattern, added to `base`.
  cross_boundary:
    levels: {level1: {<<: *maxent, features: [bias, length, {<<: *binary, cross_boundary: true}]}, level2: null}
  prefix_suffix:
    levels: {level1: {<<: *maxent, features: [bias, length, {<<: *binary, prefix_suffix: 4}]}, level2: null}
  lead_follow:
    levels: {level1: {<<: *maxent, features: [bias, length, {<<: *binary, lead_follow: 3}]}, level2: null}
  context:
    levels: {level1: {<<: *maxent, features: [bias, length, {<<: *binary, context: 4}]}, level2: null}
  all:
    levels: {level1: {<<: *maxent, features: [bias, length, &every {<<: *all, counting: false}]}, level2: null}

  # Table 4: the true neighbouring labels, in place of the sound around the segment and with it.
  labels_only:
    levels: {level1: {<<: *maxent, features: [bias, length, {<<: *binary, prefix_suffix: 4}, true_neighbours]}, level2: null}
  labels_and_sound:
    levels: {level1: {<<: *maxent, features: [bias, length, *every, true_neighbours]}, level2: null}

  # Table 5: several streams.
  streams:
    levels:
      level1:
        <<: *maxent
        features:
          - bias
          - length
          - *every
          - {<<: *every, name: coarse, codewords: 256}
          - {<<: *every, name: fine, codewords: 4096, ngram: 1}
          - {<<: *every, name: c0, columns: [0, 13], codewords: 64}
      level2: null
