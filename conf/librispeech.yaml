# Open-vocabulary English, from audio and text. See recipes/librispeech/README.md.
#   ./run.sh librispeech [--corpus DIR] [--set data.lexicon=FILE] [--set words.lm.text=FILE]
extends: words
recipe: librispeech

labels:
  # OpenSLR's lexicon marks stress, and a few hours are too little to learn it.
  map:
    {
      AA0: AA, AA1: AA, AA2: AA, AE0: AE, AE1: AE, AE2: AE, AH0: AH, AH1: AH, AH2: AH,
      AO0: AO, AO1: AO, AO2: AO, AW0: AW, AW1: AW, AW2: AW, AY0: AY, AY1: AY, AY2: AY,
      EH0: EH, EH1: EH, EH2: EH, ER0: ER, ER1: ER, ER2: ER, EY0: EY, EY1: EY, EY2: EY,
      IH0: IH, IH1: IH, IH2: IH, IY0: IY, IY1: IY, IY2: IY, OW0: OW, OW1: OW, OW2: OW,
      OY0: OY, OY1: OY, OY2: OY, UH0: UH, UH1: UH, UH2: UH, UW0: UW, UW1: UW, UW2: UW,
    }
  score_map: {spn: null}

flat_start:
  hours: 1
  hmm: {densities: 8, passes: 10}

network:
  planes: 32
  width: 192
  blocks: 3
  bottleneck: 128
  epochs: 20
  batch: 32
  augment: {warp: 0.12, tempo: 0.15}

# With one head in place of four, the baseline affords more epochs at the same cost.
ctc: {epochs: 26}

# Training the levels gained nothing on dev, and the segment network under 1%.
distort: null
segment_network: null
levels:
  level1: {epochs: 0, prune: {density: 70}}
  level2: {epochs: 0, prune: {density: 10}}
  level3: null

words:
  lm: {arpa: corpus}
  levels: {words1: {epochs: 0}}
