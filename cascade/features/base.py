"""The base of every feature family."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn

from cascade.data.config import AcousticsConfig
from cascade.data.labels import LabelRules, LabelSet
from cascade.errors import CascadeError, nearest
from cascade.features.dictionaries import UnitDictionary
from cascade.features.edges import Edges
from cascade.features.first_pass import FirstPass
from cascade.graphs.lattice import Lattice
from cascade.graphs.ngram import NgramModel
from cascade.networks.streams import DELTAS, Frames
from cascade.settings import Settings


class MissingInputError(CascadeError):
    """No encoder gives what a family reads. A level leaves such a family out if it is optional."""


@dataclass(frozen=True)
class Context:
    """What a feature family or an encoder may know of its cascade when it is built."""

    labels: LabelSet
    max_length: int  # frames in the longest segment; 0 for an encoder
    widths: Mapping[str, int]  # of the streams
    acoustics: AcousticsConfig = field(default_factory=AcousticsConfig)
    encoders: Mapping[str, Any] = field(default_factory=dict)  # by name
    lm: NgramModel | None = None
    dictionaries: Mapping[str, UnitDictionary] = field(default_factory=dict)  # at a word level
    folder: Path | None = None  # an encoder's own files, when it is built from a stored model
    label_rules: LabelRules | None = None  # for an encoder whose columns have others' names

    def __getstate__(self) -> dict[str, Any]:
        """Leave the encoders behind when a part goes to a worker: they only serve to build it."""
        return vars(self) | {"encoders": {}}

    @property
    def names(self) -> Sequence[str]:
        return self.labels.names

    @property
    def num_labels(self) -> int:
        return len(self.labels)

    @property
    def silence(self) -> tuple[int, ...]:
        return self.labels.silence

    @property
    def is_silence(self) -> Tensor:
        """By label."""
        return torch.from_numpy(self.labels.is_silence)

    def dictionary(self, stream: str) -> UnitDictionary:
        """Return how each word is spelt in a detector stream's units."""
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
            raise CascadeError("this feature scores phones; list it under phone_features")

    def ctc_labels(self, stream: str) -> LabelSet | None:
        """Return the labels of a CTC stream's columns, or None if the stream has no blank."""
        for encoder in self.encoders.values():
            if stream in encoder.streams and encoder.streams[stream].blank is not None:
                return cast(LabelSet, encoder.context.labels)
        return None

    def width(self, stream: str) -> int:
        """Return the number of a stream's columns."""
        if stream == DELTAS:
            return 3 * self.widths["acoustics"]
        if stream not in self.widths:
            raise MissingInputError(
                f"there is no stream '{stream}' here; did you mean "
                f"'{nearest(stream, self.widths)}'? Streams other than 'frame' and 'acoustics' "
                "come from biphone_network and its targets, or from `encoders`"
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

    Subclass it in a file of your own, and list it in a level's `features` as FILE.py:CLASS. Its
    parameters are trained with the level. docs/extending.md has an example.

    Args:
        options: Its settings from YAML, as an instance of `Options`.
        context: The labels, as `num_labels`, `names` and `silence`; `max_length`, the longest
            segment in frames; and `width(stream)`, a stream's number of columns.

    Attributes:
        order: How many labels it reads: with 2, the edge's own and the one before. A family of
            order 1 scores each lattice edge once, however often composition splits it.
        reads_streams: The streams that it reads, so that a change to another encoder does not
            redo its level. None stands for all of them.
        reads_lm: Whether it needs `edges.lm`, or anything else that differs between the copies of
            an edge that follow the same label. If not, a family of order 2 scores only one copy.
        reads_segment_before: Whether it needs `edges.length_before`.
        reads_ngram: Whether it needs `edges.ngram`, which numbers the entries of one n-gram model.
        sized_by_data: Whether `start_from` gives its own tensors their shapes.
    """

    class Options(Settings):
        """The family's settings. Subclass this, with a typed attribute and a default for each."""

    order = 1
    reads_streams: Collection[str] | None = None
    reads_lm = True
    reads_segment_before = False
    reads_ngram = False
    sized_by_data = False

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__()
        self.options, self.context = options, context

    def start_from(self, training: TrainingSet) -> None:
        """Set starting weights, or learn what features there are, before training.

        Args:
            training: Its `segments` are all the reference's rows of start, end and label, in
                frames. Iterating over it gives each utterance's streams and its own rows.
        """

    def _load_from_state_dict(self, state: dict[str, Tensor], prefix: str, *others: Any) -> None:
        own = chain(self.named_parameters(recurse=False), self.named_buffers(recurse=False))
        for name, tensor in own if self.sized_by_data else ():
            if tensor.shape != state[prefix + name].shape:
                tensor.data = tensor.new_empty(state[prefix + name].shape)
        super()._load_from_state_dict(state, prefix, *others)

    def forward(self, edges: Edges) -> Tensor:
        """Score some edges of one utterance, or of several end to end.

        Args:
            edges: `start`, `end`, `label` and more, as tensors of shape (E,), and the streams as
                `frames`. Spans are half-open, and count the rows of `frames`.

        Returns:
            A natural-log score for each edge, of shape (E,). Higher is better.
        """
        raise NotImplementedError

    def annotate(self, lattice: Lattice) -> Mapping[str, np.ndarray]:
        """Work out whatever needs the whole lattice, before `forward` is given some of its edges.

        Args:
            lattice: The level's composed lattice. Its scores are the sum of those of the families
                that are listed before this one, and its attribute `previous` has the level
                before's. A family that defines this must have an `order` of 2 or more.

        Returns:
            Arrays of shape (E,) by name, which `forward` finds in `edges.notes`.
        """
        return {}

    def add_to(self, first_pass: FirstPass) -> None:
        """Add the scores that `forward` would give, for every possible segment at once.

        A family that does not define this can serve only on lattices.

        Args:
            first_pass: One utterance's streams, and the (frames, labels) tables to add to.
        """
        raise CascadeError("this feature needs a lattice; move it to a later level")
