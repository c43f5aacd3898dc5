"""Settings of a criterion."""

from typing import Literal

from pydantic import Field

from cascade.settings import Settings


class Criterion(Settings):
    criterion: Literal["hinge", "ramp", "log", "pow", "mce", "mpe", "marginal"] = Field(
        "hinge", description="the loss that training lowers"
    )
    cost: Literal["overlap", "tokens", "frames", "accuracy", "edit"] = Field(
        "overlap", description="how the wrongness of a path is measured"
    )
    margin: float = Field(
        1.0, ge=0, description="ρ: how much of its cost a path's score gains in training"
    )
    scale: float = Field(1.0, gt=0, description="γ, which multiplies scores before a softmax")
    smoothing: float = Field(0.1, gt=0, description="κ of `pow`, and β of `mce`")
