"""Prunes a level's space into lattices."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

from cascade.errors import CascadeError
from cascade.formats.lattice_archive import write_lattice_archive
from cascade.graphs.lattice import Lattice
from cascade.model.cascade import Cascade
from cascade.model.config import Pruning
from cascade.model.level import Level
from cascade.model.steps import Prune, bare
from cascade.pipeline.stages.language import level_models
from cascade.pipeline.workspace import Made, Workspace
from cascade.progress import progress
from cascade.training.examples import Example, Examples
from cascade.training.pruning import LatticeCounts, strength_for_density

_MOST_TIED = 100  # edges per frame
_SWEEP = (0.25, 0.5, 0.75, 1.0, 1.2)  # times the chosen 1 - λ

log = logging.getLogger(__name__)


def prune_lattices(name: str, with_train: bool, work: Workspace, folder: Path) -> Made:
    """Choose the level's λ on dev, and write the lattices of dev, test and perhaps train."""
    cascade, wanted = work.model(), work.config.every_level[name].prune
    level = cascade.levels[name]
    dev = work.examples(cascade, "dev", level.source)
    _require_a_best_path(name, level, dev)
    prune = _choose_pruning(level, wanted, dev)
    work.save(cascade.with_steps(prune), folder)
    summary: dict[str, Any] = {"strength": prune.strength}
    if not work.variant:
        summary["pruning"] = _sweep(level, prune, dev)
    for split in ["train"] * with_train + work.reported_splits():
        measured = _write_lattices(work, cascade, prune, split, folder)
        if split != "train":
            summary[split] = measured
    return Made({"systems": {name: summary}})


def missing_lattices(work: Workspace, folder: Path, splits: list[str]) -> list[str]:
    """Name those of these splits whose lattices are not in a finished stage's folder."""
    return [split for split in splits if not (folder / f"{split}.lat").exists()]


def restore_lattices(stage: str, work: Workspace, folder: Path, splits: list[str]) -> None:
    """Write a finished stage's lattices again, with the λ that it chose."""
    cascade = work.model()
    prune = cascade.steps[stage]
    assert isinstance(prune, Prune)
    for split in splits:
        _write_lattices(work, cascade, prune, split, folder)


def _write_lattices(
    work: Workspace, cascade: Cascade, prune: Prune, split: str, folder: Path
) -> dict[str, float]:
    """Write a split's archive, and return its density and its oracle error."""
    level, counts = cascade.levels[prune.system], []
    if split != "train":
        examples = work.examples(cascade, split, level.source)
    else:
        _, lm_for = level_models(work, work.corpus(cascade), level.config.lm)
        examples = work.examples(cascade, split, level.source, lm_for)
        if wanted := work.config.every_level[prune.system].prune.train:
            prune = _choose_pruning(level, wanted, work.examples(cascade, "dev", level.source))
    pruned = examples.map(partial(_pruned, level, prune, split != "train" and not work.variant))
    labels, phones = level.labels, level.gives.phone_names
    header = labels.names, cascade.frame_shift, labels.silence, labels.scored
    with write_lattice_archive(folder / f"{split}.lat", *header, phones=phones) as archive:
        for key, (lattice, count) in zip(progress(examples.ids, split), pruned, strict=True):
            archive.add(key, lattice)
            counts.append(count)
    measured = LatticeCounts.total(counts).summary()
    log.info("%s at λ = %.4f: %s", split, prune.strength, measured)
    return measured


def _choose_pruning(level: Level, wanted: Pruning, dev: Examples) -> Prune:
    strength = wanted.strength
    if strength is None:
        trial = Prune(level, 1.0, wanted.resolution)
        strength = strength_for_density(level, trial, dev, wanted.density)
    return Prune(level, strength, wanted.resolution)


def _require_a_best_path(name: str, level: Level, dev: Examples) -> None:
    """Where all paths tie, no λ prunes anything, and the next level would take hours."""
    example = dev.load(dev.ids[0])
    tied = level.space(example.frames, example.lattice).prune(1.0)
    if len(tied) > _MOST_TIED * example.frames.num_frames:
        raise CascadeError(
            f"levels.{name} scores nearly every path alike, so it cannot prune; train it for more "
            "epochs, change its learning_rate, or give it the feature `posterior`"
        )


def _pruned(
    level: Level, prune: Prune, explain: bool, example: Example
) -> tuple[Lattice, LatticeCounts]:
    lattice = prune.lattice(level.space(example.frames, example.lattice, example.lm))
    counts = LatticeCounts.of(lattice, example.segments, example.tokens, level.labels)
    return level.explained(example.frames, lattice) if explain else bare(lattice), counts


def _sweep(level: Level, prune: Prune, dev: Examples) -> list[dict[str, float]]:
    """Measure lattices at several λ, for the report's curve. A large dev set is sampled."""
    strengths = sorted({max(1 - share * (1 - prune.strength), 0) for share in _SWEEP}, reverse=True)

    def measure(example: Example) -> list[LatticeCounts]:
        space = level.space(example.frames, example.lattice)
        reference = example.segments, example.tokens, level.labels
        return [LatticeCounts.of(prune.lattice(space, s), *reference) for s in strengths]

    sample = dev._replace(ids=dev.sample().ids)
    by_strength = zip(strengths, zip(*sample.map(measure), strict=True), strict=True)
    return [{"strength": s} | LatticeCounts.total(counts).summary() for s, counts in by_strength]
