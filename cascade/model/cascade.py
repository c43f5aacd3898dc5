"""A cascade: its networks, and levels that each search what the one before kept."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from cascade.data.config import AcousticsConfig
from cascade.data.corpus import Corpus
from cascade.data.labels import LabelSet
from cascade.errors import CascadeError, located
from cascade.features.base import Context
from cascade.graphs.ngram import NgramModel
from cascade.model.config import LevelConfig
from cascade.model.level import Level, Space
from cascade.networks.config import BiphoneConfig, NetworkConfig, SegmentConfig
from cascade.networks.frame import FrameNetwork
from cascade.networks.normalise import centred, spread
from cascade.networks.segment import SegmentNetwork
from cascade.networks.streams import Frames

_LEAST_LOG_POSTERIOR = -30.0


class Cascade(nn.Module):
    """Starts empty. Training, or loading, adds the parts in the order in which they run.

    With outside posteriors, `columns` gives each one's label, or -1, in place of a frame network.
    """

    spread: Tensor

    def __init__(
        self,
        labels: LabelSet,
        acoustics: AcousticsConfig,
        inputs: int,
        columns: Sequence[int] | None = None,
    ) -> None:
        super().__init__()
        self.labels, self.acoustics, self.columns = labels, acoustics, columns
        self.spectral = acoustics.kind == "fbank"
        self.register_buffer("spread", torch.ones(inputs))
        self.widths = {"acoustics": inputs, "frame": len(labels)}
        self.max_length = 1
        self.lexicon: dict[str, list[tuple[str, ...]]] | None = None  # for aligning
        self.frame_network: FrameNetwork | None = None
        self.biphone_network: FrameNetwork | None = None
        self.segment_network: SegmentNetwork | None = None
        self.levels: dict[str, Level] = {}
        self.level_weights = nn.ModuleList()

    @classmethod
    def for_corpus(cls, corpus: Corpus, columns: Sequence[int] | None = None) -> Self:
        """An empty cascade that normalises features by their spread in the training set."""
        ids = corpus.ids("train")
        cascade = cls(corpus.labels, corpus.acoustics, corpus.features(ids[0]).shape[1], columns)
        cascade.spread.copy_(torch.from_numpy(spread(map(corpus.features, ids), cascade.spectral)))
        return cascade

    def add_frame_network(self, config: NetworkConfig) -> FrameNetwork:
        inputs = len(self.spread)
        self.frame_network = FrameNetwork(
            config, ["frame"], inputs, len(self.labels), self.spectral
        )
        return self.frame_network

    def add_biphone_network(self, config: BiphoneConfig) -> FrameNetwork:
        inputs, labels = len(self.spread), len(self.labels)
        self.biphone_network = FrameNetwork(config, config.targets, inputs, labels, self.spectral)
        self.widths |= self.biphone_network.widths
        return self.biphone_network

    def add_segment_network(self, config: SegmentConfig) -> SegmentNetwork:
        with located("segment_network.streams"):
            widths = {name: self._context().width(name) for name in ("acoustics", *config.streams)}
        self.segment_network = SegmentNetwork(config, widths, len(self.labels))
        return self.segment_network

    def add_level(self, name: str, config: LevelConfig, lm: NgramModel | None) -> Level:
        with located(f"levels.{name}"):
            self.levels[name] = Level(config, self._context(), self.labels, lm)
        self.level_weights.append(self.levels[name])
        return self.levels[name]

    def _context(self) -> Context:
        labels, segment_network = self.labels, self.segment_network if self.levels else None
        return Context(len(labels), self.max_length, labels.silence, self.widths, segment_network)

    def normalised(self, features: np.ndarray) -> np.ndarray:
        """The stream `acoustics`, which the networks read."""
        if features.ndim != 2 or not len(features) or features.shape[1] != len(self.spread):
            raise CascadeError(
                f"the features have shape {features.shape}; this model takes one or more frames of "
                f"{len(self.spread)} values"
            )
        if not np.isfinite(features).all():
            raise CascadeError("the features hold NaN or infinite values; compute them again")
        return centred(features.astype(np.float32, copy=False), self.spectral) / self.spread.numpy()

    def streams(self, features: np.ndarray) -> dict[str, np.ndarray]:
        """Every stream of one utterance."""
        acoustics = self.normalised(features)
        streams = {"acoustics": acoustics.astype(np.float16)}
        if self.columns is not None:
            members = np.equal.outer(self.columns, np.arange(len(self.labels))).astype(np.float32)
            merged = torch.from_numpy(features).exp() @ torch.from_numpy(members)
            streams["frame"] = merged.log().clamp(min=_LEAST_LOG_POSTERIOR).half().numpy()
        for network in (self.frame_network, self.biphone_network):
            if network is not None:
                streams |= network.streams(acoustics)
        return streams

    def frames(self, features: np.ndarray) -> Frames:
        return Frames(len(features), self.streams(features).__getitem__)

    def last_space(self, frames: Frames) -> tuple[Level, Space]:
        """Run the cascade as far as the last level's scored space."""
        *earlier, last = self.levels.values()
        lattice = None
        for level in earlier:
            lattice = level.prune(level.space(frames, lattice))
        return last, last.space(frames, lattice)
