"""Cuts a long recording at its pauses, and joins what is decoded from the pieces."""

from collections.abc import Sequence

import numpy as np

from cascade.graphs.lattice import Lattice
from cascade.graphs.path import Path
from cascade.graphs.word_phones import PHONE_LABELS, stacked
from cascade.model.cascade import Cascade
from cascade.networks.ctc import BLANK
from cascade.networks.streams import Frames

LONGEST = 6000  # frames that are decoded as one
_PAUSE = 21  # frames over which a place to cut is judged


def piece_bounds(cascade: Cascade, inputs: Frames) -> list[int]:
    """List the frames at which pieces meet, from 0 to the end.

    Each cut is at the clearest pause in the last sixth of the longest piece.
    """
    bounds, silence = [0], list(cascade.labels.silence)
    silence += [BLANK] * ("frame" in cascade.ctc_streams)
    while inputs.num_frames - bounds[-1] > LONGEST:
        low, high = bounds[-1] + LONGEST - LONGEST // 6, bounds[-1] + LONGEST
        window = cascade.frames(inputs.piece(low, high))
        posteriors = np.exp(window.matrix("frame").astype(np.float32))
        if silence:
            merit = np.convolve(posteriors[:, silence].sum(1), np.hanning(_PAUSE), "same")
        else:
            merit = -posteriors.max(1)  # a network is least sure at a boundary
        bounds.append(low + int(merit.argmax()))
    return [*bounds, inputs.num_frames]


def joined_path(paths: Sequence[Path], bounds: Sequence[int]) -> Path:
    rows = [
        (path.start + first, path.end + first, path.label)
        for path, first in zip(paths, bounds, strict=False)
    ]
    return Path(sum(path.score for path in paths), *np.concatenate(rows, 1))


def joined_lattice(lattices: Sequence[Lattice], bounds: Sequence[int]) -> Lattice:
    """One's final node is the next one's first. An attribute that a piece lacks is 0 there."""
    first_node = np.cumsum([0, *(each.num_nodes - 1 for each in lattices)], dtype=np.int32)
    placed = list(zip(lattices, first_node, bounds, strict=False))
    names = dict.fromkeys(name for each in lattices for name in each.attributes)
    times = [each._times()[:-1] + frame for each, _, frame in placed]
    return Lattice._trusted(
        np.concatenate([each.tail + node for each, node, _ in placed]),
        np.concatenate([each.head + node for each, node, _ in placed]),
        np.concatenate([each.label for each in lattices]),
        np.concatenate([each.score for each in lattices]),
        np.concatenate([*times, bounds[-1:]]).astype(np.int32),
        {
            name: stacked(
                [each.attributes.get(name, np.zeros(len(each), "f")) for each in lattices],
                -1 if name == PHONE_LABELS else 0,
            )
            for name in names
        },
        None,
    )
