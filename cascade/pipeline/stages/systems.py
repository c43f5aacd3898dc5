"""Tunes the baseline, and trains a level."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from cascade.data.config import as_paths
from cascade.data.corpus import Corpus
from cascade.features.catalogue import source_file
from cascade.graphs.path import Path as BestPath
from cascade.model.cascade import Cascade
from cascade.model.hybrid import Hybrid
from cascade.model.level import Level
from cascade.pipeline.config import BASELINE
from cascade.pipeline.stages.decodes import decode_splits
from cascade.pipeline.stages.flat_start import transcripts
from cascade.pipeline.stages.language import label_model, level_models
from cascade.pipeline.stages.references import agreement
from cascade.pipeline.workspace import Made, Workspace
from cascade.training.examples import Example
from cascade.training.hybrid import log_posteriors, tune_hybrid
from cascade.training.trainer import count_level_errors, train_level

_COVERED, _LENGTH_RANGE = 0.999, (10, 200)

log = logging.getLogger(__name__)


def hybrid(work: Workspace, folder: Path) -> Made:
    corpus = work.corpus()
    bigram = label_model(corpus, 2, corpus.ids("train"))
    decoder = Hybrid(corpus.labels, bigram, _training_segments(corpus))
    weights = tune_hybrid(decoder, corpus.labels, work.examples("dev"), work.config.seed)
    log.info("%s", weights)

    def search(example: Example) -> BestPath:
        return decoder.best_path(log_posteriors(example), weights)

    summary = decode_splits(work, folder, search, None) | {"weights": weights._asdict()}
    results: dict[str, Any] = {"systems": {BASELINE: summary}}
    if work.config.data.references:
        splits = work.reported_splits()
        results["agreement"] = {split: agreement(work.config, corpus, split) for split in splits}
    return Made(results, as_paths(work.config.data.references))


def level(name: str, work: Workspace, folder: Path) -> Made:
    corpus, cascade, config = work.corpus(), work.cascade(), work.config.levels[name]
    before, segments = work.level_before(name), _training_segments(corpus)
    if before is None:
        cascade.max_length = _max_length(work, segments, corpus.labels.silence)
    lm, lm_for = level_models(corpus, config.lm)
    level = cascade.add_level(name, config, lm)
    level.start_from(segments)
    train, dev = work.examples("train", before, lm_for), work.examples("dev", before)
    if config.criterion == "marginal" and work.config.from_transcripts:
        transcript, load = transcripts(work.config, corpus), train.load
        train = train._replace(load=lambda key: load(key)._replace(transcript=transcript(key)))
    if not config.learn_with_beam:
        level.config = config.model_copy(update={"beam": None})
    curve = train_level(level, train, dev, on_lattices=before is not None, seed=work.config.seed)
    level.config = config
    work.save(cascade, folder)

    # What is reported is what was saved, down to the digits of its ARPA file.
    cascade = work.cascade(folder)
    level = cascade.levels[name]
    summary = decode_splits(
        work, folder, lambda e: level.search(level.space(e.frames, e.lattice)), before
    )
    summary |= {"features": level.names, "curve": curve.points}
    if config.beam and lm is None:
        summary["dev"]["hit_rate"] = 100 * float(np.mean(list(dev.map(lambda e: _hits(level, e)))))
    systems = {name: summary}
    if before is not None:
        systems[before] = {"pruning": _sweep_errors(work, cascade, before, level)}
    files = [source_file(feature.kind) for feature in config.features]
    inputs = [Path(path) for path in (*files, config.lm and config.lm.arpa) if path]
    return Made({"systems": systems}, inputs)


def _training_segments(corpus: Corpus) -> np.ndarray:
    return np.concatenate([corpus.segments(key) for key in corpus.ids("train")])


def _max_length(work: Workspace, segments: np.ndarray, silence: tuple[int, ...]) -> int:
    start, end, _ = segments[~np.isin(segments[:, 2], silence)].T
    length = work.config.max_length
    if length == "auto":
        length = int(np.clip(np.quantile(np.append(end - start, 0), _COVERED), *_LENGTH_RANGE))
    log.info(
        "segments last up to %d frames; pauses and %d longer segments are tiled",
        length, (end - start > length).sum(),
    )  # fmt: skip
    return length


def _hits(level: Level, example: Example) -> bool:
    """Whether the beam finds a path as good as exact search does."""
    space = level.space(example.frames, None)
    return bool(np.isclose(level.search(space).score, space.best_path().score, 1e-9))


def _sweep_errors(work: Workspace, cascade: Cascade, before: str, level: Level) -> list[Any]:
    """The level before's sweep of λ, with the dev error that `level` makes at each point."""
    pruner, dev = cascade.levels[before], work.examples("dev", work.level_before(before))

    def error_rate(strength: float) -> float:
        def load(key: str) -> Example:
            example = dev.load(key)
            space = pruner.space(example.frames, example.lattice)
            return example._replace(lattice=pruner.prune(space, strength))

        return count_level_errors(level, dev._replace(load=load)).rate

    sweep = work.results["systems"][before]["pruning"]
    return [point | {"next_error_rate": error_rate(point["strength"])} for point in sweep]
