"""The second and third levels of alignment: the words' phones, and each boundary's posterior."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cascade._kernels.hmm_spans import HmmSpans
from cascade._kernels.stream_sums import running_sums
from cascade.graphs.lattice import Lattice
from cascade.graphs.lenient import strict_transcript
from cascade.graphs.token_lattice import EDGE, Occupancy, tiled, token_lattice
from cascade.graphs.transcript import Transcript, Word
from cascade.model.alignment_scores import AlignmentScores, label_posteriors
from cascade.model.alignment_words import Runs
from cascade.model.boundary_candidates import Posteriors
from cascade.model.level import Level
from cascade.model.transcript_search import UNTRANSCRIBED, TranscriptSearch, states_that_fit
from cascade.networks.targets import STATES

_MARGIN = 0.15  # seconds at each end of an untranscribed run, which the words beside it may take
# These scores are in the units of a frame's log-posterior.
_SET_ASIDE = -20.0  # for anything but a filler in the rest of that run
_SHORT = -6.0  # for each frame by which a segment has fewer than three
_NEIGHBOURS, _REACH = 1.5, 2  # the weight of that stream, and its frames on either side
_LATTICE_BEAM = 30.0
_LEVELS = 0.3  # the share of the model's levels in the choice of pronunciations and pauses
_IN_DOUBT = 6.0  # they are asked only if another choice comes this close, as they are slow
# Frames overlap and share their context, so at full weight their posteriors are far too sharp.
_PRUNING_SCALE, _POSTERIOR_SCALE = 0.15, 0.3


class Segments(NamedTuple):
    """The phones, pauses and fillers that tile some frames, and the posteriors of their times."""

    label: np.ndarray  # a filler's is one past the model's last
    word: np.ndarray  # as in `Runs`
    confidence: np.ndarray
    boundaries: Posteriors


def find_segments(search: TranscriptSearch, words: Sequence[Word], runs: Runs) -> Segments:
    """Align all of `words` with the frames that `runs` tile, and choose their pronunciations."""
    transcript = search.priced(strict_transcript(words, search.cascade.labels.silence))
    scores = search.scores._replace(timing=_timing_within(search, runs))
    states = states_that_fit(words, steps := len(scores.timing))
    graph = search.in_states(transcript, states)
    best = search.run(graph, scores.timing, runs.beam).best_path() // states
    soft = search.run(graph, scores.timing, runs.beam, _PRUNING_SCALE).posteriors()
    lattice = token_lattice(transcript, Occupancy(*soft[:3], states), best.astype(np.intp))
    token, chain = _chosen(search, _scored(lattice, transcript, scores))

    # Every path of the chain spells those tokens, so each boundary has a posterior.
    posterior = chain.with_scores(_POSTERIOR_SCALE * chain.score).posteriors()
    own, end = np.searchsorted(token, chain.attributes["token"]), chain.end
    sure = np.bincount(own, posterior * label_posteriors(scores, chain.start, end, chain.label))
    inner = own < len(token) - 1
    keys, index = np.unique(own[inner] * steps + end[inner], return_inverse=True)
    boundary, step = np.divmod(keys, steps)
    times = Posteriors(boundary, step / scores.steps_a_frame, np.bincount(index, posterior[inner]))
    return Segments(transcript.label[token], transcript.word[token], sure.clip(0, 1), times)


def _timing_within(search: TranscriptSearch, runs: Runs) -> np.ndarray:
    """Give the scores of the runs' frames, with only fillers deep inside an untranscribed run."""
    steps = search.scores.steps_a_frame
    timing = search.scores.timing[: steps * runs.end[-1]]
    if UNTRANSCRIBED in runs.word:
        timing, margin = timing.copy(), round(_MARGIN / search.cascade.frame_shift)
        spans = np.column_stack([np.append(0, runs.end[:-1]) + margin, runs.end - margin])
        for first, last in steps * spans[runs.word == UNTRANSCRIBED].clip(min=0):
            timing[first:last, :, :-1] = _SET_ASIDE
    return timing


