"""Beam search (Tang §5.2.1): the approximation that a cascade is measured against."""

import math
from collections.abc import Collection, Sequence

from cascade._kernels.compose import beam_path
from cascade.errors import CascadeError
from cascade.graphs.checks import check_total
from cascade.graphs.compose import label_context
from cascade.graphs.dense import SegmentSpace
from cascade.graphs.ngram import NgramModel
from cascade.graphs.numbering import MAX_INDEX
from cascade.graphs.path import Path


def beam_search(
    space: SegmentSpace,
    width: float | None,
    *,
    lm: NgramModel | None = None,
    labels: Sequence[str | None] = (),
    lm_weight: float = 1.0,
    merge_repeats: Collection[int] = (),
) -> Path:
    """The best path that a beam of `width` hypotheses finds. A width of None or inf is exact.

    Each step extends every hypothesis by one segment, keeps the best extension into each vertex of
    the search graph unless an earlier step held a better one, and then keeps the `width` best of
    those. As in the paper, hypotheses compete whatever frame they have reached, so the search runs
    ahead where scores are positive and lags where they are negative. If the whole beam runs into
    dead ends, the search starts again twice as wide: it finds a path wherever there is one.

    With `lm`, the graph is the space's composition with it, built on the fly, and the path's score
    includes `lm_weight` times its log-probability, sentence end included. A probability of 0
    forbids at any weight. `labels` and `merge_repeats` are as in `compose`.
    """
    if width is not None and not width >= 1:
        raise CascadeError(f"the beam width is {width}; keep at least 1 hypothesis")
    if not math.isfinite(lm_weight):
        raise CascadeError(f"the LM weight is {lm_weight}; choose a finite one")
    if lm is None:
        labels, merge_repeats = [None] * space.num_labels, ()
    elif len(labels) < space.num_labels:
        raise CascadeError(
            f"the space has {space.num_labels} labels, but only {len(labels)} are named; "
            "pass the LM's word for each"
        )
    transitions = space._padded(backward=False)
    history = 0 if transitions is None else 1
    context = label_context(lm, labels, range(space.num_labels), merge_repeats, history)
    kept = int(min(width or MAX_INDEX, MAX_INDEX))
    while True:
        score, rows, pruned = beam_path(space._scores, transitions, context, lm_weight, kept)
        if score > -math.inf or not pruned:
            return Path(check_total(score), *rows)
        kept *= 2
