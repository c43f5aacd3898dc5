# Walles's segmental CRFs on AN4: MFCCs in, no frame network under them, and log loss.
#   ./run.sh an4_walles --set data.alignments=an4-phones.ctm [--corpus DIR]
# Level 1 is his efficient SCRF, and level 2 his L²-SCRF on its lattices. The variants are the rest
# of his comparison. The small frame network serves only the `hybrid` row.
extends: two_networks
recipe: an4
acoustics: {kind: mfcc}
max_length: 40
network: {epochs: 6}
biphone_network: null
segment_network: null

levels:
  level1: &scrf
    features:
      - parts
      - &bias {kind: bias, prior: 1}  # from zero, the first epochs go on unlearning one-frame segments
      - &pairs {kind: bias, order: 2}
      - &frames {kind: junction, stream: deltas, reach: 2}
    criterion: log
    cost: overlap
    margin: 0
    optimiser: adam
    learning_rate: 0.005
    batch: 4
    epochs: 4
    prune: {density: 20}
  level2:
    <<: *scrf
    features: [previous, {kind: parts, order: 2}, {kind: parts, order: 2, segment: before, name: before}]
    lm: null
    tune: false
    learning_rate: 0.001
    epochs: 2
  level3: null

variants:
  # State features, under a transition bias alone.
  one_mean:
    levels: {level1: {features: [{kind: parts, parts: 1, log_length: false}, *bias, *pairs]}, level2: null}
  thirds_and_length:
    levels: {level1: {features: [parts, *bias, *pairs]}, level2: null}
  sampled_frames:
    levels: {level1: {features: [{kind: parts, inner_frames: 3}, *bias, *pairs]}, level2: null}
  hidden_layers:
    levels:
      level1: {features: [{kind: parts, hidden: 96}, *bias, *pairs, {<<: *frames, hidden: 96}]}
      level2: null
  # `thirds_and_length` again, from the labels without their times.
  no_alignments:
    levels: {level1: {features: [parts, *bias, *pairs], criterion: marginal}, level2: null}
