"""Searches every segmentation with a lexicon and an n-gram model, for a lattice of words."""

import logging

import numpy as np

from cascade._kernels.compose import BackwardScores, SegmentalSearch, WordLattice
from cascade.graphs.checks import check_total
from cascade.graphs.dense import SegmentSpace
from cascade.graphs.lattice import Lattice
from cascade.graphs.lexicon_tree import LexiconTree
from cascade.graphs.word_phones import PHONE_BEFORE, PHONE_LABELS, PHONE_LENGTHS
from cascade.graphs.words import PAUSE, SearchSettings, homophone_penalties

PRONUNCIATION = "pronunciation"  # the attribute that holds each edge's log p(phones | word)
_WIDENINGS = (1, 2, 4)  # of the beams, tried in turn until a path reaches the end

log = logging.getLogger(__name__)


def search_words(space: SegmentSpace, tree: LexiconTree, settings: SearchSettings) -> Lattice:
    """Find the words on the paths that lie within `lattice_beam` of the best.

    The result has the attributes of `word_phones`, and its nodes are split by their last phone.
    An edge's score is that of its segments, of the transitions into them, and of its pronunciation
    times `lm_weight`. It has no n-gram score. If no string of words fits the space, the result is
    one pause.
    """
    frames, backward = space.num_frames, _backward_scores(space)
    best = check_total(backward.best)
    for factor in _WIDENINGS:
        wider = {
            key: factor * getattr(settings, key) for key in ("beam", "word_beam", "max_active")
        }
        search = SegmentalSearch(tree.graph(), backward, settings.model_copy(update=wider))
        if search.run():
            boundaries, arcs, lengths = WordLattice(search, tree.phones).run(settings.lattice_beam)
            if len(arcs):
                return _merged(boundaries, arcs, lengths, tree, settings.lm_weight)
    log.warning("no words of the lexicon fit an utterance of %d frames, so it is empty", frames)
    return _one_pause(frames, best, int(tree.phones[-1, 0]))


def _backward_scores(space: SegmentSpace) -> BackwardScores:
    transitions = space._transitions
    if transitions is None:
        transitions = np.zeros((1, space.num_labels, space.num_labels))
    arrays = space._as_tensor(), transitions
    return BackwardScores(*(np.ascontiguousarray(each, np.float32) for each in arrays))


def _merged(
    boundaries: np.ndarray, arcs: np.ndarray, lengths: np.ndarray, tree: LexiconTree, weight: float
) -> Lattice:
    """Merge the nodes that differ only in their n-gram state, and then the edges that repeat."""
    source, target, entry = boundaries[arcs["source"]], boundaries[arcs["target"]], arcs["entry"]
    frames, base = int(target["frame"].max()), int(boundaries["phone"].max()) + 2
    last_phone = np.where(target["frame"] < frames, target["phone"], -1)
    times = np.array([source["frame"], target["frame"]], np.int64)
    keys = times * base + np.array([source["phone"], last_phone]) + 1
    nodes, ends = np.unique(keys, return_inverse=True)
    tail, head = ends.reshape(2, -1)
    _, kept = np.unique((tail * len(nodes) + head) * len(tree.label) + entry, return_index=True)
    kept = kept[np.lexsort((tree.label[entry[kept]], head[kept], tail[kept]))]
    tail, head, entry = tail[kept], head[kept], entry[kept]
    score = arcs["acoustic"][kept] + weight * tree.log_prob[entry]
    longest = (tree.phones[entry] >= 0).sum(1).max()
    attributes = {
        PHONE_LABELS: tree.phones[entry, :longest],
        PHONE_LENGTHS: lengths[kept, :longest],
        PHONE_BEFORE: source["phone"][kept].astype(np.int16),
        PRONUNCIATION: tree.log_prob[entry].astype(np.float32),
    }
    score -= homophone_penalties(tail, head, score)
    return Lattice(tail, head, tree.label[entry], score, time=nodes // base, attributes=attributes)


def _one_pause(frames: int, score: float, phone: int) -> Lattice:
    rows = {PHONE_LABELS: [[phone]], PHONE_LENGTHS: [[frames]], PHONE_BEFORE: [-1]}
    attributes = {name: np.array(values, np.int32) for name, values in rows.items()}
    attributes[PRONUNCIATION] = np.zeros(1, np.float32)
    return Lattice([0], [1], [PAUSE], [score], time=[0, frames], attributes=attributes)
