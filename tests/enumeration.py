"""Slow and obvious definitions that the kernels are tested against."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from cascade import Lattice


def dense_paths(scores, transitions=None):
    """Every (score, segments) with a finite score."""
    frames, max_length, labels = scores.shape

    def extend(segments, total):
        start = segments[-1][1] if segments else 0
        if start == frames:
            yield total, segments
        for length in range(1, min(max_length, frames - start) + 1):
            for label in range(labels):
                score = float(scores[start, length - 1, label])
                if segments and transitions is not None:
                    table = transitions if transitions.ndim == 2 else transitions[start]
                    score += table[segments[-1][2], label]
                if score > -np.inf:
                    yield from extend((*segments, (start, start + length, label)), total + score)

    return list(extend((), 0.0))


def lattice_paths(lattice):
    """Every path, as a tuple of edges."""
    leaving = defaultdict(list)
    for edge, tail in enumerate(lattice.tail):
        leaving[tail].append(edge)

    def extend(node, edges):
        if node == lattice.num_nodes - 1:
            yield edges
        for edge in leaving[node]:
            yield from extend(lattice.head[edge], (*edges, edge))

    return list(extend(0, ()))


def summarise(paths):
    """The log-partition, and each part's max-marginal and posterior, of (score, parts) pairs."""
    log_partition = np.logaddexp.reduce([score for score, _ in paths])
    best, posterior = {}, defaultdict(float)
    for score, parts in paths:
        for part in parts:
            best[part] = max(best.get(part, -np.inf), score)
            posterior[part] += np.exp(score - log_partition)
    return log_partition, best, posterior


def overlap_cost(segment, reference, silence=()):
    start, end, label = segment
    options = []
    for low, high, truth in reference:
        shared, united = min(end, high) - max(start, low), max(end, high) - min(start, low)
        agreed = end - start - shared if truth in silence else united - shared
        options.append((-shared, agreed if label == truth else united))
    return min(options)[1]


def random_reference(rng, frames, labels):
    bounds = [0, *np.flatnonzero(rng.random(frames - 1) < 0.45) + 1, frames]
    return [(int(a), int(b), int(rng.integers(labels))) for a, b in pairwise(bounds)]


def random_lattice(rng, nodes=7, labels=3, epsilon=False):
    """A small lattice with times, whose nodes and edges are handed over shuffled."""
    extra = np.sort(rng.integers(nodes, size=(2 * nodes, 2)), axis=1)
    chain = np.column_stack([np.arange(nodes - 1), np.arange(1, nodes)])
    pairs = rng.permutation(np.concatenate([chain, extra[extra[:, 0] < extra[:, 1]]]))
    name = rng.permutation(nodes)
    time = np.empty(nodes, int)
    time[name] = np.cumsum([0, *rng.integers(0 if epsilon else 1, 4, nodes - 1)])
    label = rng.integers(-1 if epsilon else 0, labels, len(pairs))
    score = rng.normal(size=len(pairs))
    return Lattice(*name[pairs].T, label, score, time=time, initial=name[0], final=name[-1])
