"""Prunes a level's space into lattices."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

from cascade.errors import CascadeError
from cascade.formats.lattice_archive import write_lattice_archive
from cascade.graphs.lattice import Lattice
from cascade.model.config import PruneConfig, Pruning
from cascade.model.level import Level, bare
from cascade.pipeline.stages.language import level_models
from cascade.pipeline.workspace import Made, Workspace
from cascade.progress import progress
from cascade.training.examples import Example, Examples
from cascade.training.pruning import LatticeCounts, strength_for_density

_MOST_TIED = 100  # edges per frame
_SWEEP = (0.25, 0.5, 0.75, 1.0, 1.2)  # times the chosen 1 - λ

log = logging.getLogger(__name__)


def lattices(name: str, with_train: bool, work: Workspace, folder: Path) -> Made:
    cascade, corpus = work.cascade(), work.corpus(name)
    dev, wanted = work.examples("dev", name), work.config.every_level[name].prune
    _require_a_best_path(name, cascade.levels[name], dev)
    cascade.levels[name] = level = _pruning(cascade.levels[name], wanted, dev)
    work.save(cascade, folder)
    summary: dict[str, Any] = {"strength": level.strength}
    if not work.variant:
        summary["pruning"] = _sweep(level, dev)
    labels, shift = level.labels, cascade.acoustics.frame_shift
    for split in ["train"] * with_train + work.reported_splits():
        examples, pruner, counts = work.examples(split, name), level, []
        if split == "train":
            examples = work.examples(split, name, level_models(work, corpus, level.config.lm)[1])
            pruner = _pruning(level, wanted.train, dev) if wanted.train else level
        pruned = examples.map(partial(_pruned, pruner, split != "train" and not work.variant))
        with write_lattice_archive(
            folder / f"{split}.lat", labels.names, shift, labels.silence, labels.scored
        ) as archive:
            for key, (lattice, count) in zip(progress(examples.ids, split), pruned, strict=True):
                archive.add(key, lattice)
                counts.append(count)
        measured = LatticeCounts.total(counts).summary()
        log.info("%s at λ = %.4f: %s", split, pruner.strength, measured)
        if split != "train":
            summary[split] = measured
    return Made({"systems": {name: summary}})


def _pruning(level: Level, wanted: Pruning, dev: Examples) -> Level:
    level = level.variation(prune=PruneConfig(**wanted.model_dump()))
    fixed = wanted.strength
    level.strength = strength_for_density(level, dev, wanted.density) if fixed is None else fixed
    return level


def _require_a_best_path(name: str, level: Level, dev: Examples) -> None:
    """Where all paths tie, no λ prunes anything, and the next level would take hours."""
    example = dev.load(dev.ids[0])
    tied = level.space(example.frames, example.lattice).prune(1.0)
    if len(tied) > _MOST_TIED * example.frames.num_frames:
        raise CascadeError(
            f"levels.{name} scores nearly every path alike, so it cannot prune; train it for more "
            "epochs, change its step, or give it the feature `posterior`"
        )


def _pruned(level: Level, explain: bool, example: Example) -> tuple[Lattice, LatticeCounts]:
    lattice = level.prune(level.space(example.frames, example.lattice, example.lm))
    counts = LatticeCounts.of(lattice, example.segments, example.tokens, level.labels)
    return level.explained(example.frames, lattice) if explain else bare(lattice), counts


def _sweep(level: Level, dev: Examples) -> list[dict[str, float]]:
    strengths = sorted({max(1 - share * (1 - level.strength), 0) for share in _SWEEP}, reverse=True)

    def measure(example: Example) -> list[LatticeCounts]:
        space = level.space(example.frames, example.lattice)
        reference = example.segments, example.tokens, level.labels
        return [LatticeCounts.of(level.prune(space, s), *reference) for s in strengths]

    by_strength = zip(strengths, zip(*dev.map(measure), strict=True), strict=True)
    return [{"strength": s} | LatticeCounts.total(counts).summary() for s, counts in by_strength]
