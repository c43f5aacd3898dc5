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
    """An acyclic graph of E labelled, scored edges, held as flat arrays.

    Edges and nodes may be given in any order, and those on no complete path are dropped. Nodes are
    then renumbered so that 0 is initial, the last is final and every edge leads to a higher number
    (in time order, where there are times), and edges are sorted by tail. The arguments from `tail`
    to `time`, and `attributes`, become attributes in that new order. Treat them as read-only.

    Args:
        tail: The node that each edge leaves, shape (E,).
        head: The node that each edge enters, shape (E,).
        label: Each edge's label number, or -1 for ε, shape (E,).
        score: Each edge's natural-log score, shape (E,). Higher is better, and -inf forbids.
        time: Each node's frame, indexed by node number, or None for a lattice without times.
        initial: The node where paths begin; by default the lowest.
        final: The node where paths end; by default the highest.
        attributes: Further arrays by name, each of shape (E, ...). They follow their edges
            through every operation.
        transitions: Scores between labels, as in SegmentSpace, which add to `score`.

    Raises:
        NoPathError: If there are no edges, or none lead from `initial` to `final`.
        CascadeError: If the graph has a cycle, or the arrays do not fit each other.

    Example:
        >>> import cascade
        >>> lattice = cascade.Lattice([0, 0, 1], [1, 1, 2], [0, 1, 2], [-1.0, -2.0, 0.0])
        >>> lattice.best_path().labels
        [0, 2]
        >>> lattice.posteriors().round(2).tolist()
        [0.73, 0.27, 1.0]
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
        """Make a lattice from E segments, with one node at each frame where any starts or ends.

        Args:
            start: Each segment's first frame, shape (E,).
            end: The frame after each segment's last, shape (E,).
            label, score, transitions: As for the constructor.

        Returns:
            A lattice whose paths run from the earliest start to the latest end.
        """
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
        """The number of nodes. `len(lattice)` is the number of edges."""
        return int(self.head[-1]) + 1

    @property
    def num_frames(self) -> int:
        """The frame of the final node. Like `start` and `end`, it needs a lattice with times."""
        return int(self._times()[-1])

    @property
    def start(self) -> np.ndarray:
        """Each edge's first frame, shape (E,)."""
        return self._times().take(self.tail)

    @property
    def end(self) -> np.ndarray:
        """The frame after each edge's last, shape (E,)."""
        return self._times().take(self.head)

    @property
    def transitions(self) -> np.ndarray | None:
        """The scores between labels, shape (Y, Y) or (T, Y, Y), or None if there are none."""
        if self._transitions is not None and len(self._transitions) == 1:
            return self._transitions[0]
        return self._transitions

    def _times(self) -> np.ndarray:
        if self.time is None:
            raise CascadeError("this lattice has no times; use one whose format stores them")
        return self.time

    def with_scores(self, score: ArrayLike, **attributes: ArrayLike) -> Self:
        """Return the same graph with new scores. This lattice is unchanged.

        Args:
            score: Each edge's new score, shape (E,).
            **attributes: Arrays of shape (E, ...) to add, or to replace those of the same name.
        """
        scores = real_array(score, "scores", np.float64)
        extras = {name: np.asarray(values) for name, values in attributes.items()}
        if {scores.shape, *(a.shape[:1] for a in extras.values())} != {self.tail.shape}:
            raise CascadeError(
                f"scores and attributes need one entry for each of {len(self)} edges"
            )
        check_scores(scores, "score")
        return self._replace(score=scores, attributes=self.attributes | extras)

    def with_cost(self, cost: OverlapCost, scale: float = 1.0) -> Self:
        """Return the same graph with a cost added to each edge's score. It must have times.

        Args:
            cost: The cost against a reference that covers the lattice's frames.
            scale: What the cost is multiplied by. Above 0 it favours wrong edges.
        """
        return self.with_scores(self.score + scale * cost(self.start, self.end, self.label))

    def select(self, keep: ArrayLike) -> Self:
        """Return the lattice of the chosen edges, less those that then lie on no complete path.

        Args:
            keep: True for each edge to keep, shape (E,).

        Raises:
            NoPathError: If no complete path is left.
        """
        mask = np.asarray(keep)
        if mask.dtype != bool or mask.shape != self.tail.shape:
            raise CascadeError(f"pass one boolean for each of the {len(self)} edges")
        return self._trimmed(0, self.num_nodes - 1, among=mask.nonzero()[0])

    def without_transitions(self) -> Self:
        """Move the transitions into the edges' scores, by splitting nodes on the label before.

        Returns:
            A lattice with the same paths and path scores, whose attribute `source` gives the edge
            that each came from. If there are no transitions, this lattice itself.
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
        # Each node's row of the transitions, so that an edge needs only one look-up.
        frame = split._times() % len(self._transitions) if len(self._transitions) > 1 else 0
        rows = ((np.int64(labels) * frame + histories - 1) * labels).take(split.tail)
        paid = self._transitions.take(rows + split.label, mode="clip")
        paid[(histories == 0).take(split.tail) | (split.label < 0)] = 0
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
        """Find the highest-scoring path, transitions included.

        Returns:
            A path whose `edges` index this lattice. Without times, its spans count edges.

        Raises:
            NoPathError: If every path has a score of -inf. The other searches raise it too.
        """
        plain = self.without_transitions()
        score, edges = kernels.best_edges(plain.tail, plain.head, plain.score, plain.num_nodes)
        if plain is not self:
            edges = plain.attributes["source"][edges]
        return self.path(edges, check_total(score))

    def path(self, edges: np.ndarray, score: float) -> Path:
        """Make a Path from edges of this lattice. Neither argument is checked.

        Args:
            edges: The indices of consecutive edges, shape (N,).
            score: The score that the path will report.
        """
        if self.time is None:
            start, end = np.arange(len(edges)), np.arange(1, len(edges) + 1)
        else:
            start, end = self.time[self.tail[edges]], self.time[self.head[edges]]
        return Path(score, start, end, self.label[edges], edges)

    def node_scores(self, *, backward: bool = False, log_sum: bool = False) -> np.ndarray:
        """Compute each node's forward score α, or its backward score β.

        The lattice must have no transitions: call `without_transitions` first.

        Args:
            backward: Score the paths from each node to the final one, instead of those from the
                initial node to it.
            log_sum: Take the log of the sum over those paths, instead of the best.

        Returns:
            Natural-log scores, shape (num_nodes,).
        """
        if self._transitions is not None:
            raise CascadeError("node scores depend on the label; call without_transitions() first")
        totals = kernels.sweep(self.tail, self.head, self.score, self.num_nodes, backward, log_sum)
        check_total(totals[0 if backward else -1])
        return totals

    def log_partition(self) -> float:
        """Compute the natural log of the sum of exp(score) over all paths."""
        return float(self.without_transitions().node_scores(log_sum=True)[-1])

    def _through(self, log_sum: bool) -> tuple[np.ndarray, float]:
        """α + score + β per edge, and the total."""
        alpha = self.node_scores(log_sum=log_sum)
        beta = self.node_scores(backward=True, log_sum=log_sum)
        return alpha.take(self.tail) + self.score + beta.take(self.head), alpha[-1]

    def max_marginals(self) -> np.ndarray:
        """Compute the score of the best path through each edge, shape (E,)."""
        plain = self.without_transitions()
        through, _ = plain._through(log_sum=False)
        if plain is self:
            return through
        marginals = np.full(len(self), -np.inf)
        np.maximum.at(marginals, plain.attributes["source"], through)
        return marginals

    def posteriors(self) -> np.ndarray:
        """Compute the probability that a path uses each edge, shape (E,)."""
        plain = self.without_transitions()
        through, total = plain._through(log_sum=True)
        posteriors = np.exp(through - total)
        if plain is self:
            return posteriors
        return np.bincount(plain.attributes["source"], posteriors, len(self))

    def prune(self, strength: float | None = None, *, beam: float | None = None) -> Self:
        """Keep the edges whose max-marginal reaches a threshold. The best path always stays.

        Args:
            strength: λ of Tang's eq. 14, from 0 to 1. The threshold runs from the mean of the
                finite max-marginals at 0 to the best path's score at 1.
            beam: How far the threshold lies below the best path's score. Give exactly one of
                `strength` and `beam`.

        Returns:
            A new lattice, whose edges keep their scores and attributes.
        """
        marginals, path = self.max_marginals(), self.best_path()
        mean = marginals[marginals > -np.inf].mean()
        magnitude = np.abs(self.score[path.edges]).sum()
        threshold = pruning_threshold(strength, beam, path.score, mean, magnitude)
        return self.select(marginals >= threshold)
