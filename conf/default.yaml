network: {epochs: 20}
biphone_network: {epochs: 20, recurrent: 1, blocks: 2, bottleneck: 96}
levels:
  level1:
    features: [posterior, {kind: length, prior: 2}, bias, average, samples, boundary]
  level2:
    lm: {order: 2}
    features: [previous, {kind: lm, weight: 2}, junction, length, bias]
