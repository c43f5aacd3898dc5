# Every stage in a minute or two, on synthetic speech made on the spot.
#   ./run.sh
recipe: demo

network: {epochs: 12, planes: 12, width: 64, blocks: 1, bottleneck: 64, batch: 8, learning_rate: 0.01}
segment_network: {epochs: 2, width: 64, student: 64, streams: [bottleneck]}

levels:
  level1: {prune: {density: 40}}
  level2: {lm: {order: 4}, epochs: 1}
  level3: {lm: {order: 4}}
