"""The overlap cost. kernels/overlap.h defines it."""

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from cascade._kernels.lattice import overlap_costs
from cascade.errors import CascadeError


class OverlapCost:
    """Costs of edges against `reference`: rows of (start, end, label) that tile the utterance."""

    def __init__(self, reference: ArrayLike, silence: Collection[int] = ()) -> None:
        start, end, label = np.asarray(reference, np.int32).reshape(-1, 3).T
        tiled = len(start) and start[0] == 0 and np.array_equal(start[1:], end[:-1])
        if not tiled or (end <= start).any() or label.min() < 0:
            raise CascadeError(
                "the reference must cover the frames from 0 on with labelled segments, "
                "without gaps or overlaps"
            )
        self.bounds = np.append(start, end[-1])
        self.label = label.copy()
        self.silent = (label[:, None] == np.array(list(silence))).any(1).view(np.uint8)
        self.segment_at = np.repeat(np.arange(len(label), dtype=np.int32), end - start)

    @property
    def num_frames(self) -> int:
        return len(self.segment_at)

    def __call__(self, start: ArrayLike, end: ArrayLike, label: ArrayLike) -> np.ndarray:
        """The cost of each edge."""
        starts, ends, labels = (np.ascontiguousarray(a, np.int32) for a in (start, end, label))
        if not starts.shape == ends.shape == labels.shape:
            raise CascadeError("start, end and label must be arrays of one length")
        if starts.min(initial=0) < 0 or ends.max(initial=0) > self.num_frames:
            raise CascadeError(f"edges lie outside the reference's {self.num_frames} frames")
        return overlap_costs(self, starts, ends, labels)
