# Level 2 under each criterion, on the same features and lattices.
#   ./run.sh criteria --set recipe=festvox_ru --exp exp/festvox_ru_two
# Scores are sums over frames and far too sharp for a softmax, hence the small scales.
extends: two_networks
variants:
  untrained: {levels: {level2: {epochs: 0}, level3: null}}
  hinge: {levels: {level3: null}}
  ramp: {levels: {level2: {criterion: ramp}, level3: null}}
  mmi: {levels: {level2: {criterion: log, scale: 0.2, margin: 0}, level3: null}}
  m_mmi: {levels: {level2: {criterion: log, scale: 0.2}, level3: null}}
  m_pow: {levels: {level2: {criterion: pow, scale: 0.2, smoothing: 0.02}, level3: null}}
  m_mce: {levels: {level2: {criterion: mce, scale: 0.2, smoothing: 0.05}, level3: null}}
  mpe: {levels: {level2: {criterion: mpe, cost: accuracy, scale: 0.2, margin: 0}, level3: null}}
  m_mpe: {levels: {level2: {criterion: mpe, cost: accuracy, scale: 0.2}, level3: null}}
