# Beam search against exact search and against the cascade, as in Tang et al. §5.2.1.
# Point it at a finished experiment, whose networks and levels it reuses:
#   ./run.sh beam --set recipe=an4 --exp exp/an4 ...
variants:
  # Level 1 as trained, decoded with a beam. The hit rate is how often that finds the best path.
  decode_10: {levels: {level1: {beam: 10, learn_with_beam: false}, level2: null, level3: null}}
  decode_20: {levels: {level1: {beam: 20, learn_with_beam: false}, level2: null, level3: null}}
  decode_30: {levels: {level1: {beam: 30, learn_with_beam: false}, level2: null, level3: null}}

  # Level 1 learned with the beam too.
  learn_10: {levels: {level1: {beam: 10}, level2: null, level3: null}}
  learn_20: {levels: {level1: {beam: 20}, level2: null, level3: null}}
  learn_30: {levels: {level1: {beam: 30}, level2: null, level3: null}}

  # One pass over the composition with a bigram, made on the fly.
  composed_10:
    levels:
      level1: &composed
        beam: 10
        lm: {order: 2}
        features:
          [posterior, {kind: length, prior: 1}, bias, average, samples, boundary, lm, junction]
      level2: null
      level3: null
  composed_20: {levels: {level1: {<<: *composed, beam: 20}, level2: null, level3: null}}
  composed_30: {levels: {level1: {<<: *composed, beam: 30}, level2: null, level3: null}}

  # The same features as a cascade of two levels.
  cascade: {levels: {level2: {features: [previous, lm, junction, length, bias]}, level3: null}}
