"""The base of every feature family."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from cascade.errors import CascadeError, nearest
from cascade.features.edges import Edges
from cascade.features.first_pass import FirstPass
from cascade.features.units import UnitDictionary
from cascade.graphs.ngram import NgramModel
from cascade.networks.hmm import Hmm
from cascade.networks.segment import SegmentNetwork
from cascade.networks.streams import DELTAS, Frames
from cascade.settings import Settings


@dataclass(frozen=True)
class Context:
    """What a family may know of its cascade when it is built."""

    names: Sequence[str]  # of the level's labels
    max_length: int
    silence: tuple[int, ...]
    widths: Mapping[str, int]  # of the streams
    hmm: Hmm | None = None
    segment_network: SegmentNetwork | None = None
    lm: NgramModel | None = None
    dictionaries: Mapping[str, UnitDictionary] = field(default_factory=dict)  # at a word level

    @property
    def num_labels(self) -> int:
        return len(self.names)

    @cached_property
    def is_silence(self) -> Tensor:
        """By label."""
        return torch.from_numpy(np.isin(np.arange(self.num_labels), self.silence))

    def dictionary(self, stream: str) -> UnitDictionary:
        """Of a detector stream."""
        if not self.dictionaries:
            raise CascadeError("this feature scores words; move it to words.levels")
        if stream not in self.dictionaries:
            raise CascadeError(
                f"there is no detector stream '{stream}'; add it to words.streams, or did you "
                f"mean '{nearest(stream, self.dictionaries)}'?"
            )
        return self.dictionaries[stream]

    def require_phones(self) -> None:
        if self.dictionaries:
            raise CascadeError("this feature scores phones; move it from words.levels to levels")

    def width(self, stream: str) -> int:
        if stream == DELTAS:
            return 3 * self.widths["acoustics"]
        if stream not in self.widths:
            raise CascadeError(
                f"this level has no stream '{stream}'; did you mean "
                f"'{nearest(stream, self.widths)}'? Streams other than 'frame' and 'acoustics' "
                "come from biphone_network and its targets"
            )
        return self.widths[stream]


@dataclass(frozen=True)
class TrainingSet:
    """Iterating reads each utterance's frames, with its rows of start, end and label."""

    segments: np.ndarray  # all those rows
    utterances: Callable[[], Iterator[tuple[Frames, np.ndarray]]] = lambda: iter(())

    def __iter__(self) -> Iterator[tuple[Frames, np.ndarray]]:
        return self.utterances()


class Feature(nn.Module):
    """A feature family: `forward` gives each edge a score, which its level adds to the others'.

    `order` is how many labels it reads: with 2, the edge's own and the one before. A family of
    order 1 scores each lattice edge once, however often composition splits it. Subclass `Options`
    to take settings from YAML. Define `add_to` as well to serve at the first level.
    """

    class Options(Settings):
        pass

    order = 1
    reads_segment_before = False  # whether it needs `edges.length_before`
    reads_ngram = False  # whether it needs `edges.ngram`
    sized_by_data = False  # whether `start_from` gives its own tensors their shapes

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__()
        self.options, self.context = options, context

    def start_from(self, training: TrainingSet) -> None:
        """Set starting weights, or learn what features there are, before training."""

    def _load_from_state_dict(self, state: dict[str, Tensor], prefix: str, *others: Any) -> None:
        own = chain(self.named_parameters(recurse=False), self.named_buffers(recurse=False))
        for name, tensor in own if self.sized_by_data else ():
            if tensor.shape != state[prefix + name].shape:
                tensor.data = tensor.new_empty(state[prefix + name].shape)
        super()._load_from_state_dict(state, prefix, *others)

    def forward(self, edges: Edges) -> Tensor:
        raise NotImplementedError

    def add_to(self, first_pass: FirstPass) -> None:
        """Add the same scores as `forward` gives, for every possible edge at once."""
        raise CascadeError("this feature needs a lattice; move it to a later level")
