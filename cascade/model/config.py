"""Settings of a level, and of the step from phones to words."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StringConstraints,
    field_validator,
    model_validator,
)

from cascade.criteria.config import Criterion
from cascade.data.config import Paths
from cascade.graphs.words import SearchSettings
from cascade.settings import LEARNING_RATE, Settings

WORDS = "words"  # the unit, and the system that makes the first word lattices
RECIPE_LM = "corpus"  # in place of an ARPA file

# The first release had these on every level, with these defaults. They are an optimiser's options.
MOVED_TO_OPTIMISER = {"ebw_constant": 2.0, "i_smoothing": 50.0}

# Names become folders and files.
Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.=+-]*$", max_length=200)]


class FeatureConfig(BaseModel):
    """A family's `kind` and its own options. A bare name stands for `{kind: name}`."""

    model_config = ConfigDict(frozen=True, extra="allow")

    kind: str
    name: str  # by default such as `average`, `average_bottleneck` or `bias_2`
    optional: bool = False  # whether to leave it out where no encoder gives what it reads

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, value: Any) -> Any:
        value = {"kind": value} if isinstance(value, str) else value
        if not isinstance(value, dict) or "kind" not in value:
            raise ValueError("write a feature as a name, or as `{kind: NAME, OPTION: VALUE}`")
        marks = [str(value[key]) for key in ("stream", "order") if key in value]
        return {"name": "_".join([str(value["kind"]).rpartition(":")[2], *marks])} | value

    @property
    def options(self) -> dict[str, Any]:
        return self.model_extra or {}


class EncoderConfig(BaseModel):
    """An encoder's `kind` and its own options. A bare name stands for `{kind: name}`."""

    model_config = ConfigDict(frozen=True, extra="allow")

    kind: str

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, value: Any) -> Any:
        return {"kind": value} if isinstance(value, str) else value


