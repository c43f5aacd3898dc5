"""One level of a cascade: its features, and the space that they score."""

from copy import copy
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from cascade.data.labels import LabelSet
from cascade.errors import CascadeError, located
from cascade.features.base import Context, Feature, TrainingSet
from cascade.features.catalogue import family
from cascade.features.edges import Edges
from cascade.features.first_pass import FirstPass
from cascade.features.language import LanguageModel
from cascade.graphs.beam import beam_search
from cascade.graphs.compose import compose, ngram_entries, split_by_length_before
from cascade.graphs.dense import SegmentSpace
from cascade.graphs.lattice import Lattice
from cascade.graphs.ngram import NgramModel
from cascade.graphs.path import Path
from cascade.graphs.thinning import thinned
from cascade.model.config import LevelConfig
from cascade.networks.streams import Frames
from cascade.settings import validated

Space = SegmentSpace | Lattice


class Level(nn.Module):
    """Scores every segmentation, or the lattice that the level before kept.

    An edge's score is the sum of its families' scores, each times its entry in `scales`. The last
    entry is added to every edge that is not silence: an insertion reward. `strength` is λ.
    """

    scales: Tensor

    def __init__(self, config: LevelConfig, context: Context, labels: LabelSet) -> None:
        super().__init__()
        self.config, self.context, self.labels, self.lm = config, context, labels, context.lm
        self.names = [feature.name for feature in config.features]
        self.families: list[Feature] = []
        for feature in config.features:
            with located(f"feature '{feature.name}'"):
                kind = family(feature.kind)
                self.families.append(kind(validated(kind.Options, feature.options), context))
        self.features = nn.ModuleList(self.families)
        self.register_buffer("scales", torch.tensor([1.0] * len(self.families) + [0.0]))
        self.strength = 1.0
        self._speech = (~context.is_silence).float()
        self._history = max(1, *(feature.order for feature in self.families)) - 1

    def start_from(self, training: TrainingSet) -> None:
        for feature in self.families:
            feature.start_from(training)

    def forward(self, edges: Edges) -> Tensor:
        parts = [feature(edges) for feature in self.families]
        return self.scales @ torch.stack([*parts, self._speech[edges.label]])

    @torch.no_grad()
    def space(self, frames: Frames, lattice: Lattice | None, lm: NgramModel | None = None) -> Space:
        """This level's scores on `lattice`, or on every segmentation. `lm` replaces its own."""
        if lattice is None:
            return self.first_pass(frames).space()
        composed, parts = self.parts(frames, lattice, lm)
        return composed.with_scores((self.scales @ parts).numpy(), previous=composed.score)

    def first_pass(self, frames: Frames) -> FirstPass:
        first_pass = FirstPass(frames, self.context.max_length, self.context.num_labels)
        for name, feature in zip(self.names, self.families, strict=True):
            with located(f"feature '{name}'"):
                feature.add_to(first_pass)
        return first_pass

    @torch.no_grad()
    def parts(
        self, frames: Frames, lattice: Lattice, lm: NgramModel | None = None
    ) -> tuple[Lattice, Tensor]:
        """The composed lattice, and what `scales` multiplies: (families + 1, edges)."""
        lattice = bare(lattice)
        composed = self._composed(lattice, lm)
        edges, source, split = Edges.of(frames, lattice), None, None
        if composed is not lattice:
            source, split = (
                torch.from_numpy(composed.attributes["source"]),
                Edges.of(frames, composed),
            )
        parts = torch.empty(len(self.scales), len(composed))
        for name, feature, part in zip(self.names, self.families, parts, strict=False):
            scored = split if feature.order > 1 and split is not None else edges
            scores = feature(scored)
            if scores.shape != (len(scored),):
                raise CascadeError(
                    f"feature '{name}' gave shape {tuple(scores.shape)} for {len(scored)} edges; "
                    "return one score for each"
                )
            if scored is not split and source is not None:
                scores = scores.index_select(0, source)
            part.copy_(scores)
        parts[-1] = self._speech.take((split or edges).label)
        return composed, parts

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

    def _words(self, lm: NgramModel | None) -> list[str | None]:
        """A user's model need not know silence."""
        words: list[str | None] = list(self.labels.names)
        for label in self.labels.silence:
            if lm is not None and self.labels.names[label] not in lm:
                words[label] = None
        return words

    @torch.no_grad()
    def search(self, space: Space, lm: NgramModel | None = None) -> Path:
        """The best path. With a beam, this is where an n-gram model comes in."""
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
        )

    @staticmethod
    def lattice_edges(frames: Frames, space: Lattice, chosen: np.ndarray) -> Edges:
        """Some edges of a lattice from `space`, ready to be scored again with gradients."""
        return Edges.of(frames, space.with_scores(space.attributes["previous"]), chosen)

    def path_edges(
        self, frames: Frames, space: Space, path: Path, lm: NgramModel | None = None
    ) -> Edges:
        """The same for a path through either kind of space."""
        if isinstance(space, Lattice):
            assert path.edges is not None
            return self.lattice_edges(frames, space, path.edges)
        nodes, time = np.arange(len(path.label) + 1, dtype=np.int32), np.append(0, path.end)
        zeros = np.zeros(len(path.label))
        chain = Lattice._trusted(nodes[:-1], nodes[1:], path.label, zeros, time, {}, None)
        return Edges.of(frames, self._composed(chain, lm))

    def variation(self, **settings: Any) -> Self:
        """A level with the same weights, and with these settings changed."""
        level = copy(self)
        level.config = self.config.model_copy(update=settings)
        return level

    def prune(self, space: Space, strength: float | None = None) -> Lattice:
        """The lattice for the next level, at this level's λ unless another is given."""
        lattice = space.prune(self.strength if strength is None else strength).without_transitions()
        resolution = self.config.prune.resolution
        return thinned(lattice, resolution) if resolution else lattice

    def without_insertion(self, pruned: Lattice) -> Lattice:
        """For the word search, whose lexicon says how many labels there are to be."""
        reward = self.scales[-1].item() * self._speech.numpy().take(pruned.label)
        return pruned.with_scores(pruned.score - reward)

    def explained(self, frames: Frames, pruned: Lattice) -> Lattice:
        """A lattice from `prune`, with each family's share of each score as `feature:NAME`."""
        previous = pruned.attributes.get("previous", pruned.score)
        composed, parts = self.parts(frames, pruned.with_scores(previous))
        shares = dict(zip([*self.names, "insertion"], self.scales[:, None] * parts, strict=True))
        total = self.scales @ parts
        lm = shares.get("lm", torch.zeros(len(total)))
        attributes = {f"feature:{name}": share for name, share in shares.items() if share.any()}
        return bare(composed).with_scores(total, acoustic=total - lm, lm=lm, **attributes)


def bare(lattice: Lattice) -> Lattice:
    """The lattice without its attributes."""
    result = copy(lattice)
    result.attributes = {}
    return result
