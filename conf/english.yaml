# The model `english`: the LibriSpeech recipe's network, trained further on many microphones.
#   ./run.sh english --corpus DIR --set words.lm.text=FILE
extends: librispeech
recipe: english

data: {numbers: english}
acoustics: {sample_rate: 16000}  # LibriSpeech's, although most clips are Common Voice's

# The shortest utterances are all Common Voice's, so the aligner learns from every one.
flat_start: {hours: null}

network:
  start_from: exp/librispeech/model
  epochs: 8
  learning_rate: 0.005
  augment: {rooms: 0.25, noise: 0.35, telephone: 0.2}
segment_network: null
ctc: null
matched: false

levels:
  level1: {epochs: 0}
  level2: null

words:
  # The recipe adds Common Voice's training sentences to `text`.
  lm: {arpa: null}
  levels:
    # The neural model. It composes with the search's trigram, so only one n-gram is bundled.
    words2:
      lm: {order: 3}
      features: [previous, {kind: acoustic, weight: 0.7}, {kind: neural_lm, weight: 6}]
      epochs: 0
      descend: true
      prune: {density: 10}
    words3: null
