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

    kind: str = Field(description="the family's name, or FILE.py:CLASS")
    name: str = Field(
        description="what logs, reports and lattice pages call it; by default its kind, stream "
        "and order"
    )
    optional: bool = Field(
        False,
        description="leaves the family out, instead of stopping the run, if no encoder gives what "
        "it reads",
    )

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

    kind: str = Field(description="its name, or FILE.py:CLASS; its own options stand beside this")

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, value: Any) -> Any:
        return {"kind": value} if isinstance(value, str) else value


class LmConfig(Settings):
    order: int = Field(
        2,
        ge=1,
        le=12,
        description="the longest n-gram of a Kneser-Ney model of the training labels",
    )
    arpa: str | None = Field(
        None,
        description="an ARPA or compiled file to use instead, which need not know silence; "
        "`corpus` is the recipe's own word model",
    )
    text: Paths | None = Field(
        None,
        description="for words, files with one sentence a line to estimate it on; this overrides "
        "`arpa: corpus`",
    )
    folds: int = Field(
        10,
        ge=1,
        description="the training set is cut into this many folds, and each meets a model of the "
        "others; 1 turns that off",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.text and self.arpa not in (None, RECIPE_LM):
            raise ValueError("a model is read from `arpa` or estimated on `text`; drop one of them")
        return self


class Pruning(Settings):
    density: float = Field(
        60,
        gt=0,
        description="edges for each reference segment; λ is searched to stay within this on dev",
    )
    strength: float | None = Field(None, ge=0, le=1, description="a fixed λ, in place of `density`")
    resolution: int = Field(
        4,
        ge=0,
        description="thinning keeps a label's best edge within this many frames; 0 keeps them all",
    )


class PruneConfig(Pruning):
    train: Pruning | None = Field(
        None, description="the same keys for the training set, whose lattices can often be sparser"
    )


class LevelConfig(Criterion):
    epochs: int = Field(
        4, ge=0, description="passes over the training set; 0 keeps the starting weights"
    )
    learning_rate: float = Field(
        0.03, gt=0, validation_alias=LEARNING_RATE, description="the optimiser's step size"
    )
    batch: int = Field(8, ge=1, description="utterances in a minibatch")
    optimiser: str = Field("adagrad", description="the optimiser's name, or FILE.py:CLASS")
    optimiser_options: dict[str, Any] | None = Field(
        None,
        description="the optimiser's own options; `ebw_constant` and `i_smoothing` may also stand "
        "on the level itself",
    )
    l2: float = Field(0.0, ge=0, description="the loss gains half this times the squared weights")
    l2_toward: Literal["zero", "start"] = Field(
        "zero",
        description="whether `l2` measures the weights from zero, or from where they started",
    )
    average: bool = Field(True, description="use each epoch's mean weights rather than its last")
    features: tuple[FeatureConfig, ...] = Field(
        min_length=1, description="the feature families, whose scores are added up"
    )
    phone_features: tuple[FeatureConfig, ...] = Field(
        (), description="at a word level, the families that score each word's phones"
    )
    lm: LmConfig | None = Field(None, description="the n-gram model to compose with, if any")
    beam: int | None = Field(
        None,
        ge=1,
        description="at the first level, a beam of this many hypotheses in place of exact search",
    )
    time_synchronous: bool = Field(
        False,
        description="if true, the beam is the usual one, of that many states at each frame; if "
        "not, hypotheses compete whatever frame they have reached, which searches far "
        "worse",
    )
    learn_with_beam: bool = Field(True, description="if false, the beam is used only to decode")
    classify: bool = Field(
        False,
        description="label the reference's own segments, and count errors segment by segment; it "
        "must be the only level, and its model cannot decode",
    )
    tune: bool = Field(
        True,
        description="on lattices, fit each family's scale and an insertion reward on dev, or on a "
        "sample of about 10,000 of its segments",
    )
    descend: bool = Field(
        False,
        description="begin tuning by gradient descent on the lattices' expected errors, which a "
        "dozen scales need",
    )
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
    lexicon: Path | None = Field(
        None,
        description="the words that can be recognised; by default `data.lexicon`, or the recipe's",
    )
    lm: LmConfig = Field(
        LmConfig(),
        description="the word n-gram of the search, and of any word level that names none; by "
        "default a bigram of the training transcripts",
    )
    search: Literal["first_pass", "lattice"] = Field(
        "lattice",
        description="whether to search all segmentations, or a phone lattice; `after` and "
        "`lattices` override this",
    )
    features: tuple[FeatureConfig, ...] = Field(
        (),
        description="the families that score all segmentations for the search, at their starting "
        "weights; by default the first level scores them",
    )
    neural_lm: EncoderConfig | None = Field(
        None, description="a neural language model, for the feature `neural_lm`"
    )
    after: Name | None = Field(
        None, description="the phone level whose lattices are searched; by default the last"
    )
    lattices: Paths | None = Field(
        None,
        description="another system's lattices, in place of the search: files or folders in any "
        "format",
    )
    lattice_words: Path | None = Field(
        None, description="the symbol table of `lattices`, if they need one"
    )
    acoustic_scale: float = Field(
        1.0, ge=0, description="multiplies the acoustic scores of `lattices`"
    )
    streams: Paths | None = Field(None, description="folders of detector and baseline streams")
    dictionaries: Paths | None = Field(None, description="the unit dictionaries of `streams`")
    levels: dict[Name, LevelConfig] = Field(
        min_length=1,
        description="the word levels by name, in running order; by default `words1`, which fits "
        "the weights of `previous` and `lm` on dev",
    )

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
