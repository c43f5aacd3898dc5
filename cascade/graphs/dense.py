"""The first-pass space: every start, length and label, never built as a graph."""

from copy import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from cascade import _kernels
from cascade.errors import CascadeError
from cascade.graphs.checks import (
    check_scores,
    check_total,
    checked_transitions,
    pruning_threshold,
    real_array,
)
from cascade.graphs.lattice import Lattice
from cascade.graphs.overlap import OverlapCost
from cascade.graphs.path import Path

# How a frame table enters the score of the span [t, t + l): summed or averaged over it, or read
# at frame t, t + l - 1, t + l // 6, t + l // 2 or t + 5 * l // 6.
TABLES = ("sum", "mean", "first", "last", "early", "middle", "late")


class SegmentSpace:
    """All segmentations of T frames into segments of at most L frames, under Y labels.

    Scores are natural logs, and higher is better. -inf forbids, and NaN and +inf are refused.
    Every query raises NoPathError if all paths are forbidden.

    Args:
        scores: Shape (T, L, Y), each at least 1. `scores[t, l - 1, y]` scores the segment
            [t, t + l) with label y. Segments that end past T are ignored.
        transitions: Shape (Y, Y) or (T, Y, Y). `transitions[p, y]`, or `transitions[t, p, y]` for
            a boundary at frame t, is added where label y follows label p. The first segment
            pays none.

    Attributes:
        num_frames, max_length, num_labels: T, L and Y.

    Example:
        >>> import numpy as np
        >>> import cascade
        >>> scores = np.full((3, 2, 2), -1.0)
        >>> scores[0, 1, 1] = 2.0  # frames [0, 2) with label 1
        >>> scores[2, 0, 0] = 1.0  # frames [2, 3) with label 0
        >>> space = cascade.SegmentSpace(scores)
        >>> path = space.best_path()
        >>> path.score, path.segments
        (3.0, [Segment(start=0, end=2, label=1), Segment(start=2, end=3, label=0)])
        >>> space.prune(beam=2.0)
        <Lattice of 3 edges and 3 nodes>
    """

    _tensor: np.ndarray | None = None  # the scores, if they came as an array

    def __init__(self, scores: ArrayLike, transitions: ArrayLike | None = None) -> None:
        tensor = real_array(scores, "scores")
        if tensor.ndim != 3 or not tensor.size:
            raise CascadeError(
                f"scores have shape {tensor.shape}; pass (frames, lengths, labels), each at least 1"
            )
        frames, max_length, _ = tensor.shape
        inside = np.arange(frames)[:, None] < frames - np.arange(max_length)
        check_scores(tensor, "scores", inside[..., None])
        self._set_up(_kernels.dense.tensor_scores(tensor), tensor.shape, transitions)
        self._tensor = tensor

    @classmethod
    def from_tables(
        cls, tables: ArrayLike, by_length: ArrayLike, transitions: ArrayLike | None = None
    ) -> Self:
        """Make a space that computes its scores during search, and so needs only O(T·Y) memory.

        A segment's score is the sum of its length's entry and one term from each of seven frame
        tables, in single precision.

        Args:
            tables: Finite scores, shape (T, 7, Y). For the segment [t, t + l), table 0 is summed
                over its frames and table 1 is averaged. Tables 2 to 6 are read at the frames t,
                t + l - 1, t + l // 6, t + l // 2 and t + 5 * l // 6.
            by_length: Shape (L, Y). `by_length[l - 1, y]` scores label y for lasting l frames, and
                -inf forbids that.
            transitions: As for the constructor.

        Returns:
            A space of shape (T, L, Y).
        """
        frames = real_array(tables, "tables", np.float32)
        lengths = real_array(by_length, "by_length", np.float32)
        if lengths.ndim != 2 or frames.shape[1:] != (len(TABLES), lengths.shape[1]):
            raise CascadeError(
                f"the tables have shapes {frames.shape} and {lengths.shape}; "
                f"pass (frames, {len(TABLES)}, labels) and (lengths, labels)"
            )
        if not frames.size or not lengths.size:
            raise CascadeError("the tables are empty; pass at least one frame, length and label")
        scores = _kernels.dense.table_scores(frames, lengths)
        if scores is None:
            check_scores(lengths, "by_length")
            frame = np.argwhere(~np.isfinite(frames))[0, 0]
            raise CascadeError(f"the tables hold NaN or inf at frame {frame}; pass finite scores")
        space = cls.__new__(cls)
        space._set_up(scores, (len(frames), *lengths.shape), transitions)
        return space

    def _set_up(
        self, scores: "_kernels.dense.Scores", shape: tuple[int, ...], transitions: ArrayLike | None
    ) -> None:
        self._scores = scores
        self._has_cost = False
        self.num_frames, self.max_length, self.num_labels = shape
        self._transitions = None
        if transitions is not None:
            self._transitions = checked_transitions(transitions, self.num_frames, self.num_labels)

    @property
    def shape(self) -> tuple[int, int, int]:
        """(T, L, Y): the number of frames, the longest segment and the number of labels."""
        return self.num_frames, self.max_length, self.num_labels

    def with_cost(self, cost: OverlapCost, scale: float = 1.0) -> Self:
        """Add a cost to every segment's score, as cost-augmented search needs.

        Args:
            cost: The cost against a reference of the same T frames.
            scale: What the cost is multiplied by. Above 0 it favours wrong segments.

        Returns:
            A new space, which cannot take a second cost. This one is unchanged.
        """
        if cost.num_frames != self.num_frames or cost.label.max() >= self.num_labels:
            raise CascadeError(
                f"the reference has {cost.num_frames} frames and labels up to {cost.label.max()}, "
                f"but the space has {self.num_frames} frames and {self.num_labels} labels"
            )
        if self._has_cost:
            raise CascadeError("this space already has a cost; start from the one without")
        space = copy(self)
        space._scores, space._has_cost = self._scores.with_cost(cost, scale), True
        space._tensor = None
        return space

    def best_path(self) -> Path:
        """Find the highest-scoring segmentation, by exact Viterbi search.

        Returns:
            A path whose segments cover the frames [0, T).
        """
        if self._transitions is None:
            peaks, alpha, _ = _kernels.dense.peak_forward(self._scores, False)
            score = check_total(alpha[-1])
            return Path(score, *_kernels.dense.peak_trace(self._scores, peaks, alpha))
        return self._trace(*self._sweep(backward=False))

    def max_marginals(self) -> np.ndarray:
        """Compute the score of the best path through each segment.

        Returns:
            Shape (T, L, Y), indexed as the scores are, with -inf where no path passes.
        """
        _, before = self._sweep(backward=False)
        _, after = self._sweep(backward=True)
        return _kernels.dense.max_marginals(self._scores, before, after)

    def log_partition(self) -> float:
        """Compute the natural log of the sum of exp(score) over all paths."""
        sweep = _kernels.dense.SumSweep(self._scores, self._padded(backward=True))
        return check_total(sweep.run(np.empty((0, 0, 0))))

    def posteriors(self) -> np.ndarray:
        """Compute the probability that a path uses each segment, by forward-backward.

        Returns:
            Shape (T, L, Y), with 0 where no path passes. This is also the gradient of
            `log_partition` with respect to the scores.
        """
        return self._posteriors(dtype=np.float64)[1]

    def _posteriors(
        self, by_frame: bool = False, dtype: DTypeLike | None = None
    ) -> tuple[float, np.ndarray, np.ndarray | None]:
        """The log-partition, and the posteriors of segments and of transitions.

        The segments' have the precision of the scores, unless `dtype` is given. The transitions'
        are shaped like `_transitions`, or (T, Y, Y) if `by_frame`.
        """
        sweep = _kernels.dense.SumSweep(self._scores, self._padded(backward=True))
        segments = np.empty(self.shape, dtype or self._scores.dtype)
        total = check_total(sweep.run(segments))
        varying = self._transitions is not None and len(self._transitions) > 1
        crossings = sweep.flow(segments, by_frame or varying)
        if crossings is not None:
            crossings = np.ascontiguousarray(crossings[..., : self.num_labels].transpose(0, 2, 1))
        return total, segments, crossings

    def prune(self, strength: float | None = None, *, beam: float | None = None) -> Lattice:
        """Keep the segments whose max-marginal reaches a threshold. The best path always stays.

        Args:
            strength: λ of Tang's eq. 14, from 0 to 1. The threshold runs from the mean of the
                finite max-marginals at 0 to the best path's score at 1.
            beam: How far the threshold lies below the best path's score. Give exactly one of
                `strength` and `beam`.

        Returns:
            A lattice with one edge for each segment kept, and with this space's transitions.
        """
        kernels = _kernels.dense
        if self._transitions is None:
            span_best, alpha, by_end = kernels.peak_forward(self._scores, beam is None)
            best = check_total(alpha[-1])
            beta, mean, magnitude = kernels.peak_backward(span_best, alpha, by_end)
            before, after = alpha[:, None], beta[:, None]
        else:
            inner, before = self._sweep(backward=False)
            _, after = self._sweep(backward=True)
            path = self._trace(inner, before)
            best, magnitude = path.score, np.abs(inner[path.end, path.label]).max()
            span_best, mean = kernels.span_marginals(self._scores, before, after)
        threshold = pruning_threshold(strength, beam, best, mean, magnitude)
        (tail, head, label), score, time, dead_end = kernels.surviving_edges(
            self._scores, span_best, before, after, threshold
        )
        lattice = Lattice._trusted(tail, head, label, score, time, {}, self._transitions)
        return lattice._trimmed(0, len(time) - 1) if dead_end else lattice

    def _as_tensor(self) -> np.ndarray:
        """Give all the scores, for reading only. Spans past the last frame may hold anything."""
        return _kernels.dense.score_tensor(self._scores) if self._tensor is None else self._tensor

    def _sweep(self, *, backward: bool) -> tuple[np.ndarray, np.ndarray]:
        inner, outer = _kernels.dense.MaxSweep(self._scores, self._padded(backward), backward).run()
        check_total(outer[0 if backward else -1, 0])
        return inner, outer

    def _trace(self, inner: np.ndarray, outer: np.ndarray) -> Path:
        assert self._transitions is not None
        transitions = self._transitions.astype(np.float64, copy=False)
        rows = _kernels.dense.sweep_trace(self._scores, transitions, inner, outer)
        return Path(float(outer[-1, 0]), *rows)

    def _padded(self, backward: bool) -> np.ndarray | None:
        """The transitions as the kernels read them: [t, behind, ahead], in whole vectors."""
        if self._transitions is None:
            return None
        frames, labels, _ = self._transitions.shape
        padded = _kernels.dense.aligned_rows(frames * labels, self._scores.width)
        padded = padded.reshape(frames, labels, -1)
        oriented = self._transitions.transpose(0, 2, 1) if backward else self._transitions
        padded[..., :labels], padded[..., labels:] = oriented, -np.inf
        return padded
