# CMU's AN4: letters and numbers from 84 speakers, 0.8 h. See recipes/an4/README.md.
#   ./run.sh an4 --set data.alignments=an4-phones.ctm [--corpus DIR]
recipe: an4
