"""Prunes the alignments of a transcript to a lattice, whose edges are its tokens with times."""

from typing import NamedTuple

import numpy as np

from cascade.graphs.lattice import Lattice
from cascade.graphs.transcript import Transcript

EDGE = -1  # stands for the token before the first, and for the one after the last

_LEAST_SHARE = 1e-3  # of a state at a frame, for a token to start or end there
_MOST_TIMES = 14  # for one link


class Occupancy(NamedTuple):
    """The posteriors of a search over states, where state s of token k is k * states + s."""

    frame: np.ndarray
    state: np.ndarray
    share: np.ndarray
    states: int  # in each token


def token_lattice(transcript: Transcript, soft: Occupancy, best: np.ndarray) -> Lattice:
    """Keep the segments that start and end where a token is likely to.

    Args:
        transcript: The graph that was searched.
        soft: What the sum over its paths gave.
        best: The token at each frame of the best path, which always stays.

    Returns:
        A lattice with the transcript's scores. An edge's attribute `token` is its place in the
        transcript, and `following` that of the next edge, or EDGE.
    """
    link, time = _likely_crossings(transcript, soft, best)
    first, last = np.flatnonzero(transcript.initial), np.flatnonzero(transcript.final)
    # A node is a link at a frame. All that start the utterance are one, as are all that end it.
    nodes, frames = 1 + np.arange(len(link)), len(best)
    entered = np.append(first, transcript.target[link])
    tails = np.append(np.zeros_like(first), nodes)
    left = np.append(transcript.source[link], last)
    heads = np.append(nodes, np.full(len(last), len(link) + 1))
    following = np.append(transcript.target[link], np.full(len(last), EDGE))
    score = np.append(transcript.score[link], transcript.final_score[last])
    times = np.concatenate([[0], time, [frames]])
    way_in, way_out = equal_pairs(entered, left)
    forward = times[tails[way_in]] < times[heads[way_out]]
    way_in, way_out = way_in[forward], way_out[forward]
    token = left[way_out]
    return Lattice(
        *(tails[way_in], heads[way_out], transcript.label[token], score[way_out]),
        time=times,
        attributes={"token": token, "following": following[way_out]},
    )


def _likely_crossings(
    transcript: Transcript, soft: Occupancy, best: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return links, and with each a frame at which its target may start, in order of time."""
    token, state = np.divmod(soft.state.astype(np.intp), soft.states)
    likely, stride = soft.share > _LEAST_SHARE, len(best) + 1
    ending = np.flatnonzero(likely & (state == soft.states - 1))
    starting = np.flatnonzero(likely & (state == 0))
    onward = np.flatnonzero(transcript.source != transcript.target)
    link, ended = equal_pairs(transcript.source[onward], token[ending])
    link, ended = onward[link], ending[ended]
    wanted = transcript.target[link].astype(np.intp) * stride + soft.frame[ended] + 1
    met, started = equal_pairs(wanted, token[starting] * stride + soft.frame[starting])
    link, time = link[met], soft.frame[starting[started]]
    order = np.lexsort([-soft.share[ended[met]] * soft.share[starting[started]], link])
    kept = order[np.arange(len(link)) - np.searchsorted(link[order], link[order]) < _MOST_TIMES]

    changes, tokens = np.flatnonzero(np.diff(best)) + 1, len(transcript.label)
    links = transcript.source.astype(np.intp) * tokens + transcript.target
    change, taken = equal_pairs(best[changes - 1] * tokens + best[changes], links)
    time, link = np.append(time[kept], changes[change]), np.append(link[kept], taken)
    keys = np.sort(time * len(links) + link)
    time, link = np.divmod(keys[np.diff(keys, prepend=-1) > 0], max(len(links), 1))
    return link, time


def equal_pairs(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List every i and j for which left[i] == right[j]."""
    order = np.argsort(right, kind="stable")
    low, high = (np.searchsorted(right[order], left, side) for side in ("left", "right"))
    counts = high - low
    index = np.repeat(np.arange(len(left)), counts)
    return index, order[np.arange(len(index)) + (low - counts.cumsum() + counts)[index]]


def tiled(lattice: Lattice, max_length: int) -> Lattice:
    """Cut each longer edge into equal tiles. Scores are 0, and `whole` is each tile's edge."""
    start, length = lattice.start, lattice.end - lattice.start
    counts = -(-length // max_length)
    whole = np.repeat(np.arange(len(lattice)), counts)
    place = np.arange(len(whole)) - (counts.cumsum() - counts)[whole]
    own = lattice.num_nodes + np.arange(len(whole))  # the node before each tile but the first
    tail = np.where(place == 0, lattice.tail[whole], own)
    head = np.where(place == counts[whole] - 1, lattice.head[whole], own + 1)
    time = np.append(lattice._times(), start[whole] + length[whole] * place // counts[whole])
    return Lattice(
        *(tail, head, lattice.label[whole], np.zeros(len(whole))),
        time=time,
        final=lattice.num_nodes - 1,
        attributes={"whole": whole},
    )
