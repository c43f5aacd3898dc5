"""The numbers that stand for labels in the lattices of Kaldi and OpenFst."""

from collections.abc import Mapping, Sequence

import numpy as np

from cascade.errors import CascadeError
from cascade.formats.fields import as_field
from cascade.formats.lattice_record import EPSILON_NAME, SENTENCE_MARKERS, LatticeRecord


class WordNumbers:
    """Gives labels the numbers they came with, those of a table, or fresh ones."""

    def __init__(self, words: Mapping[int, str] | None) -> None:
        self._fixed = words is not None
        self._names = {0: EPSILON_NAME, **(words or {})}
        self._ids = {name: index for index, name in self._names.items()}
        self.fresh = False

    def __call__(self, record: LatticeRecord) -> Sequence[int]:
        ids = record.symbol_ids
        if ids is None:
            used = np.bincount(record.lattice.label + 1, minlength=len(record.labels) + 1)[1:]
            return [self._id(name, bool(n)) for name, n in zip(record.labels, used, strict=True)]
        if self.fresh:
            return [self._id(name, True) for name in record.labels]
        self._names.update(zip(ids, record.labels, strict=True))
        self._ids.update(zip(record.labels, ids, strict=True))
        return ids

    def _id(self, name: str, used: bool) -> int:
        if name not in self._ids and not self._fixed:
            index = len(self._names)
            while index in self._names:
                index += 1
            self._ids[name], self._names[index], self.fresh = index, name, True
        if name not in self._ids and used and name not in SENTENCE_MARKERS:
            raise CascadeError(f"'{name}' is not in the word table; add it, or leave out --words")
        return self._ids.get(name, 0)

    def table(self) -> str:
        return "".join(f"{as_field(name)} {index}\n" for index, name in sorted(self._names.items()))
