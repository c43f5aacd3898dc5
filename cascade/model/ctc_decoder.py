"""The baseline for a CTC model: prefix beam search with an n-gram model of its labels."""

from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from cascade._kernels.ctc_search import Automaton, PrefixSearch
from cascade.data.labels import LabelSet
from cascade.errors import CascadeError
from cascade.graphs.ngram import NgramModel
from cascade.graphs.path import Path

_FLOOR = -1e4  # keeps some path alive where a row forbids nearly everything


class CtcWeights(NamedTuple):
    """The decoder's weights. At the defaults it finds the model's own likeliest string."""

    lm: float = 0.0
    insertion: float = 0.0  # added for each label that is not silence
    blank_penalty: float = 0.0  # taken off the blank's score at each row
    prior: float = 0.0  # the power of the label priors that the posteriors are divided by


class CtcDecoder:
    """Searches for the string of labels whose alignments have the greatest sum.

    Silence is a label like any other, so a model that is to use an n-gram's pauses must have had
    them in its training targets, as `Corpus.sentence` gives them.

    Args:
        labels: The cascade's.
        lm: An n-gram model of their names. It passes over a silence label that it lacks.
        segments: The training set's rows of start, end and label, for the labels' priors.
        beam: How far below the best a prefix may fall, as a natural log.
        max_active: The most prefixes that are kept at a row.

    Example:
        decoder = CtcDecoder(corpus.labels, lm, corpus.training_segments())
        weights = tune_ctc(decoder, [(log_posteriors, example.tokens), ...], seed, jobs)
        path = decoder.best_path(log_posteriors, weights, example.frames.num_frames)
    """

    def __init__(
        self,
        labels: LabelSet,
        lm: NgramModel,
        segments: np.ndarray,
        beam: float = 14.0,
        max_active: int = 100,
    ) -> None:
        self.labels, self._lm, self._beam, self._max_active = labels, lm, beam, max_active
        self._automaton = Automaton(*lm._trie())
        named = zip(labels.names, labels.is_silence, strict=True)
        words = [-1 if silent and name not in lm else lm.word_id(name) for name, silent in named]
        self._word_of = np.array(words, np.int32)
        counts = np.bincount(segments[:, 2], minlength=len(labels)) + 1
        # Centred, so that its weight does not move the balance between labels and blanks.
        self._log_prior = np.log(counts) - np.average(np.log(counts), weights=counts)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_automaton"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._automaton = Automaton(*self._lm._trie())

    def narrowed(self) -> Self:
        """Return the same decoder with narrower beams, which is quick enough to tune with."""
        decoder = copy(self)
        decoder._beam, decoder._max_active = 0.7 * self._beam, -(-self._max_active // 5)
        return decoder

    def best_path(
        self, log_posteriors: np.ndarray, weights: CtcWeights, num_frames: int | None = None
    ) -> Path:
        """Decode one utterance.

        Args:
            log_posteriors: (rows, 1 + labels), with the blank in column 0.
            weights: As `tune_ctc` gives them.
            num_frames: The utterance's length in the cascade's frames, if those are not rows.

        Returns:
            A path in frames. Each segment runs from its label's spike to the next one, or to the
            end. It is empty if nothing is said.
        """
        rows, columns = log_posteriors.shape
        if columns != 1 + len(self.labels) or np.isnan(log_posteriors).any():
            raise CascadeError(
                f"the CTC scores have {columns} columns, or hold NaN; give finite scores for the "
                f"blank and then for {len(self.labels)} labels"
            )
        offsets = np.append(weights.blank_penalty, weights.prior * self._log_prior)
        scores = np.maximum(log_posteriors, _FLOOR, dtype=np.float32) - offsets.astype(np.float32)
        search = PrefixSearch(
            self._automaton, np.ascontiguousarray(scores), self._word_of,
            float(weights.insertion) * ~self.labels.is_silence, max(weights.lm, 1e-9),
            self._beam, self._max_active,
        )  # fmt: skip
        score, label, row = search.run(self._lm._start_state, self._lm._end_word)
        bounds = np.append(row.astype(np.int64), rows) * (num_frames or rows) // max(rows, 1)
        return Path(score, bounds[:-1], bounds[1:], label)