def _scored(lattice: Lattice, transcript: Transcript, scores: AlignmentScores) -> Lattice:
    """Score each segment by all ways through its states, and by how its end suits the next."""
    start, end, label = (a.astype(np.int64) for a in (lattice.start, lattice.end, lattice.label))
    timing, following = scores.timing, lattice.attributes["following"]
    score = HmmSpans(_POSTERIOR_SCALE * timing, start, end, label, 1).sums()[:, 0]
    # Speech may be too fast for three states, and then it takes the middle one.
    totals, lacking = running_sums(timing[:, STATES // 2].copy()), STATES - (end - start)
    short = totals[end, label] - totals[start, label] + _SHORT * lacking
    crossing = np.append(scores.onset, 0)[end]
    if (sides := scores.neighbours) is not None:
        totals = running_sums(sides.reshape(len(sides), -1)).reshape(-1, *sides.shape[1:])
        after = transcript.label[following]
        low, high = (end - _REACH).clip(min=0), (end + _REACH).clip(max=len(sides))
        ahead = totals[end, 1, after] - totals[low, 1, after]
        crossing += _NEIGHBOURS * (ahead + totals[high, 0, label] - totals[end, 0, label])
    own = np.where(lacking > 0, short, score / _POSTERIOR_SCALE) + crossing * (following != EDGE)
    return lattice.with_scores(lattice.score + own)


def _chosen(search: TranscriptSearch, lattice: Lattice) -> tuple[np.ndarray, Lattice]:
    """Choose pronunciations and pauses. Return those tokens, and the paths that spell them."""
    marginals = lattice.max_marginals()
    behind = marginals.max() - marginals
    token = lattice.attributes["token"][lattice.best_path().edges]
    spells, kept = _spells(lattice, token), behind <= _LATTICE_BEAM
    levels = [each for each in search.cascade.levels.values() if each.gives.units == "phones"]
    is_ctc = search.scores.steps_a_frame > 1
    if levels and not is_ctc and (behind[~spells] < _IN_DOUBT).any():
        pruned = lattice.select(kept)
        token = pruned.attributes["token"][_rescored(search, levels, pruned).best_path().edges]
        spells = _spells(lattice, token)
    return token, lattice.select(spells & kept)


def _spells(lattice: Lattice, token: np.ndarray) -> np.ndarray:
    """Tell which edges are one of these tokens, and are followed by the next one."""
    tokens = lattice.attributes["token"]
    following = np.full(tokens.max() + 1, EDGE - 1)
    following[token] = np.append(token[1:], EDGE)
    return np.equal(following[tokens], lattice.attributes["following"])


def _rescored(search: TranscriptSearch, levels: Sequence[Level], lattice: Lattice) -> Lattice:
    """Mix in the last level's scores, once they are brought to the scale of the lattice's."""
    # No level knows the filler, so they take it for a pause.
    known = np.array([*range(search.filler), *search.cascade.labels.silence, 0], np.int32)
    tiles = tiled(lattice._replace(label=known[lattice.label]), levels[0].context.max_length)
    for level in levels:
        composed = level.without_ngram().rescored(search.frames, tiles)
        score = np.full(len(tiles), -np.inf)
        source = composed.attributes.get("source", np.arange(len(tiles)))
        np.maximum.at(score, source, composed.score)
        tiles = tiles.with_scores(score)
    theirs = np.bincount(tiles.attributes["whole"], tiles.score, len(lattice))
    scale = _spread(lattice) / max(_spread(lattice.with_scores(theirs)), 1e-6)
    return lattice.with_scores((1 - _LEVELS) * lattice.score + _LEVELS * scale * theirs)


def _spread(lattice: Lattice) -> float:
    """Measure how far the typical edge's best path lies below the best of all."""
    marginals = lattice.max_marginals()
    return float(marginals.max() - np.median(marginals))
