"""An experiment's settings."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from cascade.data.config import AcousticsConfig, DataConfig, LabelConfig
from cascade.errors import nearest
from cascade.model.config import WORDS, LevelConfig, MaxLength, Name, WordsConfig
from cascade.networks.config import (
    BiphoneConfig,
    FineTuning,
    HmmConfig,
    NetworkConfig,
    SegmentConfig,
)
from cascade.settings import Settings, SettingsError

BASELINE = "hybrid"


class RecipeOptions(Settings):
    split: Literal["standard", "paper"] | None = Field(None, description="TIMIT's dev set")
    ends: Literal["shared", "separate"] | None = Field(None, description="TIMIT's outer pauses")


class FlatStart(Settings):
    hmm: HmmConfig = Field(HmmConfig(), description="the aligner")
    level: LevelConfig | None = Field(None, description="a level to align with instead")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.level and (self.level.criterion != "marginal" or self.level.lm):
            raise ValueError("its level has no segments to learn from; use `marginal`, and no `lm`")
        if self.hmm.training != "likelihood":
            raise ValueError("its HMM has no segments to learn from; remove `training`")
        return self


class ExperimentConfig(Settings):
    recipe: Literal["demo", "an4", "festvox_ru", "timit"] | None = Field(
        None, description="prepares a known corpus, unless data.train is set"
    )
    recipe_options: RecipeOptions = RecipeOptions()
    corpus: Path | None = Field(None, description="the recipe's corpus; the same as --corpus")
    seed: int = Field(0, ge=0, lt=2**32, description="of everything random in training")
    data: DataConfig = DataConfig()
    acoustics: AcousticsConfig = AcousticsConfig()
    labels: LabelConfig = LabelConfig()
    flat_start: FlatStart = FlatStart()
    network: NetworkConfig = NetworkConfig()
    hmm: HmmConfig | None = Field(None, description="stands in for the frame network")
    fine_tune: FineTuning | None = Field(None, description="of the frame network, by segments")
    biphone_network: BiphoneConfig | None = Field(None, description="a second frame network")
    max_length: MaxLength = Field(
        "auto", description="frames in the longest segment; `auto` covers 99.9% of speech segments"
    )
    segment_network: SegmentConfig | None = Field(None, description="for the feature `segment`")
    levels: dict[Name, LevelConfig] = Field(min_length=1, description="by name, in running order")
    words: WordsConfig | None = Field(None, description="goes on from phones to words")
    variants: dict[Name, dict[str, Any]] = Field({}, description="by name, the keys each changes")
    grid: dict[str, list[Any]] = Field({}, description="by key, values to try in every combination")

    @field_validator("levels", "variants", mode="before")
    @classmethod
    def _drop_nulls(cls, entries: Any) -> Any:
        if not isinstance(entries, dict):
            return entries
        return {name: entry for name, entry in entries.items() if entry is not None}

    @field_validator("levels", mode="before")
    @classmethod
    def _refuse_misspelt_levels(cls, levels: Any) -> Any:
        entries = levels.items() if isinstance(levels, dict) else ()
        whole = {name: "features" in entry for name, entry in entries if isinstance(entry, dict)}
        for name, has_features in whole.items():
            closest = nearest(str(name), [str(other) for other in whole if whole[other]])
            if not has_features and closest:
                raise SettingsError(
                    f"there is no level '{name}' with features; did you mean '{closest}'?",
                    [str(name)],
                )
        return levels

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.recipe is None and self.data.train is None:
            raise ValueError("there is no training data; set data.train, or name a recipe")
        if self.corpus is not None and not self.uses_recipe:
            raise ValueError("--corpus is for a recipe, and data.train is set; drop one of them")
        if self.recipe_options != RecipeOptions() and self.recipe != "timit":
            raise ValueError("recipe_options are for the timit recipe; remove them")
        word_levels = self.words.levels if self.words else {}
        systems = (BASELINE, WORDS, *self.levels, *word_levels, *self.variants)
        names = [name.lower() for name in systems]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two systems are called '{name}'; rename a level or a variant")
        for name, level in self.every_level.items():
            if level.classify and len(self.every_level) > 1:
                raise ValueError(
                    f"levels.{name}.classify: this must stand alone; drop other levels"
                )
        for name, level in list(self.every_level.items())[1:]:
            if level.beam:
                raise ValueError(f"levels.{name}.beam: lattices are searched exactly; remove it")
        first_name, first = next(iter(self.levels.items()))
        if first.cost == "edit":
            raise ValueError(f"levels.{first_name}.cost: this needs a lattice; try tokens")
        if first.re_estimates and not first.classify:
            raise ValueError(f"levels.{first_name}.optimiser: this needs lattices; try rprop")
        if self.hmm and self.fine_tune:
            raise ValueError("fine_tune is for the frame network, which `hmm` replaces; drop one")
        if self.words and self.words.after not in (None, *self.levels):
            closest = nearest(str(self.words.after), self.levels)
            raise ValueError(f"words.after is not one of `levels`; did you mean '{closest}'?")
        if self.from_transcripts and not self.labels.silence:
            raise ValueError("a flat start needs a label for pauses; set labels.silence")
        alone = len(self.every_level) == 1
        if first.lm and not (alone and (first.classify or (first.beam and first.learn_with_beam))):
            raise ValueError(
                f"levels.{first_name}.lm: a first level composes only in a beam search, and then "
                "cannot be pruned; move the model to the second level, or set `beam` and drop "
                "the later levels"
            )
        return self

    @property
    def every_level(self) -> dict[str, LevelConfig]:
        return self.levels | (self.words.levels if self.words else {})

    def level_before(self, level: str) -> str | None:
        """Whose lattices a level, or the word search, reads."""
        if level == WORDS and self.words and self.words.after:
            return self.words.after
        names = list(self.every_level)
        names.insert(len(self.levels), WORDS)
        return dict(zip(names[1:], names, strict=False)).get(level)

    def readers(self, level: str) -> list[str]:
        """The reverse of `level_before`."""
        names = [*self.every_level, *[WORDS] * bool(self.words)]
        return [name for name in names if self.level_before(name) == level]

    @property
    def from_transcripts(self) -> bool:
        """AN4 comes with a lexicon, and with no alignments."""
        an4 = self.uses_recipe and self.recipe == "an4" and self.data.alignments is None
        return an4 or self.data.flat_start

    @property
    def uses_recipe(self) -> bool:
        return self.data.train is None
