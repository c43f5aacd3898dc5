"""The graph of an experiment's stages, which comes from what each part of its model reads."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from cascade.encoders.pretrained.base import PretrainedEncoder
from cascade.errors import located
from cascade.features.words import LANGUAGE_ENCODER
from cascade.model.cascade import SEGMENT_ENCODER, Cascade
from cascade.model.config import WORDS, LevelConfig
from cascade.model.level import Level
from cascade.model.matched import MATCHED
from cascade.model.steps import Prune, Step
from cascade.model.words import WordStep
from cascade.pipeline.config import BASELINE, CTC, CTC_NETWORK, ExperimentConfig
from cascade.pipeline.loading import Experiment
from cascade.pipeline.outline import encoder_plans, outline
from cascade.pipeline.stages import (
    baseline,
    ctc_baseline,
    data,
    encoders,
    lattices,
    levels,
    matched,
    streams,
    words,
)
from cascade.pipeline.workspace import Made, Workspace

TRAINING_LATTICES = "the need for training lattices"  # a setting of the stages that make lattices
_STREAMS = ("features", "posteriors")  # the stages that steps get their streams from
# These stages share the number of the one before them, so that others keep their numbers.
_NUMBERED_AS_BEFORE = ("encoders/", LANGUAGE_ENCODER, MATCHED, CTC)


class Restorer(NamedTuple):
    """Writes a finished stage's large files again, once they have been removed.

    Each function takes the workspace as that stage left it, its folder, and the names of splits.
    """

    missing: Callable[[Workspace, Path, list[str]], list[str]]  # the splits whose files are absent
    restore: Callable[[Workspace, Path, list[str]], None]


class Stage(NamedTuple):
    """A piece of work. It is redone when its settings, what it reads, or its input files change."""

    name: str  # also its folder
    make: Callable[[Workspace, Path], Made]
    settings: dict[str, Any]  # by dotted key
    reads: Sequence[str]  # the names of earlier stages
    needed: bool = True  # one that is not keeps its number
    system: str | None = None  # whose time it counts toward
    shared: bool = False  # whether all the processes of `torchrun` take part
    number: int = 0  # for --stage
    # The earlier stages whose files it opens, which must be whole before it runs. Its key depends
    # on `reads` alone, as its result need not depend on all that those folders hold.
    opens: Sequence[str] = ()
    with_train: bool = False  # whether it goes through the training set's streams and lattices
    restorer: Restorer | None = None


class Plan(NamedTuple):
    """The stages of an experiment or of one of its variants, but for the last, which exports."""

    config: ExperimentConfig
    variant: str | None
    stages: list[Stage]

    def home(self, root: Path) -> Path:
        """Return the folder that holds the stages that it does not share."""
        return root if self.variant is None else root / "variants" / self.variant


def plan_experiment(experiment: Experiment) -> list[Plan]:
    """Check the experiment, and give its own plan and then each variant's."""
    plans = [_Planner(experiment.config, None).plan()]
    for name, variant in experiment.variants.items():
        with located(f"variant '{name}'"):
            plans.append(_Planner(variant.config, name).plan())
    return plans


