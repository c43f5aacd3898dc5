# Heigold's Gaussian and log-linear HMMs on AN4, from audio and transcripts, in phones and in words.
#   ./run.sh an4_loglinear [--corpus DIR]
# The main system is M-MMI by extended Baum-Welch, and `ml` is the maximum-likelihood baseline.
extends: two_networks
recipe: an4
flat_start: {hmm: {densities: 1}}
hmm: {densities: 12}
biphone_network: null
segment_network: null

levels:
  # Maximum likelihood. Words need far denser lattices than training does.
  level1:
    features: [&gaussian {kind: hmm, weight: 0.2}]
    epochs: 0
    prune: {density: 2000, resolution: 0, train: {density: 100}}
  # Discriminative training, with no language model.
  level2:
    features: [*gaussian]
    lm: null
    criterion: log
    cost: tokens
    margin: 2
    scale: 0.5
    optimiser: ebw
    epochs: 4
    prune: {strength: 0, resolution: 0}
  # This only makes the lattices small enough for the next, which adds a phone bigram.
  level3: {features: [previous], lm: null, tune: false, prune: {density: 100}}
  level4: {features: [previous, lm], lm: {order: 2}, epochs: 0}

words: {lm: {arpa: corpus}, after: level2, lm_weight: 2, beam: 35, lattice_beam: 15}

variants:
  ml: {levels.level2.epochs: 0}

  # The other criteria. MPE's counts are far smaller, and so is its smoothing.
  mmi: {levels.level2.margin: 0}
  mpe: {levels: {level2: {criterion: mpe, cost: accuracy, optimiser_options: {i_smoothing: 5}, margin: 0}}}
  m_mpe: {levels: {level2: {criterion: mpe, cost: accuracy, optimiser_options: {i_smoothing: 5}}}}

  # The other optimisers, and the log-linear form. All are M-MMI.
  rprop: {levels.level2: {optimiser: rprop, learning_rate: 0.03}}
  log_linear_rprop:
    levels:
      level2: &log_linear
        {features: [{<<: *gaussian, form: log_linear}], optimiser: rprop, learning_rate: 0.007}
  log_linear_adagrad: {levels.level2: {<<: *log_linear, optimiser: adagrad, learning_rate: 0.01, epochs: 2}}
  log_linear_gis: {levels.level2: {<<: *log_linear, optimiser: gis, epochs: 1}}

  # One density for each state, trained from zero weights.
  convex:
    hmm: &convex {training: sentences, densities: 1, margin: 0.5, frame_steps: 40, sentence_steps: 6}
    levels: &as_trained
      level1: {features: [&convex_scores {kind: hmm, form: log_linear, weight: 0.5}]}
      level2: {features: [*convex_scores], optimiser: rprop, epochs: 0}
  convex_frames_transform:
    hmm: {<<: *convex, training: frames, transform: 2}
    levels: *as_trained
