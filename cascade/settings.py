"""The base of every configuration section."""

import re
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from cascade.errors import CascadeError, nearest

Section = TypeVar("Section", bound=BaseModel)


class SettingsError(CascadeError):
    """A bad setting, with the keys that lead to it."""

    def __init__(self, message: str, keys: list[str]) -> None:
        super().__init__(message)
        self.keys = keys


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
                raise SettingsError(f"unknown key '{key}'; {fix}", [str(key)])
        return values


def validated(kind: type[Section], values: Any) -> Section:
    """Settings from plain values, or one error that names the first bad key."""
    try:
        return kind.model_validate(values)
    except ValidationError as errors:
        error = errors.errors()[0]
        # Pydantic names the branch of a union that it tried, in brackets or with a hyphen.
        keys = [str(key) for key in error["loc"] if not re.search(r"\[|^constrained-", str(key))]
        if error["type"] == "value_error":
            cause = str(error["ctx"]["error"])
        elif error["type"] == "missing":
            cause = "this is missing; set it"
        else:
            cause = f"got {error['input']!r:.80}; {error['msg'][0].lower()}{error['msg'][1:]}"
        inner = getattr(error.get("ctx", {}).get("error"), "keys", [])
        message = f"{'.'.join(keys)}: {cause}" if keys else cause
        raise SettingsError(message, keys + inner) from None
