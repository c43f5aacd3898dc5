"""Settings of how a level learns."""

from typing import Literal

from pydantic import Field

from cascade.criteria.config import Criterion


class Learning(Criterion):
    epochs: int = Field(4, ge=0, description="passes over the training set")
    step: float = Field(0.03, gt=0, description="the optimiser's step size")
    batch: int = Field(8, ge=1, description="utterances in a minibatch")
    optimiser: Literal["adagrad", "sgd", "adam", "rprop", "lbfgs", "ebw", "gis"] = Field(
        "adagrad", description="the last four take one step an epoch"
    )
    ebw_constant: float = Field(2.0, gt=0, description="E, which slows `ebw` as it grows")
    i_smoothing: float = Field(50.0, ge=0, description="τ: frames of the starting model, for `ebw`")
    l2: float = Field(0.0, ge=0, description="the loss gains half this times the squared weights")
    l2_toward: Literal["zero", "start"] = Field("zero", description="where that measures from")
    average: bool = Field(True, description="use each epoch's mean weights rather than its last")

    @property
    def re_estimates(self) -> bool:
        """Whether it updates an HMM from counts, where the others follow a gradient."""
        return self.optimiser in ("ebw", "gis")
