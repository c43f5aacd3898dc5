"""Settings of a level."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, model_validator

from cascade.criteria.config import Criterion
from cascade.settings import Settings

# Names become folders and files.
Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.=+-]*$", max_length=200)]


class FeatureConfig(BaseModel):
    """A family's `kind` and its own options. A bare name stands for `{kind: name}`."""

    model_config = ConfigDict(frozen=True, extra="allow")

    kind: str
    name: str  # by default such as `average`, `average_bottleneck` or `bias_2`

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


class LmConfig(Settings):
    order: int = Field(2, ge=1, le=12, description="of the model estimated on the training labels")
    arpa: str | None = Field(None, description="an ARPA file to use instead")
    folds: int = Field(
        10, ge=1, description="each fold of the training set meets a model of the others; 1 is off"
    )


class PruneConfig(Settings):
    density: float = Field(60, gt=0, description="edges per reference segment to aim for on dev")
    strength: float | None = Field(None, ge=0, le=1, description="a fixed λ, in place of density")
    resolution: int = Field(
        4, ge=0, description="keep a label's best edge per this many frames; 0 keeps them all"
    )


class LevelConfig(Criterion):
    features: tuple[FeatureConfig, ...] = Field(min_length=1, description="the feature families")
    lm: LmConfig | None = Field(None, description="the n-gram model to compose with")
    beam: int | None = Field(None, ge=1, description="beam search in place of exact, at level 1")
    learn_with_beam: bool = Field(True, description="if not, the beam is only for decoding")
    epochs: int = Field(4, ge=0, description="passes over the training set")
    step: float = Field(0.03, gt=0, description="the optimiser's step size")
    batch: int = Field(8, ge=1, description="utterances in a minibatch")
    optimiser: Literal["adagrad", "sgd", "adam", "rprop", "lbfgs"] = Field(
        "adagrad", description="the last two take one step an epoch"
    )
    l2: float = Field(0.0, ge=0, description="the loss gains half this times the squared weights")
    l2_toward: Literal["zero", "start"] = Field("zero", description="where that measures from")
    average: bool = Field(True, description="use each epoch's mean weights rather than its last")
    tune: bool = Field(True, description="on lattices, fit each family's scale on dev")
    prune: PruneConfig = Field(PruneConfig(), description="how this level's lattices are made")

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [feature.name for feature in self.features]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"the feature '{name}' is listed twice; give one its own name")
        if any(feature.kind == "lm" for feature in self.features) and self.lm is None:
            raise ValueError("the feature 'lm' needs a model; add `lm: {order: 2}` to the level")
        if self.beam and self.learn_with_beam and self.criterion not in ("hinge", "ramp"):
            raise ValueError("a beam finds one path, so it learns only with hinge or ramp; use one")
        return self


MaxLength = Annotated[int, Field(ge=1, le=1000)] | Literal["auto"]
