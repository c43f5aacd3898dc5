network: {epochs: 20}
biphone_network: {epochs: 20, recurrent: 1, blocks: 2, bottleneck: 96}
levels:
  level1:
    features: [posterior, {kind: length, prior: 1}, bias, average, samples, boundary]
    step: 0.03
    prune: {density: 80}
  level2:
    lm: {order: 2}
    features: [previous, {kind: lm, weight: 2}, junction, length, bias]
  level3:
    lm: {order: 4}
    features: [previous, lm, bias]
