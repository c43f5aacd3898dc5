# Two small frame networks under levels that are trained by hinge loss. It trains sooner than
# `default` and makes more errors. The papers' recipes start from it.
#   ./run.sh two_networks --set data.train=data/train --set data.test=data/test

# Aligns the training speech, where only its transcripts are given.
flat_start:
  hmm: {densities: 4, derivatives: 1, passes: 10, scale: 0.2}

# Its posteriors serve level 1 and the hybrid baseline.
network: {epochs: 24}

# A second opinion for level 2, built differently so that its mistakes differ. It labels each frame
# with its third of the segment, and with the segment's neighbours.
biphone_network: {epochs: 24, blocks: 2, recurrent: 1, bottleneck: 96}

# Classifies whole spans, and learns from level 1's lattices to reject the wrong ones.
segment_network: {streams: [acoustics, bottleneck]}

levels:
  # Every segmentation. It starts as a hybrid decoder with a duration model, and learns the rest.
  level1:
    features: [posterior, {kind: length, prior: 1}, bias, average, samples, boundary]
    epochs: 3
    margin: 0.05  # a full margin makes short segments so costly that they are deleted
    learning_rate: 0.06
    prune: {density: 90}

  # Label pairs, and the second network.
  level2:
    lm: {order: 2}
    features: [previous, lm, junction, length, bias, states, {kind: neighbours, weight: 2}]
    epochs: 2
    cost: tokens
    margin: 10

  # What only a small lattice can afford. Its three weights are fitted on dev.
  level3:
    lm: {order: 6}
    features: [previous, {kind: lm, weight: 2}, {kind: segment, weight: 2}]
    epochs: 0
