"""The step that scores a space: a level of the cascade."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from cascade.caches import Remembered
from cascade.data.labels import LabelSet
from cascade.errors import CascadeError, located
from cascade.features.base import Context, Feature, MissingInputError, TrainingSet
from cascade.features.catalogue import FAMILIES
from cascade.features.edges import Edges
from cascade.features.first_pass import FirstPass
from cascade.features.scores import LanguageModel
from cascade.features.words import ACOUSTIC, NeuralLanguageModel, ThroughPhones
from cascade.graphs.beam import beam_search
from cascade.graphs.compose import compose, ngram_entries, split_by_length_before
from cascade.graphs.confidence import Calibration
from cascade.graphs.lattice import Lattice
from cascade.graphs.ngram import NgramModel
from cascade.graphs.path import Path
from cascade.model.config import WORDS, FeatureConfig, LevelConfig
from cascade.model.steps import Given, Space, Step, bare, chain
from cascade.model.terms import Terms
from cascade.networks.streams import Frames
from cascade.settings import validated

_ACOUSTIC_BEFORE = "previous_acoustic"  # so that a pruned lattice can be explained
_MODELS_KEPT = 4  # n-gram models whose list of the labels is remembered


class Level(Step, nn.Module):
    """Scores every edge of the space before it.

    An edge's score is the sum of its families' scores, each times its entry in `scales`. The last
    entry is added to every edge that is not silence: an insertion reward.

    Args:
        system: The level's name in the configuration and in the results.
        config: Its features, and how it learns.
        before: The step whose space it takes.
        context: What its families are built with, its n-gram model included.
    """

    scales: Tensor
    calibration: Calibration | None  # of a word level's confidences, once that is fitted

    def __init__(self, system: str, config: LevelConfig, before: Step, context: Context) -> None:
        super().__init__()
        self.system, self.name, self.source = system, f"levels/{system}", before.name
        self.key = f"{'words.' * (before.gives.units == 'words')}levels.{system}"  # in YAML
        self.key = "words.features" if system == WORDS else self.key  # the word search's own
        config = _without_missing(config, context, before.gives.phones)
        self.config, self.context, self.lm = config, context, context.lm
        self.labels, self.on_lattices = before.gives.labels, before.gives.edges != "all"
        self.gives = before.gives._replace(dead_end=self._dead_end(before))
        self.names, self.calibration = config.feature_names, None
        self.families = [self._family(feature, context) for feature in config.features]
        self.families += [self._through_phones(feature) for feature in config.phone_features]
        with located(self.key):
            self._check(before)
        self.features = nn.ModuleList(self.families)
        self.register_buffer("scales", torch.tensor([1.0] * len(self.families) + [0.0]))
        self._words = Remembered(partial(_names_for_model, self.labels), _MODELS_KEPT)
        self._speech = (~context.is_silence).float()
        self._history = max(1, *(feature.order for feature in self.families)) - 1
        everything = [*context.widths, *context.encoders]
        read = (everything if f.reads_streams is None else f.reads_streams for f in self.families)
        self.reads_streams = {stream for streams in read for stream in streams}

    def _family(self, feature: FeatureConfig, context: Context) -> Feature:
        with located(f"{self.key}: feature '{feature.name}'"):
            kind = FAMILIES.find(feature.kind)
            return kind(validated(kind.Options, feature.options), context)

    def _through_phones(self, feature: FeatureConfig) -> Feature:
        if self.gives.phones is None:
            raise CascadeError(
                f"{self.key}.phone_features: these score the phones inside words; use them in "
                "words.levels, with `words.search: first_pass` and no other system's lattices"
            )
        family = self._family(feature, _of_phones(self.context, self.gives.phones))
        with located(f"{self.key}: feature '{feature.name}'"):
            return ThroughPhones(family, self.context)

    def _dead_end(self, before: Step) -> str | None:
        if before.gives.edges == "reference":
            return f"{self.key}.classify: this must stand alone; drop other levels"
        if self.config.lm and not self.on_lattices:
            return (
                f"{self.key}.lm: a first level composes only in a beam search, and then "
                "cannot be pruned; move the model to the second level, or set `beam` and drop "
                "the later levels"
            )
        return None

    def _check(self, before: Step) -> None:
        """Refuse the settings that do not suit the space before."""
        config, lm = self.config, self.config.lm
        if config.beam and before.gives.edges == "lattice":
            raise CascadeError("lattices are searched exactly; remove `beam`")
        if config.cost == "edit" and not self.on_lattices:
            raise CascadeError("the cost `edit` needs a lattice; try tokens")
        if lm and not self.on_lattices and not (config.beam and config.learn_with_beam):
            raise CascadeError("a first level composes only in a beam search; set `beam`")
        if lm and lm.arpa is None and lm.folds > 1 and any(f.reads_ngram for f in self.families):
            raise CascadeError("a weight for each n-gram needs one model; set lm.folds=1")

    def start_from(self, training: TrainingSet, phones: TrainingSet | None = None) -> None:
        """Let each family set its starting weights. `phones` is for those of `phone_features`."""
        for feature in self.families:
            feature.start_from((isinstance(feature, ThroughPhones) and phones) or training)

    @torch.no_grad()
    def run(self, frames: Frames, space: FirstPass | Lattice, given: Given) -> tuple[Frames, Space]:
        if isinstance(space, Lattice):
            return frames, self.space(frames, space)
        return frames, self.first_pass(frames, space).space()

    def forward(self, edges: Edges) -> Tensor:
        """Score these edges, with gradients."""
        parts = [feature(edges) for feature in self.families]
        return self.scales @ torch.stack([*parts, self._speech[edges.label]])

    @torch.no_grad()
    def space(self, frames: Frames, lattice: Lattice | None, lm: NgramModel | None = None) -> Space:
        """Score `lattice`, or every segmentation if that is None. `lm` replaces its own model."""
        if lattice is None:
            return self.first_pass(frames).space()
        return self.rescored(frames, lattice, lm)

    @torch.no_grad()
    def rescored(self, frames: Frames, lattice: Lattice, lm: NgramModel | None = None) -> Lattice:
        """Compose `lattice` and score it. Its old scores become the attribute `previous`."""
        terms = self._terms(frames, lattice, lm)
        composed, total = terms.composed, terms.total(self.scales)
        kept = {"previous": composed.score}
        if self.gives.units == "words":
            kept[_ACOUSTIC_BEFORE] = composed.attributes.get(ACOUSTIC, composed.score)
            kept[ACOUSTIC] = total - self._language_scores(terms)
        return composed.with_scores(total, **kept)

    def _language_scores(self, terms: Terms) -> np.ndarray:
        """Add up the weighted scores of the language models."""
        counted = [isinstance(each, LanguageModel | NeuralLanguageModel) for each in self.families]
        return terms.total(self.scales * torch.tensor([*counted, False]))

    def first_pass(self, frames: Frames, empty: FirstPass | None = None) -> FirstPass:
        """Add up the families' scores for every segmentation, in `empty` or in new tables."""
        first_pass = empty or FirstPass(frames, self.context.max_length, self.context.num_labels)
        for name, feature in zip(self.names, self.families, strict=True):
            with located(f"feature '{name}'"):
                feature.add_to(first_pass)
        return first_pass

    @torch.no_grad()
    def parts(
        self, frames: Frames, lattice: Lattice, lm: NgramModel | None = None
    ) -> tuple[Lattice, Tensor]:
        """Return the composed lattice, and what `scales` multiplies: (families + 1, edges)."""
        terms = self._terms(frames, lattice, lm)
        return terms.composed, terms.matrix()

    @torch.no_grad()
    def _terms(self, frames: Frames, lattice: Lattice, lm: NgramModel | None = None) -> Terms:
        lattice = bare(lattice)
        terms = Terms(frames, lattice, self._composed(lattice, lm), len(self.scales))
        for term, (name, family) in enumerate(zip(self.names, self.families, strict=True)):
            terms.score(term, name, family, self.scales)
        terms.by_source[-1] = self._speech.take(terms.sources.label)
        return terms

    def _composed(self, lattice: Lattice, lm: NgramModel | None) -> Lattice:
        if not self._history and self.lm is None:
            return lattice
        lm = lm or self.lm
        words, pauses = self._words(lm), self.labels.silence
        composed = compose(lattice, lm, words, history=self._history, merge_repeats=pauses)
        if lm is not None and any(feature.reads_ngram for feature in self.families):
            composed.attributes["ngram"] = ngram_entries(composed, lm, words, pauses)
        if any(feature.reads_segment_before for feature in self.families):
            return split_by_length_before(composed)
        return composed

    @torch.no_grad()
    def search(self, space: Space, lm: NgramModel | None = None) -> Path:
        """Find the best path. With a beam, this is where an n-gram model comes in."""
        if isinstance(space, Lattice) or not self.config.beam:
            return space.best_path()
        weights = [f.weight for f in self.families if isinstance(f, LanguageModel)]
        lm = (lm or self.lm) if weights else None
        return beam_search(
            space,
            self.config.beam,
            lm=lm,
            labels=self._words(lm),
            lm_weight=float(sum(weights)),
            merge_repeats=self.labels.silence,
            time_synchronous=self.config.time_synchronous,
        )

    def confidences(self, space: Space, path: Path) -> np.ndarray | None:
        """Give the probability that each word of the best path is right, if it is calibrated."""
        if self.calibration is None or not isinstance(space, Lattice):
            return None
        return self.calibration.confidences(space, path, self.labels.silence)

    @staticmethod
    def lattice_edges(frames: Frames, space: Lattice, chosen: np.ndarray) -> Edges:
        """Pick edges of a lattice that this level scored, to be scored again with gradients."""
        return Edges.of(frames, space.with_scores(space.attributes["previous"]), chosen)

    def path_edges(
        self, frames: Frames, space: Space, path: Path, lm: NgramModel | None = None
    ) -> Edges:
        """Pick a path's edges likewise, from either kind of space."""
        if isinstance(space, Lattice):
            assert path.edges is not None
            return self.lattice_edges(frames, space, path.edges)
        return Edges.of(frames, self._composed(chain(path.end, path.label), lm))

    def without_beam(self) -> Self:
        """Return a level that shares these weights, and searches exactly."""
        level = copy(self)
        level.config = self.config.model_copy(update={"beam": None})
        return level

    def without_ngram(self) -> Self:
        """Return a level that shares these weights, and whose n-gram model gives every label 0."""
        level = copy(self)
        level.lm = None
        return level

    def insertion_rewards(self) -> np.ndarray:
        """Return what each label gets just for being there."""
        return self.scales[-1].item() * self._speech.numpy()

    def explained(self, frames: Frames, pruned: Lattice) -> Lattice:
        """Give a pruned lattice each family's share of each score, as `feature:NAME`."""
        previous = pruned.attributes.get("previous", pruned.score)
        before = {ACOUSTIC: pruned.attributes.get(_ACOUSTIC_BEFORE, previous)}
        terms = self._terms(frames, pruned.with_scores(previous, **before))
        composed, parts = terms.composed, terms.matrix()
        shares = dict(zip([*self.names, "insertion"], self.scales[:, None] * parts, strict=True))
        total, lm = terms.total(self.scales), self._language_scores(terms)
        attributes = {f"feature:{name}": share for name, share in shares.items() if share.any()}
        return bare(composed).with_scores(total, acoustic=total - lm, lm=lm, **attributes)


def _names_for_model(labels: LabelSet, lm: NgramModel | None) -> list[str | None]:
    """Name each label for `lm`. A user's model need not know silence, which is then None."""
    words: list[str | None] = list(labels.names)
    for label in labels.silence:
        if lm is not None and labels.names[label] not in lm:
            words[label] = None
    return words


def _of_phones(words: Context, phones: LabelSet) -> Context:
    return replace(words, labels=phones, lm=None, dictionaries={})


def _without_missing(config: LevelConfig, context: Context, phones: LabelSet | None) -> LevelConfig:
    """Drop the optional families that have nothing to read."""

    def stays(feature: FeatureConfig, context: Context) -> bool:
        try:
            if feature.optional:
                kind = FAMILIES.find(feature.kind)
                kind(validated(kind.Options, feature.options), context)
        except CascadeError as error:  # any other is raised again, with its place, when it is built
            return not isinstance(error, MissingInputError)
        return True

    inner = context if phones is None else _of_phones(context, phones)
    kept = {
        "features": tuple(each for each in config.features if stays(each, context)),
        "phone_features": tuple(each for each in config.phone_features if stays(each, inner)),
    }
    return config.model_copy(update=kept) if kept["features"] else config
