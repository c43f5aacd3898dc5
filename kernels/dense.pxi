# The kernels of the first-pass space, which are compiled once for each instruction set.

include "dense_scores.pxi"
include "dense_peaks.pxi"
include "dense_sweeps.pxi"
include "dense_posteriors.pxi"
include "dense_pruning.pxi"
include "dense_gradients.pxi"
include "dense_transcripts.pxi"
