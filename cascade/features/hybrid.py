"""The terms of a three-state hybrid HMM's score, as families. The matched baselines add them up."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from cascade._kernels.span_scores import best_alignments, best_alignments_of
from cascade.features.base import Context, TrainingSet
from cascade.features.edges import Edges
from cascade.features.first_pass import FirstPass
from cascade.features.scores import Weighted
from cascade.networks.streams import MARGIN, Frames
from cascade.networks.targets import STATES

TOO_SHORT = -1000.0  # for speech with fewer frames than states, as a weight times -inf is no use
_TILE = -0.01  # for each tile of a pause, so that the search does not offer every way to tile it


class HmmStates(Weighted):
    """The log-posteriors of the label's three states, summed along their best alignment.

    A pause has one state, with the mean of their probabilities. A span that is too short for three
    states passes through as many as is best.
    """

    STREAM = "states"

    def _states(self, frames: Frames) -> np.ndarray:
        """Give each row's scores as (rows, states, labels)."""
        silent = self.context.labels.is_silence
        states = frames.stream("states").numpy().reshape(frames.num_rows, STATES, -1).copy()
        pause = np.logaddexp.reduce(states[:, :, silent], 1, keepdims=True) - np.log(STATES)
        states[:, :, silent] = pause
        return states

    def value(self, edges: Edges) -> Tensor:
        length = (edges.end - edges.start).clamp(1, self.context.max_length)
        spans = (each.contiguous().numpy() for each in (edges.start, length, edges.label))
        return torch.from_numpy(best_alignments_of(self._states(edges.frames), *spans))

    def add_to(self, first_pass: FirstPass) -> None:
        frames, lengths = first_pass.frames, self.context.max_length
        spans = best_alignments(self._states(frames)[MARGIN:], frames.num_frames, lengths)
        first_pass.add_spans(torch.from_numpy(spans), self.weight)


class AnyState(Weighted):
    """The log of the sum of the label's three states' posteriors, summed over the segment."""

    STREAM = "states"

    @staticmethod
    def _rows(frames: Frames) -> Tensor:
        return frames.stream("states").view(frames.num_rows, STATES, -1).logsumexp(1)

    def value(self, edges: Edges) -> Tensor:
        totals = pad(self._rows(edges.frames).double().cumsum(0), (0, 0, 1, 0))
        return (totals[edges.end, edges.label] - totals[edges.start, edges.label]).float()

    def add_to(self, first_pass: FirstPass) -> None:
        first_pass.table("sum").add_(self.weight * self._rows(first_pass.frames)[MARGIN:-MARGIN])


class _Linear(Weighted):
    """A score for each segment of a label, and one for each of its frames."""

    by_segment: Tensor
    by_frame: Tensor

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        self.register_buffer("by_segment", torch.zeros(context.num_labels))
        self.register_buffer("by_frame", torch.zeros(context.num_labels))

    def _counts(self, training: TrainingSet) -> tuple[Tensor, Tensor]:
        """Count each label's segments and frames, with one made-up segment added."""
        start, end, label = training.segments.T
        segments = np.bincount(label, minlength=self.context.num_labels) + 1
        frames = np.bincount(label, end - start, self.context.num_labels) + 2 * STATES
        return torch.from_numpy(segments).float(), torch.from_numpy(frames).float()

    def value(self, edges: Edges) -> Tensor:
        length = edges.end - edges.start
        return self.by_segment.take(edges.label) + length * self.by_frame.take(edges.label)

    def add_to(self, first_pass: FirstPass) -> None:
        length = torch.arange(1, self.context.max_length + 1)[:, None]
        first_pass.by_length += self.weight * (self.by_segment + length * self.by_frame)


class Prior(_Linear):
    """Less the label's log-prior, for each frame. This turns posteriors into scaled likelihoods."""

    def start_from(self, training: TrainingSet) -> None:
        _, frames = self._counts(training)
        self.by_frame.copy_(-(frames / frames.sum()).log())


class SegmentPrior(_Linear):
    """Less the log of the label's share of all segments, for each segment of speech.

    Scores that count once a segment, such as `neighbours`, hold this prior. A lexicon and an n-gram
    model have their own.
    """

    def start_from(self, training: TrainingSet) -> None:
        segments, _ = self._counts(training)
        self.by_segment.copy_(-(segments / segments.sum()).log() * ~self.context.is_silence)


class PairPrior(Weighted):
    """The same for a label and the one before: less their pointwise mutual information."""

    order, reads_lm = 2, False
    table: Tensor

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        context.require_phones()
        self.register_buffer("table", torch.zeros(context.num_labels, context.num_labels))

    def start_from(self, training: TrainingSet) -> None:
        label, labels = training.segments[:, 2], self.context.num_labels
        counts = np.bincount(label[:-1] * labels + label[1:], minlength=labels**2) + 1
        joint = torch.from_numpy(counts / counts.sum()).view(labels, labels)
        self.table.copy_((joint.sum(0) * joint.sum(1, keepdim=True) / joint).log())
        self.table.masked_fill_(self.context.is_silence.diag(), 0)

    def value(self, edges: Edges) -> Tensor:
        before = edges.history[:, 0]
        return self.table[before, edges.label] * (before >= 0)

    def add_to(self, first_pass: FirstPass) -> None:
        first_pass.add_transitions(self.weight * self.table)


class SelfLoops(_Linear):
    """The log-probability of staying in and leaving three states. A pause only stays."""

    def start_from(self, training: TrainingSet) -> None:
        segments, frames = self._counts(training)
        silent = self.context.is_silence
        leave = (torch.where(silent, 1, STATES) * segments / frames).clamp(max=0.9)
        self.by_frame.copy_((-leave).log1p())
        self.by_segment.copy_((STATES * (leave.log() - self.by_frame)) * ~silent)


class Count(_Linear):
    """1 for each segment of speech. Among a word's phone features, this counts its phones."""

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        self.by_segment.copy_(~context.is_silence)


class MinimumLength(Weighted):
    """Forbids speech with fewer frames than an HMM has states, and favours long tiles of pauses."""

    def value(self, edges: Edges) -> Tensor:
        speech = ~self.context.is_silence.take(edges.label)
        return torch.where(speech, TOO_SHORT * (edges.end - edges.start < STATES), _TILE)

    def add_to(self, first_pass: FirstPass) -> None:
        first_pass.by_length[: STATES - 1] += self.weight * TOO_SHORT * ~self.context.is_silence
        first_pass.by_length += self.weight * _TILE * self.context.is_silence


class Pauses(Weighted):
    """1 for each pause that follows speech, however many tiles it has."""

    order, reads_lm = 2, False

    def value(self, edges: Edges) -> Tensor:
        silent, before = self.context.is_silence, edges.history[:, 0]
        return (silent.take(edges.label) & (before >= 0) & ~silent.take(before)).float()

    def add_to(self, first_pass: FirstPass) -> None:
        silent = self.context.is_silence
        first_pass.add_transitions(self.weight * (~silent[:, None] & silent))
