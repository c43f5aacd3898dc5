"""The labels that a model knows, and the rules that make them from an alignment's own."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cascade.errors import CascadeError
from cascade.formats.fields import split_fields
from cascade.formats.text import read_lines

if TYPE_CHECKING:
    from cascade.data.config import LabelConfig, LabelMap

_POSITION = re.compile(r"(?<=.)_[BEIS]$")


def openings(label: np.ndarray, is_silence: np.ndarray) -> np.ndarray:
    """Mark the labels of a sequence that are not a further tile of a pause."""
    return np.append(True, (label[1:] != label[:-1]) | ~is_silence[label[1:]])


@dataclass(frozen=True)
class LabelSet:
    names: tuple[str, ...]
    silence: tuple[int, ...]
    scored: tuple[str | None, ...]  # each label's scoring token, or None if it is not scored

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {name: label for label, name in enumerate(self.names)}

    @cached_property
    def is_silence(self) -> np.ndarray:
        """By label."""
        return np.isin(np.arange(len(self)), self.silence)

    def tokens(self, label_ids: Iterable[int]) -> list[str]:
        """What is scored of a label sequence. A run of one silence label counts once."""
        tokens, previous = [], None
        for label in map(int, label_ids):
            token = self.scored[label]
            if token is not None and not (label == previous and label in self.silence):
                tokens.append(token)
            previous = label
        return tokens

    def openings(self, label: np.ndarray) -> np.ndarray:
        """Which of these labels are not a further tile of a pause."""
        return openings(label, self.is_silence)

    def to_json(self) -> dict[str, Any]:
        return {name: list(values) for name, values in asdict(self).items()}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "LabelSet":
        return cls(tuple(data["names"]), tuple(data["silence"]), tuple(data["scored"]))


class LabelRules:
    """A LabelConfig with its map files read."""

    def __init__(self, config: "LabelConfig") -> None:
        self.silence = tuple(name for name in config.silence if name)
        self.files = [Path(m) for m in (config.map, config.score_map) if not isinstance(m, dict)]
        self._strip_positions = config.strip_positions
        self._map = read_label_map(config.map, scoring=False)
        self._score_map = read_label_map(config.score_map, scoring=True)
        self._unscored = set(self.silence if config.unscored is None else config.unscored)

    def for_model(self) -> dict[str, Any]:
        """Give the settings that make training labels, with no file, for a model to keep."""
        return {"map": dict(self._map), "strip_positions": self._strip_positions}

    def training_label(self, label: str) -> str | None:
        """None for a deleted label, and an empty string for unnamed silence."""
        if label not in self._map:
            label = unicodedata.normalize("NFC", "_".join(label.split()))
        if label not in self._map and self._strip_positions:
            label = _POSITION.sub("", label)
        mapped = self._map.get(label, label)
        return mapped and "_".join(mapped.split())

    def pause(self, counts: Counter[str]) -> str:
        """The name that unnamed silence takes, given how often each label occurs."""
        return max(self.silence, key=counts.__getitem__, default="sil")

    def label_set(self, names: Iterable[str]) -> LabelSet:
        names = tuple(names)
        silence = tuple(index for index, name in enumerate(names) if name in self.silence)
        return LabelSet(names, silence, tuple(map(self._token, names)))

    def _token(self, name: str) -> str | None:
        token = self._score_map.get(name, name)
        return None if not token or {name, token} & self._unscored else token


def read_label_map(source: "LabelMap | Path", *, scoring: bool = False) -> "LabelMap":
    """Lines are `from to`, `from` alone to delete, or `original training scoring`."""
    if isinstance(source, dict):
        return source
    rows = [(number, split_fields(line)) for number, line in read_lines(source)]
    first = int(scoring and any(len(fields) == 3 for _, fields in rows))
    mapping: LabelMap = {}
    for number, fields in rows:
        if len(fields) > 3 or (first and len(fields) == 2):
            raise CascadeError(
                f"{source}:{number}: the line has {len(fields)} fields; write 'from to' "
                "throughout, or 'original training scoring' throughout"
            )
        if pair := fields[first : first + 2]:
            target = pair[1] if len(pair) == 2 else None
            if mapping.setdefault(pair[0], target) != target:
                raise CascadeError(f"{source}:{number}: '{pair[0]}' is mapped twice; keep one line")
    return mapping
