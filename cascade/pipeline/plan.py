"""The stages of an experiment, and the settings that each depends on."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from cascade.model.config import WORDS
from cascade.pipeline.config import BASELINE, ExperimentConfig
from cascade.pipeline.stages import data, lattices, networks, systems, words
from cascade.pipeline.workspace import Made, Workspace


class Stage(NamedTuple):
    name: str  # also its folder
    make: Callable[[Workspace, Path], Made]
    settings: Any
    needed: bool = True  # one that is not keeps its number
    system: str | None = None  # whose time it counts toward


def plan(config: ExperimentConfig) -> list[Stage]:
    """Every stage but the last, which exports the results."""
    # Without the defaults, so that a key added by a later release leaves stored stages valid.
    values = config.model_dump(mode="json", exclude_defaults=True)

    def of(*keys: str) -> dict[str, Any]:
        return {key: values.get(key) for key in keys}

    recipe, references = config.uses_recipe, values.get("data", {}).pop("references", None)
    corpus = {"data": values.get("data") or None} | of("acoustics", "labels")
    if config.from_transcripts:
        corpus |= of("flat_start", "max_length", "seed")
    stages = [
        Stage("corpus", data.obtain_corpus, of("recipe"), recipe and config.corpus is None),
        Stage("data", data.prepare_data, of("recipe", "recipe_options", "corpus"), recipe),
        Stage("features", data.compute_features, corpus),
        Stage("network", networks.frame_network, of("network", "seed", "fine_tune")),
        Stage(
            "biphone", networks.biphone_network, of("biphone_network"), bool(config.biphone_network)
        ),
        Stage("posteriors", networks.posteriors, None),
        Stage(BASELINE, systems.hybrid, references, system=BASELINE),
    ]
    search = values.get(WORDS) or {}
    levels = values["levels"] | search.pop("levels", {})
    learns = [level.epochs > 0 for level in config.every_level.values()]
    segment_network = len(config.levels) > 1 and bool(config.segment_network)
    for number, (name, level) in enumerate(levels.items()):
        if number == len(config.levels):
            with_train = any(learns[number:])
            make = partial(words.word_lattices, with_train)
            stages.append(Stage(f"lattices/{WORDS}", make, [search, with_train], system=WORDS))
        first = number == 0
        with_train = any(learns[number + 1 :]) or (first and segment_network)
        pruning = [level.pop("prune", None), with_train]
        prunable = not (first and ("lm" in level or "classify" in level))
        stages += [
            Stage(
                f"levels/{name}",
                partial(systems.level, name),
                [level, of("max_length")],
                system=name,
            ),
            Stage(
                f"lattices/{name}",
                partial(lattices.lattices, name, with_train),
                pruning,
                prunable,
                name,
            ),
        ]
        if first:
            settings = of("segment_network")
            stages.append(Stage("segment", networks.segment_network, settings, segment_network))
    return stages
