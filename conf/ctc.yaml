# A cascade on a CTC model's stored posteriors, with nothing trained. docs/ctc.md explains it.
#   ./run.sh ctc --set data.train=data/train --set data.posteriors=posteriors \
#     --set data.posterior_labels=tokens.txt --set data.posterior_frame_shift=0.04

biphone_network: null
segment_network: null
distort: null

levels:
  # Its best path is greedy decoding. Durations only choose where, among blanks, segments meet.
  level1:
    features: [{kind: ctc, stream: frame}, {kind: length, prior: 0.0001}]
    epochs: 0
    tune: false
    prune: {density: 30}

  # An n-gram of the model's units. It starts with no weight, and gains any only if dev does.
  level2:
    lm: {order: 4}
    features: [previous, {kind: lm, weight: 0}]
    epochs: 0
    descend: true
    prune: {density: 30}

  level3: null
