# CMU's AN4: letters and numbers from 84 speakers, 0.8 h. See recipes/an4/README.md.
# It starts from audio, transcripts and the corpus's dictionary, unless it is given alignments.
#   ./run.sh an4 [--corpus DIR] [--set data.alignments=FILE.ctm]
recipe: an4
