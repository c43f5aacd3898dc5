"""Tunes the baseline, and trains a level."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from cascade.data.config import as_paths
from cascade.data.corpus import Corpus
from cascade.evaluation.errors import ErrorCounts
from cascade.features.catalogue import source_file
from cascade.graphs.path import Path as BestPath
from cascade.model.cascade import Cascade
from cascade.model.config import WORDS
from cascade.model.hybrid import Hybrid
from cascade.model.level import Level
from cascade.pipeline.config import BASELINE
from cascade.pipeline.stages.decodes import write_decodes
from cascade.pipeline.stages.flat_start import transcribed
from cascade.pipeline.stages.language import arpa_path, label_model, level_models
from cascade.pipeline.stages.references import agreement
from cascade.pipeline.workspace import Made, Workspace
from cascade.training import team
from cascade.training.examples import Example, Examples
from cascade.training.hybrid import log_posteriors, tune_hybrid
from cascade.training.pruning import LatticeCounts
from cascade.training.trainer import count_level_errors, level_errors, train_level

_COVERED, _LENGTH_RANGE = 0.999, (10, 200)

log = logging.getLogger(__name__)


def hybrid(work: Workspace, folder: Path) -> Made:
    # Later stages are scored against the references too, and follow this one in a change of them.
    inputs = as_paths(work.config.data.references)
    if work.variant:
        return Made({}, inputs)
    corpus = work.corpus()
    bigram = label_model(corpus, 2, corpus.ids("train"))
    decoder = Hybrid(corpus.labels, bigram, _training_segments(corpus))
    weights = tune_hybrid(decoder, corpus.labels, work.examples("dev"), work.config.seed)
    log.info("%s", weights)

    def search(example: Example) -> BestPath:
        return decoder.best_path(log_posteriors(example), weights)

    summary: dict[str, Any] = {"weights": weights._asdict()}
    for split in work.reported_splits():
        paths = work.examples(split).map(search)
        summary[split] = write_decodes(work, corpus, folder, split, paths).summary()
    results: dict[str, Any] = {"systems": {BASELINE: summary}}
    if work.config.data.references:
        splits = work.reported_splits()
        results["agreement"] = {split: agreement(work.config, corpus, split) for split in splits}
    return Made(results, inputs)


def level(name: str, work: Workspace, folder: Path) -> Made:
    corpus, cascade, config = work.corpus(name), work.cascade(), work.config.every_level[name]
    before = work.config.level_before(name)
    if before is None:
        cascade.max_length = _max_length(work, _training_segments(corpus), corpus.labels.silence)
    lm, lm_for = level_models(work, corpus, config.lm)
    level = cascade.add_level(name, config, lm)
    level.start_from(work.examples("train", name, searched=False).training_set())
    train, dev = work.examples("train", name, lm_for), work.examples("dev", name)
    on_lattices, summary = before is not None or config.classify, dict[str, Any]()
    if config.criterion == "marginal" and on_lattices and config.epochs:
        summary["lattices_without_transcript"] = _count_lacking(level, train)
    elif config.criterion == "marginal" and work.config.from_transcripts:
        train = transcribed(train, work.config, corpus)
    learner = level if config.learn_with_beam else level.variation(beam=None)
    sources = [
        *(source_file(feature.kind) for feature in config.features),
        arpa_path(work, config.lm),
    ]
    files = list(filter(None, sources))
    run = work.run(folder).made_from(files)
    curve = train_level(learner, train, dev, run, on_lattices=on_lattices)
    if team.rank():
        return Made()
    work.save(cascade, folder)

    # What is reported is what was saved, down to the digits of its ARPA file.
    cascade = work.cascade(folder)
    level = cascade.levels[name]
    for split in work.reported_splits():
        examples = work.examples(split, name)
        paths = examples.map(lambda e: level.search(level.space(e.frames, e.lattice)))
        errors = write_decodes(work, corpus, folder, split, paths)
        if config.classify:
            errors = count_level_errors(level, examples)
        summary[split] = errors.summary()
    summary |= {"features": level.names, "curve": curve.points}
    if cascade.words:
        summary["unit"] = WORDS
    if config.beam and lm is None:
        summary["dev"]["hit_rate"] = 100 * float(np.mean(list(dev.map(lambda e: _hits(level, e)))))
    systems = {name: summary}
    if before in cascade.levels and not work.variant:
        systems[before] = {"pruning": _sweep_errors(work, cascade, before, level)}
    return Made({"systems": systems}, files)


def _count_lacking(level: Level, train: Examples) -> int:
    def lacks(example: Example) -> bool:
        assert example.lattice is not None
        return LatticeCounts.of(example.lattice, (), example.tokens, level.labels).oracle_errors > 0

    if count := sum(train.map(lacks)):
        log.warning(
            "%d of %d training lattices lack their transcript; each is trained toward its nearest",
            count, len(train.ids),
        )  # fmt: skip
    return count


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
    pruner, sweep = cascade.levels[before], work.results["systems"][before]["pruning"]

    def errors(example: Example) -> list[ErrorCounts]:
        space = pruner.space(example.frames, example.lattice)
        lattices = (pruner.prune(space, point["strength"]) for point in sweep)
        return [level_errors(level, example._replace(lattice=each)) for each in lattices]

    by_point = zip(sweep, zip(*work.examples("dev", before).map(errors), strict=True), strict=True)
    return [point | {"next_error_rate": sum(each, ErrorCounts()).rate} for point, each in by_point]
