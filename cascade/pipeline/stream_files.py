"""Where an experiment's streams are. `cascade clean` reads this, so it must not load torch."""

STREAM_KIND = "frame streams"
STREAM_VERSION = 2  # the first with streams of 8 bits; an archive without them is of version 1
TRAINING_STREAMS = "train"  # a folder in that of the stage `posteriors`
ALIGNER_STREAMS = "streams"  # a folder in that of the stage `features`
