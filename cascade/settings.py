"""The base of every configuration section."""

import re
from typing import Any, TypeVar

from pydantic import AliasChoices, BaseModel, ConfigDict, ValidationError, model_validator

from cascade.errors import CascadeError, nearest

Section = TypeVar("Section", bound=BaseModel)

RENAMED = {"learning_rate": "step"}  # each key's name in the first release, which it still takes
LEARNING_RATE = AliasChoices("learning_rate", RENAMED["learning_rate"])
_OTHER_NAMES, _ABSENT = RENAMED | {old: new for new, old in RENAMED.items()}, object()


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

    @classmethod
    def _keys(cls) -> list[str]:
        """List every key that this takes, under its earlier name too."""
        renamed = [key for key, field in cls.model_fields.items() if field.validation_alias]
        return [*cls.model_fields, *(RENAMED[key] for key in renamed if key in RENAMED)]

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        keys = cls._keys()
        for key in values if isinstance(values, dict) else ():
            if key not in keys:
                closest = nearest(str(key), keys)
                fix = f"did you mean '{closest}'?" if closest else "this takes no settings"
                raise SettingsError(f"unknown key '{key}'; {fix}", [str(key)])
            if RENAMED.get(key) in values and RENAMED[key] not in cls.model_fields:
                raise SettingsError(f"'{RENAMED[key]}' is '{key}' too; keep one of them", [key])
        return values


def validated(kind: type[Section], values: Any) -> Section:
    """Make settings from plain values, or raise one error that names the first bad key."""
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


def merged(base: Any, change: Any) -> Any:
    """Merge mappings key by key. Anything else, a list or null included, replaces.

    A key also replaces the same key under its other name.
    """
    if not (isinstance(base, dict) and isinstance(change, dict)):
        return change
    base = {
        key: value for key, value in base.items() if _OTHER_NAMES.get(key, _ABSENT) not in change
    }
    return base | {key: merged(base.get(key), value) for key, value in change.items()}
