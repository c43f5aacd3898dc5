"""The base of every configuration section."""

from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from cascade.errors import nearest


class Settings(BaseModel):
    """Immutable settings that refuse an unknown key and suggest the nearest valid one."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                closest = nearest(str(key), cls.model_fields)
                fix = f"did you mean '{closest}'?" if closest else "this takes no settings"
                raise ValueError(f"unknown key '{key}'; {fix}")
        return values
