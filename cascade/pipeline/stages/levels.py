"""Trains a level, and decodes with it."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from cascade.data.config import as_paths
from cascade.evaluation.errors import ErrorCounts
from cascade.graphs.path import Path as BestPath
from cascade.model.cascade import Cascade
from cascade.model.level import Level
from cascade.model.steps import Prune
from cascade.pipeline.stages.decodes import write_decodes
from cascade.pipeline.stages.flat_start import transcribed
from cascade.pipeline.stages.language import level_models, lm_files
from cascade.pipeline.workspace import Made, Workspace
from cascade.registry import source_files
from cascade.training import distributed
from cascade.training.calibration import are_right, calibrate, confidence_summary
from cascade.training.ctc import switch_off_unless_better
from cascade.training.examples import Example, Examples
from cascade.training.pruning import LatticeCounts
from cascade.training.trainer import count_level_errors, level_errors, train_level

_COVERED, _LENGTH_RANGE = 0.999, (10, 200)

log = logging.getLogger(__name__)


def train_and_decode(system: str, work: Workspace, folder: Path) -> Made:
    """Add the level `system` to the model, train it, and score it on dev and test."""
    cascade, config = work.model(), work.config.every_level[system]
    corpus = work.corpus(cascade)
    max_length = cascade.last_step.gives.max_length if cascade.steps else _max_length(work)
    lm, lm_for = level_models(work, corpus, config.lm)
    cascade = cascade.with_level(system, config, lm, max_length)
    level, summary = cascade.levels[system], dict[str, Any]()
    phones = work.examples(cascade.without_words(), "train") if config.phone_features else None
    level.start_from(
        work.examples(cascade, "train").training_set(), phones and phones.training_set()
    )
    train = work.examples(cascade, "train", level.source, lm_for)
    if config.criterion == "marginal" and level.on_lattices and config.epochs:
        summary["lattices_without_transcript"] = _count_lacking(level, train)
    elif config.criterion == "marginal" and corpus.transcripts:
        train = transcribed(train, work.config, corpus)
    features = (*config.features, *config.phone_features)
    files = source_files(config.optimiser, *(feature.kind for feature in features))
    files += lm_files(work, config.lm)
    dev, run = work.examples(cascade, "dev", level.source), work.run(folder).made_from(files)
    curve = train_level(level if config.learn_with_beam else level.without_beam(), train, dev, run)
    if distributed.rank():
        return Made()
    if level.gives.units == "words":
        level.calibration = calibrate(level, dev)
    elif "frame" in cascade.ctc_streams and config.tune and switch_off_unless_better(level, dev):
        log.warning(
            "%s makes no fewer errors on dev than its feature '%s' alone, so the others are "
            "switched off; `tune: false` keeps them", level.key, level.names[0],
        )  # fmt: skip
    work.save(cascade, folder)

    # What is reported is what was saved.
    cascade = work.model((level.name, folder))
    level = cascade.levels[system]
    summary |= {
        split: _decode(work, cascade, level, folder, split) for split in work.reported_splits()
    }
    summary |= {"features": level.names, "curve": curve.points}
    if level.gives.units == "words":
        summary["unit"] = level.gives.units
    else:
        files += as_paths(work.config.data.references)
    if config.beam and lm is None:
        summary["dev"]["hit_rate"] = 100 * float(np.mean(list(dev.map(lambda e: _hits(level, e)))))
    return Made({"systems": {system: summary} | _sweep_errors(work, cascade, level)}, files)


def _decode(work: Workspace, cascade: Cascade, level: Level, folder: Path, split: str) -> Any:
    corpus, examples = work.corpus(cascade), work.examples(cascade, split, level.source)

    def search(example: Example) -> tuple[BestPath, Any]:
        path = level.search(space := level.space(example.frames, example.lattice))
        return path, level.confidences(space, path)

    paths, confidences = zip(*examples.map(search), strict=True)
    if level.calibration:
        errors = write_decodes(work, corpus, folder, split, paths, confidences)
        said = (level.labels.tokens(path.labels) for path in paths)
        right = np.concatenate(list(map(are_right, map(corpus.reference, examples.ids), said)))
        return errors.summary() | confidence_summary(np.concatenate(confidences), right)
    errors = write_decodes(work, corpus, folder, split, paths)
    if level.gives.edges == "reference":  # a classifier's errors are counted segment by segment
        lost = sum(len(said or ()) for said in corpus.skipped_references(split).values())
        errors = count_level_errors(level, examples) + ErrorCounts(deletions=lost, tokens=lost)
    return errors.summary()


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


def _max_length(work: Workspace) -> int:
    segments = work.phones.training_segments()
    start, end, _ = segments[~work.phones.labels.is_silence[segments[:, 2]]].T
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


def _sweep_errors(work: Workspace, cascade: Cascade, level: Level) -> dict[str, Any]:
    """Add to the level before's sweep of λ the dev error that `level` makes at each point."""
    prune = cascade.steps[str(level.source)]
    if work.variant or not isinstance(prune, Prune):
        return {}
    before = cascade.levels[prune.system]
    sweep = work.results["systems"][before.system]["pruning"]

    def errors(example: Example) -> list[ErrorCounts]:
        space = before.space(example.frames, example.lattice)
        lattices = (prune.lattice(space, point["strength"]) for point in sweep)
        return [level_errors(level, example._replace(lattice=each)) for each in lattices]

    dev = work.examples(cascade, "dev", before.source)
    by_point = zip(*dev._replace(ids=dev.sample().ids).map(errors), strict=True)
    rates = (sum(each, ErrorCounts()).rate for each in by_point)
    points = [point | {"next_error_rate": rate} for point, rate in zip(sweep, rates, strict=True)]
    return {before.system: {"pruning": points}}
