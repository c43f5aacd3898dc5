# Level 2 under each criterion, on the same features and lattices.
#   ./run.sh criteria --set recipe=festvox_ru --exp exp/festvox_ru_two
# Scores are sums over frames and far too sharp for a softmax, hence the small scales.
extends: two_networks

# Briefly trained networks still make errors on their own speech, for a criterion to learn from.
network: {epochs: 6}
biphone_network: {epochs: 6}
segment_network: null
matched: false
levels:
  level1: {epochs: 0, prune: {density: 40}}
  level2: {epochs: 1}
  level3: null

variants:
  untrained: {levels: {level2: {epochs: 0}}}
  hinge: {}
  ramp: {levels: {level2: {criterion: ramp}}}
  mmi: {levels: {level2: {criterion: log, scale: 0.2, margin: 0}}}
  m_mmi: {levels: {level2: {criterion: log, scale: 0.2}}}
  m_pow: {levels: {level2: {criterion: pow, scale: 0.2, smoothing: 0.02}}}
  m_mce: {levels: {level2: {criterion: mce, scale: 0.2, smoothing: 0.05}}}
  mpe: {levels: {level2: {criterion: mpe, cost: accuracy, scale: 0.2, margin: 0}}}
  m_mpe: {levels: {level2: {criterion: mpe, cost: accuracy, scale: 0.2}}}
