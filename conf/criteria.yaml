# Level 2 under each criterion, on the same features and lattices. docs/criteria.md has results.
#   ./run.sh criteria --set recipe=festvox_ru
extends: two_networks

# Briefly trained networks still make errors on their own speech, for a criterion to learn from.
network: {epochs: 6}
biphone_network: {epochs: 6}
segment_network: null
matched: false
levels:
  level1: {epochs: 0, prune: {density: 40}}
  level2: {epochs: 1, descend: true}
  level3: null

# Each has the best of the settings that were tried on festvox-ru's dev set.
# Scores are sums over frames and far too sharp for a softmax, hence the small scales.
variants:
  untrained:
    levels:
      level2: {epochs: 0}
  hinge:
    levels:
      level2: {margin: 3, learning_rate: 0.1}
  ramp:
    levels:
      level2: {criterion: ramp, margin: 25, learning_rate: 0.01}
  mmi:
    levels:
      level2: {criterion: log, scale: 0.2, margin: 0, learning_rate: 0.3}
  m_mmi:
    levels:
      level2: {criterion: log, scale: 0.2, margin: 5, learning_rate: 0.3}
  m_pow:
    levels:
      level2: {criterion: pow, scale: 0.2, margin: 5, smoothing: 0.02, learning_rate: 0.3}
  m_mce:
    levels:
      level2: {criterion: mce, scale: 0.2, margin: 5, smoothing: 0.02, learning_rate: 5}
  mpe:
    levels:
      level2: {criterion: mpe, cost: accuracy, scale: 0.2, margin: 0}
  m_mpe:
    levels:
      level2: {criterion: mpe, cost: accuracy, scale: 0.2, margin: 5}
