"""Tunes the hybrid baseline on dev, and decodes with it."""

import logging
from pathlib import Path
from typing import Any

from cascade.data.config import as_paths
from cascade.model.cascade import Cascade
from cascade.model.hybrid import Hybrid
from cascade.pipeline.config import BASELINE
from cascade.pipeline.stages.ctc_frames import decode_frame_stream
from cascade.pipeline.stages.decodes import write_decodes
from cascade.pipeline.stages.language import label_model
from cascade.pipeline.stages.references import agreement
from cascade.pipeline.workspace import Made, Workspace
from cascade.training.hybrid import log_posteriors, tune_hybrid

log = logging.getLogger(__name__)


def tune_baseline(work: Workspace, folder: Path) -> Made:
    """Also measure how the corpus's boundaries agree with any data.references."""
    corpus, cascade, splits = work.phones, work.model(), work.reported_splits()
    if "frame" in cascade.ctc_streams:
        summary = decode_frame_stream(work, cascade, 2, folder)
    else:
        summary = _decode_by_hmm(work, cascade, folder)
    results: dict[str, Any] = {"systems": {BASELINE: summary}}
    if work.config.data.references:
        results["agreement"] = {split: agreement(work.config, corpus, split) for split in splits}
    return Made(results, as_paths(work.config.data.references))


def _decode_by_hmm(work: Workspace, cascade: Cascade, folder: Path) -> dict[str, Any]:
    corpus, splits = work.phones, work.reported_splits()
    bigram = label_model(corpus, 2, corpus.ids("train"))
    decoder = Hybrid(corpus.labels, bigram, corpus.training_segments())
    weights = tune_hybrid(decoder, corpus.labels, work.examples(cascade, "dev"), work.config.seed)
    log.info("%s", weights)
    summary: dict[str, Any] = {"weights": weights._asdict()}
    for split in splits:
        examples = work.examples(cascade, split)
        paths = examples.map(lambda example: decoder.best_path(log_posteriors(example), weights))
        summary[split] = write_decodes(work, corpus, folder, split, paths).summary()
    return summary
