"""Gives a lattice the scores of another language model."""

from collections.abc import Collection, Sequence

import numpy as np

from cascade.errors import CascadeError
from cascade.graphs.compose import compose
from cascade.graphs.lattice import Lattice
from cascade.graphs.ngram import NgramModel
from cascade.graphs.scales import Scales, rescale, scaled


class Rescoring:
    """A lattice expanded to the histories of `lm`, which can then be scored at any weights.

    `words[y]` is the LM's word for label y, or None to hide the label from it. The new scores
    stand in for all of the lattice's LM scores, or, given `old_lm`, only for that model's part of
    them: Kaldi's graph costs also hold transition and pronunciation scores.
    """

    def __init__(
        self,
        lattice: Lattice,
        lm: NgramModel,
        words: Sequence[str | None],
        *,
        old_lm: NgramModel | None = None,
        merge_repeats: Collection[int] = (),
    ) -> None:
        lattice = rescale(lattice.without_transitions(), Scales())
        lattice.attributes["given"] = lattice.attributes["lm"]
        if old_lm is not None:
            lattice = compose(lattice, old_lm, words, history=0, merge_repeats=merge_repeats)
        lattice.attributes["old"] = lattice.attributes["lm"]
        self._lattice = compose(lattice, lm, words, history=0, merge_repeats=merge_repeats)
        attributes = self._lattice.attributes
        self._new, self._old = attributes["lm"], attributes.pop("old")
        self._rest = attributes.pop("given") - np.where(np.isfinite(self._old), self._old, 0)
        if old_lm is None:
            self._rest = np.zeros(len(self._old))
        del attributes["history"], attributes["source"]

    def at(self, scales: Scales, weight: float = 1.0) -> Lattice:
        """The lattice whose LM log-probabilities are `weight` parts new to 1 - `weight` old."""
        if not 0 <= weight <= 1:
            raise CascadeError(f"the new LM's weight is {weight}; choose one from 0 to 1")
        lm = self._rest + scaled(self._new, weight) + scaled(self._old, 1 - weight)
        return rescale(self._lattice, scales, lm=lm)
