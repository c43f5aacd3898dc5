"""Small lattices with names, and what they mean, for the tests of formats and searches."""

from itertools import groupby

import numpy as np

from cascade.formats.lattices import LatticeRecord
from tests.enumeration import lattice_paths, random_lattice

WORDS = ("'cause", "é\\x", "a=b")


def random_record(seed, key="utt", labels=WORDS):
    rng = np.random.default_rng(seed)
    lattice = random_lattice(rng, 6, len(labels), epsilon=True)
    acoustic, lm = rng.integers(-400, 100, (2, len(lattice))) / 8  # exact in every format
    return LatticeRecord(key, lattice.with_scores(acoustic + lm, acoustic=acoustic, lm=lm), labels)


def meaning(record, *, times=True, parts=True):
    """Every path as its words, its score, and if asked their frames and its LM score."""
    lattice, paths = record.lattice, []
    for edges in map(list, lattice_paths(lattice)):
        segments = lattice.path(np.array(edges), 0).segments
        paths.append(
            (
                [record.labels[segment.label] for segment in segments],
                round(lattice.score[edges].sum(), 4),
                [segment[:2] for segment in segments] if times else None,
                round(lattice.attributes["lm"][edges].sum(), 4) if parts else None,
            )
        )
    return sorted(paths)


def transcript(lattice, edges, tokens, silence=()):
    labels = [label for label in lattice.label[list(edges)] if label >= 0]
    merged = [y for y, run in groupby(labels) for _ in ([y] if y in silence else run)]
    return tuple(tokens[label] for label in merged if tokens[label] is not None)
