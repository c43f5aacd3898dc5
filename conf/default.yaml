# The cascade that every other configuration starts from. docs/configuration.md lists all keys.
#   ./run.sh default --set data.train=data/train --set data.test=data/test

# Aligns the training speech, where only its transcripts are given.
flat_start:
  hmm: {densities: 4, derivatives: 2, passes: 10, scale: 0.2}

# One network labels each frame, its third of the segment and the segment's neighbours, and scores
# whole segments. docs/networks.md explains it.
network:
  kind: conformer
  planes: 24
  width: 144
  blocks: 2
  recurrent: 1
  bottleneck: 96
  dropout: 0.1
  segmental: {}
  epochs: 24
  optimiser: muon
  precision: auto
  learning_rate: 0.007
  batch: 24
  chunk: 200
  augment: {warp: 0.08, colour: 0.15, tempo: 0.12, band_mask: 7, time_mask: 10}
biphone_network: shared

# The levels learn from speech that is harder than the network's own training made it.
distort: {warp: 0.14, colour: 0.25, band_mask: 9, time_mask: 4}

# Classifies whole spans, and learns from level 1's lattices to reject the wrong ones.
segment_network: {streams: [acoustics, bottleneck], ensemble: 1, epochs: 2}

# An optional feature is left out where the network has been replaced, or has no such head.
levels:
  # Every segmentation, by the scores that the network learned.
  level1:
    features:
      - {kind: segmental, weight: 5, bigram: 1, reward: 0.4, optional: true}
      - {kind: posterior, weight: 0.4}
      - {kind: length, prior: 0.4}
    epochs: 1
    margin: 0.05  # a full margin makes short segments so costly that they are deleted
    learning_rate: 0.06
    prune: {density: 80, train: {density: 20}}

  # A long n-gram, and all that reads a pair of labels. The weights are fitted on dev.
  level2:
    lm: {order: 6}
    features:
      - {kind: previous, weight: 0.1}
      - {kind: lm, weight: 6.4}
      - {kind: segmental, weight: 2.2, optional: true}
      - {kind: hmm_states, weight: 1.7, optional: true}
      - {kind: any_state, weight: -1.7, optional: true}
      - {kind: states, mean: true, weight: 4, optional: true}
      - {kind: neighbours, reach: 7, weight: 1.4, optional: true}
      - {kind: segment_prior, weight: 2.2}
      - {kind: pair_prior, weight: 3.5}
      - {kind: duration, weight: 3}
      - {kind: self_loops, weight: -4}
      - {kind: pauses, weight: 30}
      - {kind: count, weight: 10}
      - junction
      - bias
    epochs: 2
    cost: tokens
    margin: 10
    descend: true
    prune: {density: 30}

  # What only a small lattice can afford.
  level3:
    lm: {order: 6}
    features: [previous, {kind: lm, weight: 0.5}, {kind: segment, weight: 1}]
    epochs: 0
    descend: true
    prune: {density: 15}
