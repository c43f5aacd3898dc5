"""What stages do when the stream `frame` is a CTC model's: align by it, and decode baselines."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cascade.data.corpus import Corpus
from cascade.data.labels import LabelRules
from cascade.errors import NoPathError
from cascade.graphs.ctc_alignment import align_ctc
from cascade.graphs.ngram import NgramModel
from cascade.graphs.smoothing import estimate_ngram
from cascade.model.cascade import Cascade
from cascade.model.ctc_decoder import CtcDecoder
from cascade.networks.ctc import model_rows, row_bounds
from cascade.pipeline.outline import encoder_plans
from cascade.pipeline.stages.decodes import write_decodes
from cascade.pipeline.stages.flat_start import store_alignments, transcribed
from cascade.pipeline.stream_files import ALIGNER_STREAMS
from cascade.pipeline.workspace import Workspace, empty_model
from cascade.progress import progress
from cascade.training.ctc import tune_ctc
from cascade.training.examples import Example, Examples

_UNKNOWN_SPEECH_COST = 3.0  # for each row, below its best column

log = logging.getLogger(__name__)


def stored_posteriors_options(work: Workspace, corpus: Corpus) -> dict[str, Any]:
    """Give the options of the encoder `posteriors`, for a corpus whose columns have names."""
    labels = map(LabelRules(work.config.labels).training_label, corpus.posterior_labels or ())
    return {"labels": list(labels), "blank": corpus.posterior_blank}


def align_by_ctc(work: Workspace, corpus: Corpus) -> dict[str, Any]:
    """Replace the even segments of the corpus on disk by its CTC model's alignments."""
    options = stored_posteriors_options(work, corpus)
    cascade = replace(empty_model(corpus), spelling=work.spelling(corpus))
    if corpus.has_posteriors:
        cascade = cascade.with_encoder("network", "posteriors", options)
    else:  # a pretrained network, whose streams are kept so that its own stage need not run it
        cascade = cascade.with_encoder("network", *encoder_plans(work.config)["network"][:2])
        work.write_streams(corpus, cascade, "network", corpus.folder / ALIGNER_STREAMS)
        work = replace(work, folders={"network": corpus.folder / ALIGNER_STREAMS})
    row_shift = cascade.encoders["network"].streams["frame"].frame_shift or corpus.frame_shift
    examples = transcribed(
        work.speech(corpus, cascade, "train"), work.config, corpus, unambiguous=False
    )
    examples = examples._replace(ids=sorted(corpus.every_id()))
    every, silence, shift = corpus.every_label, corpus.labels.silence, corpus.frame_shift
    # A label with no column, such as that of unknown speech, may stand for anything.
    unknown = ~np.isin(every.names, [*filter(None, options["labels"])]) & ~every.is_silence

    def aligned(example: Example) -> np.ndarray | None:
        assert example.transcript is not None
        rows = model_rows(example.frames.matrix("frame"))
        rows = np.pad(rows, ((0, 0), (0, 1 + len(every) - rows.shape[1])), constant_values=-np.inf)
        rows[:, 1:][:, unknown] = rows.max(1, keepdims=True) - _UNKNOWN_SPEECH_COST
        try:
            segments = align_ctc(rows, example.transcript, silence, row_shift)
        except NoPathError:
            return None
        bounds = row_bounds(len(rows), example.frames.num_frames, row_shift / shift)
        return np.column_stack([bounds[segments[:, :2]], segments[:, 2]])

    found = progress(examples.map(aligned), "aligning", len(examples.ids))
    segments = dict(zip(examples.ids, found, strict=True))
    if misfits := [key for key, rows in segments.items() if rows is None]:
        log.warning(
            "%d utterances have too few rows for CTC to say their transcripts, and keep evenly "
            "spaced segments; check that the transcripts are theirs: %s",
            len(misfits), " ".join(misfits[:10]),
        )  # fmt: skip
    kept = ((key, corpus.segments(key) if r is None else r) for key, r in segments.items())
    store_alignments(corpus, kept)
    return {}


def decode_frame_stream(
    work: Workspace, cascade: Cascade, lm: NgramModel | int, folder: Path
) -> dict[str, Any]:
    """Tune a CTC beam search of the stream `frame` on dev, decode with it, and sum up.

    `lm` is the n-gram model, or the order of one to estimate on the training labels. That one has
    pauses only if the CTC model says them.
    """
    corpus, labels = work.phones, cascade.labels
    dev = list(work.examples(cascade, "dev").sample().map(lambda e: (_rows(e), e.tokens)))
    if isinstance(lm, int):
        best = np.concatenate([rows.argmax(1) - 1 for rows, _ in dev])
        unsaid = {labels.names[label] for label in labels.silence if label not in best}
        sentences = map(corpus.sentence, corpus.ids("train"))
        said = [[name for name in sentence if name not in unsaid] for sentence in sentences]
        lm = estimate_ngram(said, lm, [name for name in labels.names if name not in unsaid])
    decoder = CtcDecoder(labels, lm, corpus.training_segments())
    return tune_and_decode(work, decoder, dev, partial(work.examples, cascade), _rows, folder)


def tune_and_decode(
    work: Workspace,
    decoder: CtcDecoder,
    dev: Iterable[tuple[np.ndarray, Sequence[str]]],
    examples: Callable[[str], Examples],
    rows: Callable[[Example], np.ndarray],
    folder: Path,
) -> dict[str, Any]:
    """Fit a CTC search's weights, write its decodes into `folder`, and sum up.

    `dev` pairs log-posteriors with their references. `examples` gives a split by its name, and
    `rows` an example's log-posteriors.
    """
    weights = tune_ctc(decoder, dev, work.config.seed, work.executor.jobs)
    log.info("%s", weights)
    summary: dict[str, Any] = {"weights": weights._asdict()}
    for split in work.reported_splits():
        paths = examples(split).map(
            lambda each: decoder.best_path(rows(each), weights, each.frames.num_frames)
        )
        summary[split] = write_decodes(work, work.phones, folder, split, paths).summary()
    return summary


def _rows(example: Example) -> np.ndarray:
    return model_rows(example.frames.matrix("frame"))
