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
    shared: bool = False  # whether all the processes of `torchrun` take part


def plan(config: ExperimentConfig, unread_lattices: bool = True) -> list[Stage]:
    """Every stage but the last, which exports the results.

    `unread_lattices` are those that no level searches, and that are only for users to inspect.
    """
    # Without the defaults, so that a key added by a later release leaves stored stages valid.
    values = config.model_dump(mode="json", exclude_defaults=True)

    def of(*keys: str) -> dict[str, Any]:
        return {key: values.get(key) for key in keys}

    recipe, references = config.uses_recipe, values.get("data", {}).pop("references", None)
    corpus = {"data": values.get("data") or None} | of("acoustics", "labels")
    if config.from_transcripts:
        corpus |= of("flat_start", "max_length", "seed")
    frame_model = ["hmm"] if config.hmm else ["network", "fine_tune"]
    biphone = bool(config.biphone_network)
    stages = [
        Stage("corpus", data.obtain_corpus, of("recipe"), recipe and config.corpus is None),
        Stage("data", data.prepare_data, of("recipe", "recipe_options", "corpus"), recipe),
        Stage("features", data.compute_features, corpus),
        Stage("network", networks.frame_model, of(*frame_model, "seed"), shared=not config.hmm),
        Stage("biphone", networks.biphone_network, of("biphone_network"), biphone, shared=True),
        Stage("posteriors", networks.posteriors, None),
        Stage(BASELINE, systems.hybrid, references, system=BASELINE),
    ]
    search = values.get(WORDS) or {}
    levels = values["levels"] | search.pop("levels", {})
    segment_network = len(config.levels) > 1 and bool(config.segment_network)
    for number, (name, level) in enumerate(levels.items()):
        if number == len(config.levels):
            with_train = _feeds_learning(config, WORDS)
            make = partial(words.word_lattices, with_train)
            stages.append(Stage(f"lattices/{WORDS}", make, [search, with_train], system=WORDS))
        first = number == 0
        with_train = _feeds_learning(config, name) or (first and segment_network)
        pruning = [level.pop("prune", None), with_train]
        prunable = not (first and ("lm" in level or "classify" in level))
        stages += [
            Stage(
                f"levels/{name}",
                partial(systems.level, name),
                [level, of("max_length")],
                system=name,
                shared=True,
            ),
            Stage(
                f"lattices/{name}",
                partial(lattices.lattices, name, with_train),
                pruning,
                prunable and (unread_lattices or bool(config.readers(name))),
                name,
            ),
        ]
        if first:
            spans = Stage("segment", networks.segment_network, of("segment_network"), shared=True)
            stages.append(spans._replace(needed=segment_network))
    return stages


def _feeds_learning(config: ExperimentConfig, name: str) -> bool:
    """Whether a level that learns searches its lattices, or lattices that are made from them."""
    learners = {name for name, level in config.every_level.items() if level.epochs}
    return any(each in learners or _feeds_learning(config, each) for each in config.readers(name))
