"""Turns a lattice of phones into one of words, through a prefix tree of their pronunciations."""

from collections.abc import Collection, Sequence

import numpy as np
from pydantic import Field

from cascade._kernels.compose import WordSearch
from cascade.graphs.compose import label_context
from cascade.graphs.lattice import Lattice
from cascade.graphs.ngram import NgramModel
from cascade.graphs.pronunciation import score_pronunciations
from cascade.graphs.transcript import Word
from cascade.settings import Settings

PAUSE = 0  # the label of a word lattice's edges outside any word
_TIE = 1e-3  # so that rounding does not choose among homophones, the later ones lose this much


class SearchSettings(Settings):
    lm_weight: float = Field(
        8.0, gt=0, description="the weight of the n-gram model during the search"
    )
    insertion: float = Field(0.0, description="a reward for each word during the search")
    beam: float = Field(200.0, gt=0, description="how far below the best a hypothesis may fall")
    lattice_beam: float = Field(
        80.0, gt=0, description="how far below the best path the lattice reaches"
    )
    word_beam: float = Field(
        80.0, gt=0, description="how far a word may fall below the best that ends at the same frame"
    )
    max_active: int = Field(
        2000, ge=1, description="the most hypotheses that stay at one frame, or at one lattice node"
    )


class WordFinder:
    """`spellings[w]` are the pronunciations of word w, and `names[w]` is what `lm` calls it.

    Word PAUSE has none. It stands for each edge of silence, and for a phone that no word accounts
    for, which costs the whole beam: so there is always a path. A pronunciation's log-probability
    counts with the weight of `lm`.
    """

    def __init__(
        self,
        spellings: Sequence[Word],
        names: Sequence[str],
        lm: NgramModel,
        phones: int,
        silence: Collection[int],
        settings: SearchSettings,
    ) -> None:
        self._settings = settings
        self._silent = np.isin(np.arange(phones), list(silence)).view(np.uint8)
        spoken = [word for word, ways in enumerate(spellings) if ways]
        self._context = label_context(lm, names, spoken, (), history=0)
        parent, phone, branch, word, score = _prefix_tree(spellings)
        branches = np.arange(len(parent) + 1)
        first_child = (1 + np.searchsorted(parent[1:], branches)).astype(np.int32)
        first_word = np.searchsorted(branch, branches).astype(np.int32)
        score *= settings.lm_weight
        self._tree = first_child, phone, first_word, word, score
        gain = np.zeros(len(names))
        gain[spoken] = settings.lm_weight * lm.unigrams([names[w] for w in spoken])
        self._look_ahead = _best_below(parent, branch, gain[word] + score + settings.insertion)

    def words(self, phones: Lattice) -> Lattice:
        """The words on good paths, each scored by its phones and its pronunciation alone."""
        beta = phones.node_scores(backward=True)
        endings, arcs = WordSearch(
            phones, beta, self._tree, self._look_ahead, self._silent, self._context, self._settings
        ).run()
        arcs = arcs[np.argsort(arcs["source"], kind="stable")]
        tail, head, word, score = (arcs[f].copy() for f in ("source", "target", "word", "score"))
        ends = {"start": endings["node"][tail], "end": endings["node"][head]}
        searched = Lattice._trusted(
            tail, head, word, score, None, ends | {"acoustic": arcs["acoustic"]}, None
        )
        kept = searched._trimmed(0, len(endings) - 1).prune(beam=self._settings.lattice_beam)
        return _without_histories(kept, phones)


def _without_histories(kept: Lattice, phones: Lattice) -> Lattice:
    """Merge the edges that differ only in the words before them, or in their pronunciation."""
    start, end, acoustic = (kept.attributes[name] for name in ("start", "end", "acoustic"))
    order = np.lexsort((-acoustic, kept.label, end, start))
    rows = np.stack([start, end, kept.label])[:, order]
    distinct = np.append(True, np.diff(rows).any(0))
    tail, head, word = rows[:, distinct]
    score = acoustic[order[distinct]]
    score -= homophone_penalties(tail, head, score)
    return Lattice(tail, head, word, score, time=phones.time)


def homophone_penalties(tail: np.ndarray, head: np.ndarray, score: np.ndarray) -> np.ndarray:
    """Charge each edge a little for every earlier one that has the same span and score."""
    order, place = np.lexsort((score, head, tail)), np.arange(len(score))
    differs = np.append(True, np.diff(np.stack([tail, head, score])[:, order]).any(0))
    counts = np.empty(len(score))
    counts[order] = place - np.maximum.accumulate(place * differs)
    return _TIE * counts


def _prefix_tree(spellings: Sequence[Word]) -> tuple[np.ndarray, ...]:
    """Each branch's parent and phone, breadth first; then sorted triples of a branch, a word that
    ends there, and the score of that pronunciation.
    """
    ways = [
        (tuple(way), word, score)
        for word, each in enumerate(spellings)
        for way, score in zip(each, score_pronunciations(each), strict=True)
    ]
    prefixes = {way[:length] for way, *_ in ways for length in range(1, len(way) + 1)}
    ordered = [(), *sorted(prefixes, key=lambda prefix: (len(prefix), prefix))]
    number = {prefix: branch for branch, prefix in enumerate(ordered)}
    links = [(0, 0), *((number[prefix[:-1]], prefix[-1]) for prefix in ordered[1:])]
    # Of a repeated pronunciation, the best score is sorted last and stays.
    triples = sorted((number[way], word, score) for way, word, score in ways)
    endings = {(branch, word): score for branch, word, score in triples}
    return (
        *np.array(links, np.int32).T.copy(),
        *np.array(list(endings), np.int32).reshape(-1, 2).T.copy(),
        np.array(list(endings.values()), np.float64),
    )


def _best_below(parent: np.ndarray, branch: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """For each branch but the root, the best gain of a word that it leads to."""
    best = np.full(len(parent), -np.inf)
    while len(branch):
        np.maximum.at(best, branch, gain)
        branch, gain = parent[branch][branch > 0], gain[branch > 0]
    best[0] = 0
    return best
