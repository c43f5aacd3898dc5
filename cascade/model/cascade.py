"""A cascade: its networks, and levels that each search what the one before kept."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn

from cascade.data.config import AcousticsConfig
from cascade.data.corpus import Corpus
from cascade.data.labels import LabelSet
from cascade.errors import CascadeError, located
from cascade.features.base import Context
from cascade.formats.lattice_record import LatticeRecord
from cascade.graphs.lattice import Lattice
from cascade.graphs.ngram import NgramModel
from cascade.model.config import LevelConfig
from cascade.model.level import Level, Space
from cascade.model.words import Streams, Words
from cascade.networks.config import BiphoneConfig, HmmConfig, NetworkConfig, SegmentConfig
from cascade.networks.frame import FrameNetwork
from cascade.networks.hmm import Hmm
from cascade.networks.normalise import centred, spread
from cascade.networks.segment import SegmentNetwork
from cascade.networks.streams import LEAST_LOG_POSTERIOR, TRUE_NEIGHBOURS, Frames


class Outside(NamedTuple):
    """What other systems say of an utterance, for word levels that were trained on such."""

    streams: Streams
    lattice: LatticeRecord | None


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
        self.hmm: Hmm | None = None  # in place of the frame network
        self.biphone_network: FrameNetwork | None = None
        self.segment_network: SegmentNetwork | None = None
        self.words: Words | None = None  # the levels added after it are word levels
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
        inputs, labels = len(self.spread), len(self.labels)
        self.frame_network = FrameNetwork(config, ["frame"], inputs, labels, self.spectral)
        return self.frame_network

    def add_hmm(self, config: HmmConfig) -> Hmm:
        self.hmm = Hmm(config, len(self.spread), len(self.labels), self.spectral)
        return self.hmm

    def add_biphone_network(self, config: BiphoneConfig) -> FrameNetwork:
        inputs, labels = len(self.spread), len(self.labels)
        self.biphone_network = FrameNetwork(config, config.targets, inputs, labels, self.spectral)
        self.widths |= self.biphone_network.widths
        return self.biphone_network

    def add_segment_network(self, config: SegmentConfig) -> SegmentNetwork:
        with located("segment_network.streams"):
            context = Context(self.labels.names, self.max_length, self.labels.silence, self.widths)
            widths = {name: context.width(name) for name in ("acoustics", *config.streams)}
        self.segment_network = SegmentNetwork(config, widths, len(self.labels))
        return self.segment_network

    def add_level(self, name: str, config: LevelConfig, lm: NgramModel | None) -> Level:
        labels = self.words.labels if self.words else self.labels
        context = Context(
            labels.names,
            self.max_length,
            labels.silence,
            self.widths | ({TRUE_NEIGHBOURS: 2} if config.classify else {}),
            self.hmm,
            self.segment_network if self.levels else None,
            lm,
            self.words.dictionaries if self.words else {},
        )
        with located(f"{'words.' * bool(self.words)}levels.{name}"):
            self.levels[name] = Level(config, context, labels)
        self.level_weights.append(self.levels[name])
        return self.levels[name]

    def drop_words(self) -> None:
        """Decode phones from now on."""
        self.levels = {n: each for n, each in self.levels.items() if each.labels is self.labels}
        self.words = None

    @property
    def output_labels(self) -> LabelSet:
        return self.words.labels if self.words else self.labels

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

    def frames(self, features: np.ndarray) -> Frames:
        """One utterance's streams. A network runs when one of its own is first read."""
        return self.piece(features, self.normalised(features))

    def piece(self, features: np.ndarray, acoustics: np.ndarray) -> Frames:
        """The same for some rows of a recording that was normalised as a whole."""
        streams = {"acoustics": acoustics.astype(np.float16)}
        if self.columns is not None:
            members = np.equal.outer(self.columns, np.arange(len(self.labels))).astype(np.float32)
            merged = torch.from_numpy(features).exp() @ torch.from_numpy(members)
            streams["frame"] = merged.log().clamp(min=LEAST_LOG_POSTERIOR).half().numpy()

        def read(name: str) -> np.ndarray:
            for network in (self.frame_network, self.hmm, self.biphone_network):
                if name not in streams and network is not None and name in network.widths:
                    streams.update(network.streams(acoustics))
            return streams[name]

        return Frames(len(features), read)

    def streams(self, features: np.ndarray) -> dict[str, np.ndarray]:
        """All of them."""
        return dict(zip(self.widths, map(self.frames(features).matrix, self.widths), strict=True))

    def last_space(self, frames: Frames, outside: Outside) -> tuple[Level, Space]:
        """Run the cascade as far as the last level's scored space."""
        level, *later = self._decoding_levels()
        space = level.space(frames, None)
        for following in later:
            lattice = level.prune(space)
            if following.labels is not level.labels:
                lattice = self._into_words(frames, level, lattice, outside)
            level, space = following, following.space(frames, lattice)
        return level, space

    def _decoding_levels(self) -> list[Level]:
        """Words pass over the phone levels after the one that they go on from."""
        levels = list(self.levels.values())
        if not (self.words and self.words.config.after):
            return levels
        kept = list(self.levels).index(self.words.config.after) + 1
        return levels[:kept] + [level for level in levels if level.labels is not self.labels]

    def _into_words(
        self, frames: Frames, last: Level, phones: Lattice, outside: Outside
    ) -> Lattice:
        words, shift = self.words, self.acoustics.frame_shift
        assert words is not None
        if outside.lattice is not None:
            lattice = words.imported(outside.lattice, frames.num_frames, shift)
        elif words.config.lattices is None:
            lattice = words.found_in(last.without_insertion(phones))
        else:
            raise CascadeError(
                "this model rescores another system's lattices, and there is none; "
                "give one with `cascade decode --rescore`"
            )
        frames.detected = words.detections(phones.best_path(), lattice, outside.streams)
        return lattice
