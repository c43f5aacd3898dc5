# One pass with a beam against a cascade of two levels, as in Tang et al. §5.2.1.
#   ./run.sh beam --set recipe=an4 --exp exp/an4_two
extends: two_networks
variants:
  # The composition with a bigram is made on the fly, and each frame keeps its best states.
  composed_1:
    levels:
      level1: &composed
        beam: 1
        time_synchronous: true
        lm: {order: 2}
        features:
          [posterior, {kind: length, prior: 1}, bias, average, samples, boundary, lm, junction]
      level2: null
      level3: null
  composed_3: {levels: {level1: {<<: *composed, beam: 3}, level2: null, level3: null}}
  composed_10: {levels: {level1: {<<: *composed, beam: 10}, level2: null, level3: null}}

  # The same features as a cascade, with and without the scales that only lattices fit on dev.
  cascade: {levels: {level2: &two {features: [previous, lm, junction, length, bias]}, level3: null}}
  cascade_untuned: {levels: {level2: {<<: *two, tune: false}, level3: null}}
