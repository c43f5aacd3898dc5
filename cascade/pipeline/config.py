"""An experiment's settings."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from cascade.data.config import AcousticsConfig, DataConfig, LabelConfig
from cascade.data.recipe import RECIPES, Recipe
from cascade.errors import located, nearest
from cascade.model.config import WORDS, EncoderConfig, LevelConfig, MaxLength, Name, WordsConfig
from cascade.model.matched import MATCHED, MATCHED_WORDS
from cascade.networks.config import (
    Augmentation,
    BiphoneConfig,
    FineTuning,
    HmmConfig,
    NetworkConfig,
    SegmentConfig,
)
from cascade.settings import Settings, SettingsError, merged, validated

BASELINE, CTC, CTC_NETWORK = "hybrid", "ctc", "ctc_network"
SHARED = "shared"  # in place of a second network


class FlatStart(Settings):
    hmm: HmmConfig = Field(HmmConfig(), description="the HMM that aligns the training speech")
    level: LevelConfig | None = Field(None, description="a level to align with instead")
    hours: float | None = Field(
        None,
        gt=0,
        description="the aligner learns from this many hours of the shortest utterances, and then "
        "aligns them all; by default it learns from all",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.level and (self.level.criterion != "marginal" or self.level.lm):
            raise ValueError("its level has no segments to learn from; use `marginal`, and no `lm`")
        if self.hmm.training != "likelihood":
            raise ValueError("its HMM has no segments to learn from; remove `training`")
        return self


class ExperimentConfig(Settings):
    recipe: str | None = Field(
        None,
        description="the recipe that prepares a corpus, or FILE.py:CLASS; unused once "
        "`data.train` is set",
    )
    recipe_options: dict[str, Any] = Field({}, description="the recipe's own options")
    corpus: Path | None = Field(None, description="the recipe's corpus; the same as --corpus")
    seed: int = Field(
        0,
        ge=0,
        lt=2**32,
        description="seeds everything random in training; the data and its splits do not change "
        "with it",
    )
    device: str = Field("auto", description="for networks: auto, cpu, cuda, cuda:N or mps")
    data: DataConfig = Field(
        DataConfig(), description="where the speech, its transcripts and its alignments are"
    )
    acoustics: AcousticsConfig = Field(AcousticsConfig(), description="how audio becomes features")
    labels: LabelConfig = Field(LabelConfig(), description="how labels are renamed and scored")
    flat_start: FlatStart = Field(
        FlatStart(), description="how training speech without alignments is aligned"
    )
    network: NetworkConfig = Field(NetworkConfig(), description="the frame network")
    hmm: HmmConfig | None = Field(None, description="an HMM to stand in for the frame network")
    fine_tune: FineTuning | None = Field(
        None,
        description="goes on training the frame network on whole utterances by a segmental loss, "
        "before anything uses it",
    )
    biphone_network: BiphoneConfig | Literal["shared"] | None = Field(
        None,
        description="a second frame network, for the heads `states` and `neighbours`; `shared` "
        "puts those on the first",
    )
    max_length: MaxLength = Field(
        "auto",
        description="frames in the longest segment; `auto` covers 99.9% of speech segments, "
        "between 10 and 200",
    )
    distort: Augmentation | None = Field(
        None,
        description="distorts the training speech that the levels learn from, in all but its tempo",
    )
    segment_network: SegmentConfig | None = Field(
        None, description="a classifier of whole spans, for the feature `segment`"
    )
    encoders: dict[Name, EncoderConfig] = Field({}, description="further encoders, by name")
    levels: dict[Name, LevelConfig] = Field(
        min_length=1, description="the levels of phones by name, in running order"
    )
    words: WordsConfig | None = Field(None, description="goes on from phones to words")
    matched: bool = Field(
        True,
        description="whether to run the matched baselines; a level that has one's name takes its "
        "place",
    )
    ctc: dict[str, Any] | None = Field(
        None,
        description="runs the baseline `ctc`, with these changes to `network`'s settings; `{}` "
        "changes none",
    )
    variants: dict[Name, dict[str, Any]] = Field(
        {}, description="further systems by name, each with the keys that it changes"
    )
    grid: dict[str, list[Any]] = Field({}, description="values to try in every combination, by key")

    @field_validator("recipe_options", "encoders", "levels", "variants", mode="before")
    @classmethod
    def _drop_nulls(cls, entries: Any) -> Any:
        if not isinstance(entries, dict):
            return entries
        return {name: entry for name, entry in entries.items() if entry is not None}

    @field_validator("biphone_network", mode="before")
    @classmethod
    def _check_one_form(cls, value: Any) -> Any:
        """Report a fault in the settings, and not that they are not the word `shared`."""
        return value if value in (None, SHARED) else validated(BiphoneConfig, value)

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
        if self.recipe_options and self.recipe is None:
            raise ValueError("recipe_options are for a recipe; name one, or remove them")
        word_levels = self.words.levels if self.words else {}
        systems = (BASELINE, WORDS, *self.levels, *word_levels, *self.variants)
        names = [name.lower() for name in systems] + [CTC] * (self.ctc is not None)
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two systems are called '{name}'; rename a level or a variant")
        for name in (name for name, level in self.levels.items() if level.lm and level.lm.text):
            raise ValueError(
                f"levels.{name}.lm.text: a text is for words; give an `arpa` of phones"
            )
        if self.words and self.words.after not in (None, *self.levels):
            closest = nearest(str(self.words.after), self.levels)
            raise ValueError(f"words.after is not one of `levels`; did you mean '{closest}'?")
        return self

    @property
    def every_level(self) -> dict[str, LevelConfig]:
        """The levels of phones, and then those of words."""
        return self.levels | (self.words.levels if self.words else {})

    @property
    def matched_baselines(self) -> list[str]:
        """Name those that run. A level or a variant that has one's name takes its place."""
        taken = {name.lower() for name in (*self.every_level, *self.variants)}
        decodes = self.matched and not any(level.classify for level in self.levels.values())
        names = [MATCHED, *[MATCHED_WORDS] * bool(self.words)]
        return [name for name in names if decodes and name not in taken]

    @property
    def baselines(self) -> list[str]:
        """Name all those that run."""
        return [BASELINE, *[CTC] * (self.ctc is not None), *self.matched_baselines]

    @property
    def ctc_network(self) -> NetworkConfig:
        """The settings of the baseline `ctc`: the frame network's, with no loss but CTC."""
        own = self.network.model_dump() | {"segmental": None, "ctc": 1.0, "start_from": None}
        with located(CTC):
            return validated(NetworkConfig, merged(own, self.ctc or {}))

    @property
    def uses_recipe(self) -> bool:
        return self.data.train is None

    def make_recipe(self) -> Recipe:
        """Build the recipe with its options. One from a user's file runs that file."""
        kind = RECIPES.find(str(self.recipe))
        with located("recipe_options"):
            return kind(validated(kind.Options, self.recipe_options))

    @property
    def from_transcripts(self) -> bool:
        """Whether the settings say that training starts without phone times."""
        unaligned = self.uses_recipe and not self.make_recipe().aligned
        return (unaligned and self.data.alignments is None) or self.data.flat_start

    @property
    def may_start_flat(self) -> bool:
        """Whether it could. A user's own data may turn out to have only transcripts."""
        return self.from_transcripts or not (self.uses_recipe or self.data.alignments)
