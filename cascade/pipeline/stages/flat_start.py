"""Gives a corpus of transcripts its segments: trains an aligner from nothing, and aligns."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cascade.caches import Remembered
from cascade.data.corpus import FLAT_START_CTM, VERSION, Corpus, archive_path
from cascade.data.labels import LabelRules
from cascade.data.spelling import Speller
from cascade.files import atomic_file
from cascade.formats.archive import write_archive
from cascade.graphs.transcript import Transcript, token_bounds
from cascade.model.cascade import Cascade
from cascade.model.decoding import timed
from cascade.model.outputs import ctm_lines
from cascade.model.steps import ForcedAlignment, Given, run_steps
from cascade.networks.streams import Frames
from cascade.pipeline.config import ExperimentConfig
from cascade.pipeline.workspace import Workspace, empty_model
from cascade.progress import progress
from cascade.training.aligner import train_aligner
from cascade.training.examples import Example, Examples
from cascade.training.trainer import train_level

_LONGEST_SECONDS = 0.4
_GRAPHS_KEPT = 5000


def transcribed(
    examples: Examples, config: ExperimentConfig, corpus: Corpus, *, unambiguous: bool = True
) -> Examples:
    """Give each example its graph of pronunciations and optional pauses.

    A loss needs graphs that are `unambiguous`, which take longer to build.
    """
    # The corpus's lexicon is in training labels already, and its transcripts are not.
    if corpus.lexicon or corpus.transcripts == "letters":
        speller = Speller(
            (corpus.lexicon or {}) | corpus.other_words, None, "", config.data.numbers
        )
    else:
        speller = Speller(None, LabelRules(config.labels), "")
    labels = replace(corpus.every_label, silence=corpus.labels.silence)

    def graph(key: str) -> Transcript:
        spelt = speller.transcript(speller.tokens(corpus.words(key) or ()), labels)
        return spelt.unambiguous() if unambiguous else spelt

    load, transcript = examples.load, Remembered(graph, _GRAPHS_KEPT)
    return examples._replace(load=lambda key: load(key)._replace(transcript=transcript(key)))


def flat_start(work: Workspace, corpus: Corpus) -> dict[str, Any]:
    """Replace the even segments of the corpus on disk, and return any aligner's results."""
    config, folder = work.config, corpus.folder
    labels, cascade, summary = corpus.labels, empty_model(corpus), {}
    train = work.speech(corpus, cascade, "train")
    train = transcribed(train, config, corpus, unambiguous=config.flat_start.level is not None)
    if config.flat_start.hours:
        train = train._replace(ids=_shortest(corpus, train.ids, config.flat_start.hours))
    run = work.run(folder).made_from(sorted(folder.iterdir()))
    if config.flat_start.level is None:
        spectral, checkpoint = corpus.acoustics.spectral, run.checkpoint.part("gaussians")
        search = train_aligner(config.flat_start.hmm, train, labels, spectral, checkpoint).align
    else:
        automatic = max(round(_LONGEST_SECONDS / corpus.frame_shift), 1)
        longest = automatic if config.max_length == "auto" else config.max_length
        cascade = cascade.with_level("aligner", config.flat_start.level, None, longest)
        level, dev = cascade.levels["aligner"], train._replace(ids=corpus.ids("dev"))
        level.start_from(train.training_set())
        curve = train_level(level, train, dev, run)
        summary["aligner"] = {"dev_error_rate": curve.best_rate, "curve": curve.points}
        search = partial(_align_tokens, cascade)

    def segment(example: Example) -> np.ndarray:
        """Silence stands in for a phone that only dev or test has, which keeps its own label."""
        assert example.transcript is not None
        label = example.transcript.label
        known = np.where(label < len(labels), label, labels.silence[0]).astype(np.int32)
        start, end, token = search(example.frames, example.transcript._replace(label=known))
        return np.stack([start, end, label[token]], 1)

    everything = train._replace(ids=sorted(corpus.every_id()))
    aligned = progress(everything.map(segment), "aligning", len(everything.ids))
    store_alignments(corpus, zip(everything.ids, aligned, strict=True))
    return summary


def store_alignments(corpus: Corpus, aligned: Iterable[tuple[str, np.ndarray]]) -> None:
    """Replace the corpus's segments by these, one utterance at a time, and write them as a CTM."""
    path = archive_path(corpus.folder, "segments")
    with (
        atomic_file(corpus.folder / FLAT_START_CTM) as ctm,
        write_archive(path, "segments", VERSION, {}) as archive,
    ):
        for key, rows in aligned:
            archive.add(key, {"segments": rows.astype(np.int32)})
            ctm.write(ctm_lines(key, timed(rows, corpus.every_label, corpus.frame_shift)).encode())


def _align_tokens(
    cascade: Cascade, frames: Frames, transcript: Transcript
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the start, the end and the place in `transcript` of each token on its best path."""
    level = next(iter(cascade.levels.values()))
    steps = [*cascade.route(level), ForcedAlignment(level)]
    _, path = run_steps(steps, frames, Given(transcript=transcript))
    return token_bounds(path.attributes["token"].astype(np.intp), path.end)


def _shortest(corpus: Corpus, ids: Sequence[str], hours: float) -> list[str]:
    """Pick the shortest utterances until they last `hours`. A pass costs least on those."""
    ranked = sorted(ids, key=corpus.num_frames)
    seconds = np.cumsum(list(map(corpus.num_frames, ranked))) * corpus.frame_shift
    return sorted(ranked[: 1 + np.searchsorted(seconds, 3600 * hours)])
