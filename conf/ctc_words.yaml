# Goes on from conf/ctc.yaml to words, with a word n-gram. Give it that file's settings, and
#   --set words.lm.text=text.txt   or   --set words.lm.arpa=words.arpa

extends: ctc

levels: {level2: null}

words:
  search: first_pass
  lm: {order: 3}
  lm_weight: 1
  beam: 30
  word_beam: 15
  lattice_beam: 10
  max_active: 1000

  levels:
    # Sums over all the alignments of each word's spelling, and fits three weights on dev.
    words1:
      features: [{kind: ctc, stream: frame, alignments: all}, lm, pronunciation]
      epochs: 0
      descend: true
      prune: {density: 10}
