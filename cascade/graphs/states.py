"""A transcript as a graph of HMM states, and the beam search that scores it by mixtures."""

from typing import NamedTuple, Self

import numpy as np

from cascade._kernels.trellis import COLUMN_BLOCK, Trellis
from cascade.errors import CascadeError, NoPathError
from cascade.graphs.transcript import MAX_CELLS, Transcript

_WIDENINGS = (1, 3, 9, np.inf)  # of the beam, in the order that they are tried


class StateGraph(NamedTuple):
    """States that take one frame at a time. The links are sorted by their source."""

    token: np.ndarray  # by state: its place in the transcript
    mixture: np.ndarray  # by state: the one that scores its frames
    initial: np.ndarray  # by state: the score for starting there, or -inf
    final: np.ndarray
    first_link: np.ndarray  # by state, and then the number of links
    target: np.ndarray  # by link
    score: np.ndarray
    crossing: np.ndarray  # whether the link goes from one token to another

    @classmethod
    def of(cls, transcript: Transcript, stay: np.ndarray, leave: np.ndarray) -> Self:
        """Make each token a chain of states that may repeat.

        Args:
            transcript: Its links' scores are kept.
            stay: (states, labels), the score for repeating each state of each label. State s of
                label y is scored by mixture s * labels + y.
            leave: Likewise, for going on from it.
        """
        graph = transcript.in_states(*stay.shape)
        token = np.arange(len(graph.label)) // len(stay)
        order = np.argsort(graph.source, kind="stable")
        source, target = graph.source[order], graph.target[order].astype(np.int32)
        stay, leave = stay.ravel()[graph.label], leave.ravel()[graph.label]
        return cls(
            token,
            graph.label.astype(np.int32),
            np.where(graph.initial, 0, -np.inf),
            np.where(graph.final, graph.final_score, -np.inf),
            np.searchsorted(source, np.arange(len(token) + 1)).astype(np.int32),
            target,
            graph.score[order] + np.where(source == target, stay[source], leave[source]),
            token[source] != token[target],
        )


class Observations(NamedTuple):
    """What a search knows of an utterance's frames."""

    moments: np.ndarray  # (frames, columns): each frame's 1, x and x², `padded`
    onset: np.ndarray  # (frames,) float32: the score for a token that starts at each


def padded(values: np.ndarray) -> np.ndarray:
    """Return float32 values, with the zeros after the last axis that the search needs."""
    columns = values.shape[-1]
    wider = np.zeros((*values.shape[:-1], columns + -columns % COLUMN_BLOCK), np.float32)
    wider[..., :columns] = values
    return wider


def search_states(
    graph: StateGraph,
    heard: Observations,
    weights: np.ndarray | None,
    scale: float,
    beam: float,
    *,
    log_sum: bool,
) -> Trellis:
    """Search within a beam. If that loses the end, widen it, and at last do without one.

    Args:
        graph: The transcript's.
        heard: The utterance.
        weights: (mixtures, densities, columns), `padded`. Their product with a frame's moments is
            each density's log-likelihood. With None, the moments are the mixtures' own.
        scale: Of the mixtures' log-likelihoods.
        beam: How far a state's score may fall below the best at its frame.
        log_sum: Whether to sum over paths, for posteriors, or to find the best one.

    Raises:
        NoPathError: If every path has more states than there are frames.
        CascadeError: If the search does not fit in memory.
    """
    frames = len(heard.onset)
    for widening in _WIDENINGS:
        try:
            trellis = Trellis(*heard, weights, graph, scale, widening * beam, log_sum, MAX_CELLS)
        except MemoryError:
            raise CascadeError(
                f"{frames:,} frames by {len(graph.token):,} states are too many to search; check "
                "the transcript, or cut the recording into shorter utterances"
            ) from None
        if trellis.total > -np.inf:
            return trellis
        del trellis
    raise NoPathError(
        f"the transcript does not fit {frames} frames; check that it is this utterance's"
    )