class _Planner:
    def __init__(self, config: ExperimentConfig, variant: str | None) -> None:
        self._config, self._variant, self._model = config, variant, outline(config)
        self._encoders = encoder_plans(config)
        # Without the defaults, so that a key added by a later release leaves stored stages valid.
        self._values = config.model_dump(mode="json", exclude_defaults=True)
        self._distortion = self._settings("distort", "seed") if config.distort else {}

    def plan(self) -> Plan:
        stages, number = list[Stage](), -1
        for stage in (*self._before_steps(), *self._steps(), *self._matched(), *self._ctc()):
            number += not stage.name.startswith(_NUMBERED_AS_BEFORE)
            # A pretrained encoder that comes before `network` shares that stage's number.
            early = stage.name.startswith("encoders/") and "network" not in (s.name for s in stages)
            stages.append(stage._replace(number=number + early))
        return Plan(self._config, self._variant, stages)

    def _settings(self, *keys: str, without: Collection[str] = ()) -> dict[str, Any]:
        """Pick the values of these dotted keys, less the entries `without` of each."""
        found = {}
        for key in keys:
            value: Any = self._values
            depth = 2 if key.startswith("words.") else 1  # a level's own name may hold dots
            for part in key.split(".", depth):
                value = (value or {}).get(part)
            if without:
                value = {
                    name: v for name, v in (value or {}).items() if name not in without
                } or None
            found[key] = value
        return found

    def _before_steps(self) -> Iterator[Stage]:
        config, recipe = self._config, self._config.uses_recipe
        needed = recipe and config.corpus is None
        settings = self._settings("recipe", "recipe_options")
        yield Stage("corpus", data.obtain_corpus, settings, (), needed)
        settings = self._settings("recipe", "recipe_options", "corpus")
        yield Stage("data", data.prepare_data, settings, ["corpus"] * needed, recipe)
        settings = self._settings("data", without=["references"])
        settings |= self._settings("acoustics", "labels")
        if config.may_start_flat:
            by_level = ("max_length", "seed") if config.flat_start.level else ()
            settings |= self._settings("flat_start", *by_level)
        make, network = partial(data.compute_features), self._model.encoders["network"]
        if isinstance(network, PretrainedEncoder) and network.ctc_columns:
            # The corpus is spelt in that network's units, and aligned by it.
            make = partial(make, columns=network.ctc_columns, files=network._input_files())
            settings |= self._settings("encoders.network")
        restorer = Restorer(data.missing_features, data.restore_features)
        yield Stage("features", make, settings, ["data"] * recipe, restorer=restorer)
        by_frame = [
            name for name in self._encoders if name not in (SEGMENT_ENCODER, LANGUAGE_ENCODER)
        ]
        first = by_frame[: by_frame.index("network")]
        yield from map(self._encoder, dict.fromkeys([*first, "network", "biphone", *by_frame]))
        yield self._streams(["features", *by_frame])
        settings, reads = self._settings("seed", "data.references"), ["features", "network"]
        make, needed = partial(baseline.tune_baseline), not self._variant
        yield Stage(BASELINE, make, settings, reads, needed, BASELINE, opens=_STREAMS)

    def _streams(self, reads: list[str]) -> Stage:
        """This only stores the streams. A stage that uses one reads the encoder that gives it."""
        learns = any(level.config.epochs for level in self._model.levels.values())
        with_train = learns or SEGMENT_ENCODER in self._encoders
        restorer = Restorer(streams.missing_streams, streams.restore_streams)
        make = partial(streams.store_streams, with_train)
        stage = Stage("posteriors", make, self._distortion, reads)
        return stage._replace(opens=reads, with_train=with_train, restorer=restorer)

    def _encoder(self, name: str, lattices: str | None = None) -> Stage:
        make = partial(encoders.train_encoder, name, lattices)
        if name not in self._encoders:
            return Stage(name, make, {}, (), needed=False)
        encoder, settings = self._model.encoders[name], self._settings(*self._encoders[name].keys)
        reads = ["features", *self._model.encoders_read_by(encoder), *filter(None, [lattices])]
        settings |= self._settings("seed")
        stage = Stage(name, make, settings, reads, shared=encoder._data_parallel)
        if name == LANGUAGE_ENCODER:  # it learns from text
            return stage
        if lattices:
            return stage._replace(opens=[*_STREAMS, lattices], with_train=True)
        restorer = Restorer(partial(streams.missing_own, name), partial(streams.restore_own, name))
        opens = ["features", *self._heard_through(name)]
        return stage._replace(opens=opens, restorer=restorer if encoder._pretrained else None)

    def _heard_through(self, name: str) -> list[str]:
        """Name the encoders that this one reads, and those that they read in their turn."""
        read = self._model.encoders_read_by(self._model.encoders[name])
        return [each for other in read for each in (*self._heard_through(other), other)]

    def _searched_by(self, step: Step) -> list[str]:
        """Name the stages that hold what a step, or the level that it prunes, works on."""
        source = self._model.steps[str(step.source)]
        if isinstance(source, Level):
            return self._searched_by(source)
        return [*_STREAMS, *[source.name] * bool(source.source)]

    def _steps(self) -> Iterator[Stage]:
        model, first = self._model, next(iter(self._model.levels.values()))
        for step in list(model.steps.values())[1:]:  # the first has nothing to store
            reads = ["features", *model.encoders_read_by(step), str(step.source)]
            reads = [name for name in reads if name != first.source]
            if isinstance(step, Level):
                settings = self._settings(step.key, without=["prune"])
                settings |= self._settings("max_length", "seed") | self._distortion
                settings |= {} if step.gives.units == "words" else self._settings("data.references")
                make = partial(levels.train_and_decode, step.system)
                opens, source = self._searched_by(step), model.steps[str(step.source)]
                if isinstance(source, Prune) and not self._variant:  # for its sweep of λ
                    opens += self._searched_by(source)
                stage = Stage(step.name, make, settings, reads, system=step.system, shared=True)
                yield stage._replace(opens=opens, with_train=step.config.epochs > 0)
                continue
            after_first = step.source == first.name and isinstance(step, Prune)
            with_train = _feeds_learning(model, step)
            with_train |= after_first and SEGMENT_ENCODER in model.encoders
            if isinstance(step, Prune):
                yield self._pruning(step, reads, with_train)
            else:
                yield self._words(step, reads, with_train)
                if LANGUAGE_ENCODER in self._encoders:
                    yield self._encoder(LANGUAGE_ENCODER)
            if after_first:
                yield self._encoder(SEGMENT_ENCODER, step.name)

    def _words(self, step: Step, reads: list[str], with_train: bool) -> Stage:
        first = next(iter(self._model.levels.values()))
        settings = self._settings("words", without=("levels", "neural_lm"))
        settings |= {TRAINING_LATTICES: with_train} | self._distortion
        opens = self._searched_by(step)
        if step.source == first.source:
            # The first level's folder holds the step that this one searches. Only the features
            # and `max_length` decide that step, so no other change to that level redoes this.
            settings |= self._settings("max_length")
            opens.append(first.name)
        make = partial(words.make_word_lattices, with_train)
        restorer = Restorer(lattices.missing_lattices, words.restore_word_lattices)
        stage = Stage(step.name, make, settings, reads, system=WORDS)
        return stage._replace(opens=opens, with_train=with_train, restorer=restorer)

    def _matched(self) -> Iterator[Stage]:
        """They read every stream and the levels' n-gram models, but not the levels' weights."""
        model, config = self._model, self._config
        encoders = [name for name, encoder in model.encoders.items() if encoder.streams]
        for name in [] if self._variant else config.matched_baselines:
            own = config.levels if name == MATCHED else config.words and config.words.levels
            settings = self._settings("max_length", "seed") | _ngram_settings(own or {})
            reads, make = ["features", *encoders], matched.match_phones
            if name == MATCHED:
                settings |= self._settings("data.references")
            else:
                reads, make = [*reads, WordStep.name], matched.match_words
            yield Stage(name, make, settings, reads, system=name, opens=_STREAMS)

    def _ctc(self) -> Iterator[Stage]:
        config, model = self._config, self._model
        if config.ctc is None or self._variant:
            return
        network = config.ctc_network
        givers = [name for name, each in model.encoders.items() if network.stream in each.streams]
        settings = self._settings("seed") | {CTC: network.model_dump(exclude_defaults=True)}
        train, reads = ctc_baseline.train_ctc_network, ["features", *givers]
        yield Stage(CTC_NETWORK, train, settings, reads, shared=True, opens=reads)
        settings = self._settings("seed", "data.references") | _ngram_settings(config.levels)
        decode = ctc_baseline.decode_ctc_network
        yield Stage(CTC, decode, settings, [*reads, CTC_NETWORK], system=CTC, opens=reads)

    def _pruning(self, step: Prune, reads: list[str], with_train: bool) -> Stage:
        """A variant makes only the lattices that a later step reads."""
        level = self._model.levels[step.system]
        own = self._settings(level.key)[level.key]
        settings = {f"{level.key}.prune": own.get("prune"), TRAINING_LATTICES: with_train}
        read = any(other.source == step.name for other in self._model.steps.values())
        needed = not step.gives.dead_end and (read or not self._variant)
        make = partial(lattices.prune_lattices, level.system, with_train)
        restore = partial(lattices.restore_lattices, step.name)
        return Stage(step.name, make, settings, reads, needed, level.system)._replace(
            opens=self._searched_by(step),
            with_train=with_train,
            restorer=Restorer(lattices.missing_lattices, restore),
        )


def _ngram_settings(levels: Mapping[str, LevelConfig]) -> dict[str, Any]:
    models = (level.lm for level in levels.values() if level.lm)
    return {"the n-grams": sorted({lm.model_dump_json(exclude_defaults=True) for lm in models})}


def _feeds_learning(model: Cascade, step: Step) -> bool:
    """Tell whether a level that learns searches this step's space, or one that is made from it."""
    learners = (level for level in model.levels.values() if level.config.epochs)
    return any(step in model.route(level) for level in learners)
