"""The matched baselines: a three-state hybrid HMM that is given what the cascade is given."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from cascade.data.labels import LabelSet
from cascade.features.base import Context, TrainingSet
from cascade.graphs.lattice import Lattice
from cascade.graphs.lexicon_tree import LexiconTree
from cascade.graphs.ngram import NgramModel
from cascade.graphs.word_search import search_words
from cascade.graphs.words import SearchSettings
from cascade.model.cascade import Cascade
from cascade.model.config import LevelConfig
from cascade.model.level import Level
from cascade.model.steps import AllSegmentations, SpaceType, Step
from cascade.networks.streams import Frames
from cascade.settings import validated

MATCHED, MATCHED_WORDS = "matched", "matched_words"
_SHARE = 0.3  # of a further n-gram model against those before it, until that is tuned
_CTC_WEIGHT = 5.0  # against an n-gram weight of 7, as a CTC model has little to say of most rows


class Term(NamedTuple):
    """One term of the HMM's score, with the weight that tuning starts from, and its first step."""

    feature: dict[str, Any]
    start: float
    spread: float


def hmm_terms(cascade: Cascade) -> list[Term]:
    """List a term for every stream of log-probabilities that an HMM can read, and its own terms.

    The stream `neighbours` scores the transitions between phones, as in a factored hybrid HMM.
    Without `states`, the three states of a phone share its posterior. If `frame` is a CTC
    model's, that model is the HMM, and there are no others' terms.
    """
    if "frame" in cascade.ctc_streams:
        return [Term({"kind": "posterior"}, _CTC_WEIGHT, 0.0), Term({"kind": "count"}, 0.0, 1.5)]
    logs, labels = cascade.log_streams, len(cascade.labels)
    by_label = [name for name, width in cascade.widths.items() if name in logs and width == labels]
    share, alone = (0.5 if "states" in logs else 1.0) / len(by_label), "states" not in logs
    # One weight need not move, and with one stream that is its own.
    spread = 0.0 if alone and share == 1 else 0.2
    terms = [Term({"kind": "posterior", "stream": name}, share, spread) for name in by_label]
    terms += [Term({"kind": "ctc", "stream": s}, 0.5, 0.3) for s in sorted(cascade.ctc_streams)]
    if not alone:
        terms += [Term({"kind": "hmm_states"}, 1.4, 0.3), Term({"kind": "any_state"}, -0.9, 0.3)]
    if context := "neighbours" in logs:
        far = {"kind": "neighbours", "reach": 7, "name": "far_neighbours"}
        terms += [Term({"kind": "neighbours"}, 0.7, 0.5), Term(far, 1.1, 0.5)]
    # `neighbours` charges every boundary, and holds the labels' priors. These offset that.
    own = {
        "minimum_length": (1.0, 0.0),
        "prior": (0.1 if context else 0.4, 0.2),
        "segment_prior": (5.5 * context, 1.0),
        "pair_prior": (1.5 * context, 0.7),
        "self_loops": (0.0 if context else 1.0, 0.7),
        "count": (0.0, 1.5),
        "pauses": (28.0 * context, 5.0),
    }
    return [*terms, *(Term({"kind": kind}, *values) for kind, values in own.items())]


class Matched:
    """Viterbi beam search over three-state phones, through a lexicon and an n-gram model.

    The HMM's score for a phone is a segment's score, so the word search serves. `rescoring` gives
    the terms of its lattices' scores, for tuning, and its `scales` are the decoder's weights: those
    of the pronunciations, the n-gram model, each of `terms`, and the insertion reward.

    Args:
        cascade: The model whose streams it reads.
        labels: The words, or the phones as words of one phone each.
        tree: Their lexicon and n-gram model.
        settings: The beams, at the n-gram weight that they name.
        training: The phones' training set, for priors and self-loops.
    """

    def __init__(
        self,
        cascade: Cascade,
        labels: LabelSet,
        tree: LexiconTree,
        settings: SearchSettings,
        training: TrainingSet,
    ) -> None:
        self.terms, self._tree, self._settings = hmm_terms(cascade), tree, settings
        features = [term.feature for term in self.terms]
        start = AllSegmentations(cascade.labels, cascade.steps["start"].gives.max_length)
        phones = Context(cascade.labels, start.gives.max_length, cascade.widths)
        phones = replace(phones, encoders=cascade.encoders)
        self._hmm = Level(MATCHED, _level(features=features), start, phones)
        self._hmm.start_from(training)

        search = Step()
        search.name = "search"
        search.gives = SpaceType(
            "lattice", labels, phones.max_length, "words", phones=phones.labels
        )
        words = replace(phones, labels=labels, lm=tree.lm)
        config = _level(
            features=["pronunciation", "lm"], phone_features=features, lm={}, descend=True
        )
        self.rescoring = Level(MATCHED, config, search, words)
        self.rescoring.start_from(training, training)
        self._with_lm = Level(MATCHED, _level(features=["previous", "lm"], lm={}), search, words)
        self._further: list[Level] = []
        weight = settings.lm_weight
        self.set_weights(
            np.array([weight, weight, *(t.start for t in self.terms), settings.insertion])
        )

    @property
    def weights(self) -> dict[str, float]:
        """The decoder's weights, by name."""
        names = [name.removeprefix("phone_") for name in self.rescoring.names]
        return dict(zip([*names, "insertion"], self.rescoring.scales.tolist(), strict=True))

    @torch.no_grad()
    def set_weights(self, scales: np.ndarray) -> None:
        """Use these weights in the search too. The beams grow with the n-gram's weight."""
        _, lm, *acoustic, insertion = scales.tolist()
        self.rescoring.scales.copy_(torch.tensor([lm, lm, *acoustic, insertion]))
        self._with_lm.scales.copy_(torch.tensor([1.0, lm, insertion]))
        for family, weight in zip(self._hmm.families, acoustic, strict=True):
            family.get_parameter("weight").fill_(weight)
        old, growth = self._settings, lm / self._settings.lm_weight
        beams = {key: growth * getattr(old, key) for key in ("beam", "word_beam", "lattice_beam")}
        self._settings = old.model_copy(update=beams | {"lm_weight": lm, "insertion": insertion})

    def search(self, frames: Frames) -> Lattice:
        """Give the lattice of the search, without n-gram scores."""
        with torch.no_grad():
            return search_words(self._hmm.first_pass(frames).space(), self._tree, self._settings)

    def decode(self, frames: Frames) -> Lattice:
        """Give that lattice with the scores of all the n-gram models."""
        lattice = self.search(frames)
        for level in (self._with_lm, *self._further):
            lattice = level.rescored(frames, lattice)
        return lattice

    def add_model(self, lm: NgramModel) -> Level:
        """Rescore with a further n-gram model too, and return the level whose scales mix it in."""
        share = {"kind": "acoustic", "weight": _SHARE}
        own = {"kind": "lm", "weight": _SHARE * self._settings.lm_weight}
        config = _level(features=["previous", share, own], lm={}, descend=True)
        level = Level(MATCHED, config, self._with_lm, replace(self._with_lm.context, lm=lm))
        self._further.append(level)
        return level


def _level(**settings: Any) -> LevelConfig:
    return validated(LevelConfig, settings)


def phone_lexicon(phones: LabelSet, lm: NgramModel) -> LexiconTree:
    """Make each phone a word. Silence stays a pause, whose tiles count as one token."""
    spellings = [[] if silent else [[phone]] for phone, silent in enumerate(phones.is_silence)]
    pauses = {phone: phone for phone in phones.silence}
    return LexiconTree(spellings, phones.names, lm, pauses)