class LmConfig(Settings):
    order: int = Field(2, ge=1, le=12, description="of the model estimated on the training labels")
    arpa: str | None = Field(None, description="an ARPA file to use instead")
    text: Paths | None = Field(None, description="of words: sentences to estimate it on instead")
    folds: int = Field(
        10, ge=1, description="each fold of the training set meets a model of the others; 1 is off"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.text and self.arpa not in (None, RECIPE_LM):
            raise ValueError("a model is read from `arpa` or estimated on `text`; drop one of them")
        return self


class Pruning(Settings):
    density: float = Field(60, gt=0, description="edges per reference segment to aim for on dev")
    strength: float | None = Field(None, ge=0, le=1, description="a fixed λ, in place of density")
    resolution: int = Field(
        4, ge=0, description="keep a label's best edge per this many frames; 0 keeps them all"
    )


class PruneConfig(Pruning):
    train: Pruning | None = Field(None, description="for the training set, if that is to differ")


class LevelConfig(Criterion):
    epochs: int = Field(4, ge=0, description="passes over the training set")
    learning_rate: float = Field(0.03, gt=0, validation_alias=LEARNING_RATE)
    batch: int = Field(8, ge=1, description="utterances in a minibatch")
    optimiser: str = Field("adagrad", description="its name, or FILE.py:CLASS")
    optimiser_options: dict[str, Any] | None = Field(None, description="the optimiser's own")
    l2: float = Field(0.0, ge=0, description="the loss gains half this times the squared weights")
    l2_toward: Literal["zero", "start"] = Field("zero", description="where that measures from")
    average: bool = Field(True, description="use each epoch's mean weights rather than its last")
    features: tuple[FeatureConfig, ...] = Field(min_length=1, description="the feature families")
    phone_features: tuple[FeatureConfig, ...] = Field(
        (), description="at a word level, the families that score each word's phones"
    )
    lm: LmConfig | None = Field(None, description="the n-gram model to compose with")
    beam: int | None = Field(None, ge=1, description="beam search in place of exact, at level 1")
    time_synchronous: bool = Field(False, description="whether the beam is for each frame")
    learn_with_beam: bool = Field(True, description="if not, the beam is only for decoding")
    classify: bool = Field(False, description="label the reference's segments, and no others")
    tune: bool = Field(True, description="on lattices, fit each family's scale on dev")
    descend: bool = Field(False, description="begin that by the gradient of the expected errors")
    prune: PruneConfig = Field(PruneConfig(), description="how this level's lattices are made")

    @property
    def feature_names(self) -> list[str]:
        """Name the families: those of `features`, and then those of `phone_features`."""
        own, of_phones = self.features, self.phone_features
        return [*(each.name for each in own), *(f"phone_{each.name}" for each in of_phones)]

    @classmethod
    def _keys(cls) -> list[str]:
        return [*super()._keys(), *MOVED_TO_OPTIMISER]

    @model_validator(mode="before")
    @classmethod
    def _move_optimiser_options(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        options, defaults = values.get("optimiser_options") or {}, MOVED_TO_OPTIMISER
        for key in (key for key in defaults if key in values and isinstance(options, dict)):
            options = {name: value for name, value in options.items() if name != key}
            options |= {} if values[key] == defaults[key] else {key: values[key]}
        return values | {"optimiser_options": options or None}

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = self.feature_names
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"the feature '{name}' is listed twice; give one its own name")
        if any(feature.kind == "lm" for feature in self.features) and self.lm is None:
            raise ValueError("the feature 'lm' needs a model; add `lm: {order: 2}` to the level")
        if self.beam and self.learn_with_beam and self.criterion not in ("hinge", "ramp"):
            raise ValueError("a beam finds one path, so it learns only with hinge or ramp; use one")
        return self


class WordsConfig(SearchSettings):
    lexicon: Path | None = Field(None, description="by default, the training data's")
    lm: LmConfig = Field(LmConfig(), description="of words, for the search and for its levels")
    search: Literal["first_pass", "lattice"] = Field(
        "lattice", description="over all of the first level's space, or over a phone lattice"
    )
    features: tuple[FeatureConfig, ...] = Field(
        (), description="score that space for the search, in place of the first level's"
    )
    neural_lm: EncoderConfig | None = Field(None, description="for the feature `neural_lm`")
    after: Name | None = Field(None, description="the phone level to go on from, if not the last")
    lattices: Paths | None = Field(None, description="another system's, in place of the search")
    lattice_words: Path | None = Field(None, description="their symbol table, if they need one")
    acoustic_scale: float = Field(1.0, ge=0, description="of their scores")
    streams: Paths | None = Field(None, description="folders of detector and baseline streams")
    dictionaries: Paths | None = Field(None, description="those streams' unit dictionaries")
    levels: dict[Name, LevelConfig] = Field(min_length=1, description="by name, in running order")

    @model_validator(mode="before")
    @classmethod
    def _fill_in_levels(cls, values: Any) -> Any:
        if not isinstance(values, dict) or not isinstance(values.get("levels", {}), dict):
            return values
        weight = values.get("lm_weight", cls.model_fields["lm_weight"].default)
        refit = {"features": ["previous", {"kind": "lm", "weight": weight}], "epochs": 0}
        levels = values.get("levels", {"words1": refit})
        return values | {
            "levels": {
                name: _with_lm(level, values.get("lm", {}))
                for name, level in levels.items()
                if level is not None
            }
        }

    @field_validator("neural_lm", mode="before")
    @classmethod
    def _fill_in_kind(cls, value: Any) -> Any:
        return {"kind": "neural_lm"} | value if isinstance(value, dict) else value

    @property
    def reads_first_pass(self) -> bool:
        """Whether the search is of the first level's space. Naming lattices overrides that."""
        return self.search == "first_pass" and self.after is None and self.lattices is None


def _with_lm(level: Any, lm: Any) -> Any:
    """Give a word level the search's n-gram model, or its text if the level names only an order."""
    if not isinstance(level, dict):
        return level
    own = level.get("lm")
    if isinstance(own, dict) and isinstance(lm, dict) and lm.get("text") and not own.get("arpa"):
        return level | {"lm": {key: lm[key] for key in ("text", "folds") if key in lm} | own}
    return {"lm": lm} | level


MaxLength = Annotated[int, Field(ge=1, le=1000)] | Literal["auto"]
