"""The explicit space: an acyclic graph held as flat arrays over its edges."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from cascade._kernels import compose as compose_kernels
from cascade._kernels import lattice as kernels
from cascade.errors import CascadeError, NoPathError
from cascade.graphs.checks import (
    check_scores,
    check_total,
    checked_transitions,
    pruning_threshold,
    real_array,
)
from cascade.graphs.numbering import MAX_INDEX, checked_indices, compacted, topological_ranks
from cascade.graphs.overlap import OverlapCost
from cascade.graphs.path import EPSILON, Path


class Lattice:
    """Edges from node `tail` to node `head`, each with a `label` (-1 for ε) and a `score`.

    The constructor takes edges and nodes in any order, and drops those on no complete path. It
    renumbers the nodes so that 0 is initial, the last is final and every edge goes upward (in time
    order, where there are times), and sorts the edges by tail. Treat the arrays as read-only.

    `time[node]` is in frames, or None. `attributes` are further arrays over edges, which follow
    them through every operation. `transitions`, as in SegmentSpace, are paid between labels on top
    of `score`. `initial` and `final` default to the lowest and the highest node number.
    """

    tail: np.ndarray
    head: np.ndarray
    label: np.ndarray
    score: np.ndarray
    time: np.ndarray | None
    attributes: dict[str, np.ndarray]
    _transitions: np.ndarray | None

    def __init__(
        self,
        tail: ArrayLike,
        head: ArrayLike,
        label: ArrayLike,
        score: ArrayLike,
        *,
        time: ArrayLike | None = None,
        initial: int | None = None,
        final: int | None = None,
        attributes: Mapping[str, ArrayLike] | None = None,
        transitions: ArrayLike | None = None,
    ) -> None:
        tails, heads = checked_indices(tail, "tail", 0), checked_indices(head, "head", 0)
        labels = checked_indices(label, "label", EPSILON)
        scores = real_array(score, "scores", np.float64)
        extras = {name: np.asarray(values) for name, values in (attributes or {}).items()}
        shapes = {heads.shape, labels.shape, scores.shape, *(a.shape[:1] for a in extras.values())}
        if shapes != {tails.shape}:
            raise CascadeError("tail, head, label, score and attributes must have one length")
        if not len(tails):
            raise NoPathError("the lattice has no edges")
        check_scores(scores, "score")
        initial = int(min(tails.min(), heads.min())) if initial is None else initial
        final = int(max(tails.max(), heads.max())) if final is None else final
        named = checked_indices(np.concatenate([tails, heads, [initial, final]]), "node", 0)
        numbers, nodes = compacted(named)
        times = None if time is None else checked_indices(time, "time", 0)
        if times is not None and len(times) <= numbers[-1]:
            raise CascadeError(f"node {numbers[-1]} has no time; give one time per node")

        tails, heads = nodes[: len(tails)], nodes[len(tails) : -2]
        rank = topological_ranks(tails, heads, numbers, times)
        if times is not None:
            times = times[numbers][np.argsort(rank)]
        unsorted = self._trusted(rank[tails], rank[heads], labels, scores, times, extras, None)
        ordered = unsorted._take(np.argsort(unsorted.tail, kind="stable"))
        vars(self).update(vars(ordered._trimmed(rank[nodes[-2]], rank[nodes[-1]], len(rank))))
        if transitions is not None:
            table = real_array(transitions, "transitions")
            frames = self.num_frames if table.ndim == 3 else 0
            count = max(table.shape[-1], int(self.label.max()) + 1)
            self._transitions = checked_transitions(table, frames, count)

    @classmethod
    def from_segments(
        cls,
        start: ArrayLike,
        end: ArrayLike,
        label: ArrayLike,
        score: ArrayLike,
        transitions: ArrayLike | None = None,
    ) -> Self:
        """A lattice with one node per frame boundary, from the earliest start to the latest end."""
        starts, ends = checked_indices(start, "start", 0), checked_indices(end, "end", 0)
        time, nodes = compacted(np.concatenate([starts, ends]))
        tail, head = nodes[: len(starts)], nodes[len(starts) :]
        return cls(tail, head, label, score, time=time, transitions=transitions)

    @classmethod
    def _trusted(
        cls,
        tail: np.ndarray,
        head: np.ndarray,
        label: np.ndarray,
        score: np.ndarray,
        time: np.ndarray | None,
        attributes: dict[str, np.ndarray],
        transitions: np.ndarray | None,
    ) -> Self:
        """Wrap arrays of the right types that are known to be in order, unchecked."""
        lattice = cls.__new__(cls)
        lattice.tail, lattice.head, lattice.label, lattice.score = tail, head, label, score
        lattice.time, lattice.attributes, lattice._transitions = time, attributes, transitions
        return lattice

    def _replace(self, **fields: object) -> Self:
        lattice = type(self).__new__(type(self))
        vars(lattice).update(vars(self), **fields)
        return lattice

    def _take(self, edges: np.ndarray, **fields: object) -> Self:
        """These edges with their attributes. `fields` replace, and spare the copying of, any."""
        for name in ("tail", "head", "label", "score"):
            if name not in fields:
                fields[name] = getattr(self, name).take(edges)
        attributes = {name: values.take(edges, 0) for name, values in self.attributes.items()}
        return self._replace(attributes=attributes, **fields)

    def _trimmed(
        self, initial: int, final: int, nodes: int = 0, among: np.ndarray | None = None
    ) -> Self:
        """The edges on complete paths, which may use only those `among`."""
        among = np.arange(len(self)) if among is None else among
        edges, kept, tail, head = kernels.trim(
            self.tail, self.head, among, nodes or final + 1, initial, final
        )
        if not len(edges):
            raise NoPathError("the lattice has no path from its initial node to its final one")
        time = None if self.time is None else self.time[kept]
        return self._take(edges, tail=tail, head=head, time=time)

    def __len__(self) -> int:
        return len(self.tail)

    def __repr__(self) -> str:
        return f"<Lattice of {len(self)} edges and {self.num_nodes} nodes>"

    @property
    def num_nodes(self) -> int:
        return int(self.head[-1]) + 1

    @property
    def num_frames(self) -> int:
        return int(self._times()[-1])

    @property
    def start(self) -> np.ndarray:
        """Each edge's first frame."""
        return self._times().take(self.tail)

    @property
    def end(self) -> np.ndarray:
        """The frame after each edge's last."""
        return self._times().take(self.head)

    @property
    def transitions(self) -> np.ndarray | None:
        if self._transitions is not None and len(self._transitions) == 1:
            return self._transitions[0]
        return self._transitions

    def _times(self) -> np.ndarray:
        if self.time is None:
            raise CascadeError("this lattice has no times; use one whose format stores them")
        return self.time

    def with_scores(self, score: ArrayLike, **attributes: ArrayLike) -> Self:
        """The same graph with new scores, and with these attributes added or replaced."""
        scores = real_array(score, "scores", np.float64)
        extras = {name: np.asarray(values) for name, values in attributes.items()}
        if {scores.shape, *(a.shape[:1] for a in extras.values())} != {self.tail.shape}:
            raise CascadeError(
                f"scores and attributes need one entry for each of {len(self)} edges"
            )
        check_scores(scores, "score")
        return self._replace(score=scores, attributes=self.attributes | extras)

    def with_cost(self, cost: OverlapCost, scale: float = 1.0) -> Self:
        """This lattice with `scale` times its cost added to each edge's score."""
        return self.with_scores(self.score + scale * cost(self.start, self.end, self.label))

    def select(self, keep: ArrayLike) -> Self:
        """The lattice of the edges that a boolean mask keeps, less those it leaves stranded."""
        mask = np.asarray(keep)
        if mask.dtype != bool or mask.shape != self.tail.shape:
            raise CascadeError(f"pass one boolean for each of the {len(self)} edges")
        return self._trimmed(0, self.num_nodes - 1, among=mask.nonzero()[0])

    def without_transitions(self) -> Self:
        """An equivalent lattice with the transitions inside its scores.

        Nodes are split by the label before them, and the attribute `source` maps edges back.
        """
        if self._transitions is None:
            return self
        labels = self._transitions.shape[1]
        unseen, merges = np.full(labels, -1, np.int32), np.zeros(labels, np.uint8)
        last_label = compose_kernels.Context(None, unseen, 0, -1, merges, history=1)
        composed = self._split(last_label, MAX_INDEX)
        if composed is None:
            raise CascadeError("the lattice is too large to expand; prune it harder")
        split, histories, _ = composed
        previous = histories[split.tail] - 1
        frame = split.start % len(self._transitions) if len(self._transitions) > 1 else 0
        paid = np.where(
            (previous >= 0) & (split.label >= 0), self._transitions[frame, previous, split.label], 0
        )
        return split._replace(score=split.score + paid, _transitions=None)

    def _split(
        self, context: compose_kernels.Context, max_edges: int
    ) -> tuple[Self, np.ndarray, np.ndarray] | None:
        """The composed lattice, its nodes' histories and its edges' LM scores, unless too large."""
        edges, limit = (self.tail, self.head, self.label, self.score), min(max_edges, MAX_INDEX)
        if (composed := compose_kernels.compose(*edges, self.num_nodes, context, limit)) is None:
            return None
        states, (tail, head, label), score, source, lm_scores = composed
        time = None if self.time is None else self.time[states["node"]]
        split = self._take(source, tail=tail, head=head, label=label, score=score, time=time)
        split.attributes["source"] = source
        return split, states["history"], lm_scores

    def best_path(self) -> Path:
        """The highest-scoring path. Without times, its spans count edges instead of frames."""
        plain = self.without_transitions()
        score, edges = kernels.best_edges(plain.tail, plain.head, plain.score, plain.num_nodes)
        if plain is not self:
            edges = plain.attributes["source"][edges]
        return self.path(edges, check_total(score))

    def path(self, edges: np.ndarray, score: float) -> Path:
        """The Path along these edges."""
        if self.time is None:
            start, end = np.arange(len(edges)), np.arange(1, len(edges) + 1)
        else:
            start, end = self.time[self.tail[edges]], self.time[self.head[edges]]
        return Path(score, start, end, self.label[edges], edges)

    def node_scores(self, *, backward: bool = False, log_sum: bool = False) -> np.ndarray:
        """α per node, or β if `backward`: the best score, or the log-sum, of its partial paths."""
        if self._transitions is not None:
            raise CascadeError("node scores depend on the label; call without_transitions() first")
        totals = kernels.sweep(self.tail, self.head, self.score, self.num_nodes, backward, log_sum)
        check_total(totals[0 if backward else -1])
        return totals

    def log_partition(self) -> float:
        """The log of the sum of exp(score) over all paths."""
        return float(self.without_transitions().node_scores(log_sum=True)[-1])

    def _through(self, log_sum: bool) -> tuple[np.ndarray, float]:
        """α + score + β per edge, and the total."""
        alpha = self.node_scores(log_sum=log_sum)
        beta = self.node_scores(backward=True, log_sum=log_sum)
        return alpha.take(self.tail) + self.score + beta.take(self.head), alpha[-1]

    def max_marginals(self) -> np.ndarray:
        """The score of the best path through each edge."""
        plain = self.without_transitions()
        through, _ = plain._through(log_sum=False)
        if plain is self:
            return through
        marginals = np.full(len(self), -np.inf)
        np.maximum.at(marginals, plain.attributes["source"], through)
        return marginals

    def posteriors(self) -> np.ndarray:
        """The probability that a path uses each edge."""
        plain = self.without_transitions()
        through, total = plain._through(log_sum=True)
        posteriors = np.exp(through - total)
        if plain is self:
            return posteriors
        return np.bincount(plain.attributes["source"], posteriors, len(self))

    def prune(self, strength: float | None = None, *, beam: float | None = None) -> Self:
        """Keep the edges whose max-marginal reaches a threshold, as SegmentSpace.prune does."""
        marginals, path = self.max_marginals(), self.best_path()
        mean, magnitude = (
            marginals[marginals > -np.inf].mean(),
            np.abs(self.score[path.edges]).sum(),
        )
        threshold = pruning_threshold(strength, beam, path.score, mean, magnitude)
        return self.select(marginals >= threshold)
