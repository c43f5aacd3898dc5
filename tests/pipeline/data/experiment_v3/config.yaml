recipe: null
recipe_options: {}
corpus: null
seed: 0
device: auto
data:
  train: own/train
  dev: own/dev
  test: null
  held_out: 0.1
  alignments: null
  lexicon: null
  transcripts: words
  unknown_words: guess
  g2p: null
  numbers: null
  references: null
  tier: null
  transcript_tiers: []
  phones: null
  transition_model: null
  alignment_frame_shift: null
  length_tolerance: 5
  posteriors: null
  posterior_labels: null
  posterior_blank: auto
  posterior_frame_shift: 0.01
  posterior_scale: auto
  allow_commands: false
  max_bad_share: 0.1
acoustics:
  kind: fbank
  sample_rate: null
  mel_bins: 8
  cepstra: 13
  frame_shift: 0.01
  frame_length: 0.025
  cmvn: null
  posteriors: null
labels:
  silence:
  - sil
  - SIL
  - sp
  - SP
  - pau
  - PAU
  - h#
  - H#
  - <sil>
  - <SIL>
  - <p:>
  map: {}
  score_map: {}
  unscored: null
  strip_positions: true
flat_start:
  hmm:
    training: likelihood
    densities: 4
    pooled: false
    derivatives: 2
    passes: 10
    scale: 0.2
    frame_steps: 50
    sentence_steps: 10
    margin: 0.0
    l2: 10.0
    transform: 0
  level: null
  hours: null
network:
  epochs: 30
  optimiser: adamw
  learning_rate: 0.03
  weight_decay: 0.05
  batch: 4
  shards: 2
  precision: single
  kind: conv
  planes: 1
  width: 4
  blocks: 1
  recurrent: 0
  bottleneck: 4
  dropout: 0.1
  chunk: 20
  augment:
    warp: 0.08
    band_mask: 0
    time_mask: 0
    colour: 0.15
    tempo: 0.12
    rooms: 0.0
    noise: 0.0
    telephone: 0.0
  start_from: null
  stream: acoustics
  segmental: null
  ctc: 0.0
hmm: null
fine_tune: null
biphone_network: shared
max_length: auto
distort:
  warp: 0.14
  band_mask: 1
  time_mask: 1
  colour: 0.25
  tempo: 0.08
  rooms: 0.0
  noise: 0.0
  telephone: 0.0
segment_network: null
encoders: {}
levels:
  level1:
    criterion: hinge
    cost: overlap
    margin: 0.05
    scale: 1.0
    smoothing: 0.1
    epochs: 1
    learning_rate: 0.06
    batch: 8
    optimiser: adagrad
    optimiser_options: null
    l2: 0.0
    l2_toward: zero
    average: true
    features:
    - kind: segmental
      name: segmental
      optional: true
      weight: 5
      bigram: 1
      reward: 0.4
    - kind: posterior
      name: posterior
      optional: false
      weight: 0.4
    - kind: length
      name: length
      optional: false
      prior: 0.4
    phone_features: []
    lm: null
    beam: null
    time_synchronous: false
    learn_with_beam: true
    classify: false
    tune: false
    descend: false
    prune:
      density: 80.0
      strength: 0.9
      resolution: 4
      train: null
  level2: null
  level3: null
words:
  lm_weight: 8.0
  insertion: 0.0
  beam: 200.0
  lattice_beam: 80.0
  word_beam: 80.0
  max_active: 2000
  lexicon: own/lexicon.txt
  lm:
    order: 2
    arpa: null
    text: null
    folds: 10
  search: first_pass
  features:
  - kind: posterior
    name: posterior
    optional: false
    weight: 1
  neural_lm: null
  after: null
  lattices: null
  lattice_words: null
  acoustic_scale: 1.0
  streams: null
  dictionaries: null
  levels:
    words1:
      criterion: hinge
      cost: overlap
      margin: 1.0
      scale: 1.0
      smoothing: 0.1
      epochs: 0
      learning_rate: 0.03
      batch: 8
      optimiser: adagrad
      optimiser_options: null
      l2: 0.0
      l2_toward: zero
      average: true
      features:
      - kind: previous
        name: previous
        optional: false
      phone_features: []
      lm:
        order: 2
        arpa: null
        text: null
        folds: 10
      beam: null
      time_synchronous: false
      learn_with_beam: true
      classify: false
      tune: false
      descend: false
      prune:
        density: 60.0
        strength: 0.9
        resolution: 4
        train: null
matched: false
ctc:
  epochs: 1
variants: {}
grid: {}
