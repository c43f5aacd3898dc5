"""Gives a corpus of transcripts its segments: trains an aligner from nothing, and aligns."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from cascade.caches import Remembered
from cascade.data.corpus import Corpus, replace_segments
from cascade.data.labels import LabelRules
from cascade.data.spelling import Speller
from cascade.files import write_text
from cascade.graphs.path import Path as BestPath
from cascade.graphs.transcript import Transcript, forced_path
from cascade.model.aligning import STRETCH, token_rows
from cascade.model.cascade import Cascade
from cascade.model.decoding import timed
from cascade.model.level import Level
from cascade.model.outputs import ctm_lines
from cascade.pipeline.config import ExperimentConfig
from cascade.pipeline.workspace import Workspace
from cascade.progress import progress
from cascade.training.examples import Example, Examples
from cascade.training.likelihood import aligned, train_gaussians
from cascade.training.trainer import train_level

_LONGEST_SECONDS = 0.4
_GRAPHS_KEPT = 5000


def transcribed(examples: Examples, config: ExperimentConfig, corpus: Corpus) -> Examples:
    """With each utterance's graph of pronunciations and optional pauses."""
    # The corpus's lexicon is in training labels already, and its transcripts are not.
    speller = Speller(corpus.lexicon, None if corpus.lexicon else LabelRules(config.labels), "")

    def graph(key: str) -> Transcript:
        return speller.transcript(corpus.words(key) or (), corpus.labels).unambiguous()

    load, transcript = examples.load, Remembered(graph, _GRAPHS_KEPT)
    return examples._replace(load=lambda key: load(key)._replace(transcript=transcript(key)))


def aligning_level(config: ExperimentConfig, cascade: Cascade) -> Level:
    """Add flat_start.level to an empty `cascade`, which has no network for it to read."""
    assert config.flat_start.level is not None
    del cascade.widths["frame"]
    automatic = max(round(_LONGEST_SECONDS / cascade.acoustics.frame_shift), 1)
    cascade.max_length = automatic if config.max_length == "auto" else config.max_length
    return cascade.add_level("aligner", config.flat_start.level, None)


def flat_start(work: Workspace, folder: Path) -> dict[str, Any]:
    """Replace the evenly spaced segments of the corpus in `folder`."""
    config, corpus = work.config, Corpus(folder)
    labels, cascade, summary = corpus.labels, Cascade.for_corpus(corpus), {}
    train = transcribed(work.speech(corpus, cascade, "train"), config, corpus)
    run = work.run(folder).made_from(sorted(folder.iterdir()))
    if config.flat_start.level is None:
        hmm = cascade.add_hmm(config.flat_start.hmm)
        train_gaussians(hmm, train, labels.silence, run.checkpoint, flat=True)
        search: Callable[[Example], BestPath] = partial(aligned, hmm)
    else:
        level, dev = aligning_level(config, cascade), train._replace(ids=corpus.ids("dev"))
        level.start_from(train.training_set())
        curve = train_level(level, train, dev, run, on_lattices=False)
        summary["aligner"] = {"dev_error_rate": curve.best_rate, "curve": curve.points}

        def search(example: Example) -> BestPath:
            assert example.transcript is not None
            space = level.first_pass(example.frames).space()
            return forced_path(space, example.transcript.stretchable(STRETCH))

    everything = train._replace(ids=sorted(corpus.every_id()))
    paths = progress(everything.map(search), "aligning", len(everything.ids))
    segments = dict(zip(everything.ids, map(token_rows, paths), strict=True))
    replace_segments(folder, segments)
    lines = (
        ctm_lines(key, timed(rows, labels, corpus.frame_shift)) for key, rows in segments.items()
    )
    write_text(folder / "phones.ctm", "".join(lines))
    return summary
