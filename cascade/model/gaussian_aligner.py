"""The flat start's aligner: a Gaussian HMM that is built to place boundaries, not to recognise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from cascade._kernels.trellis import Trellis
from cascade.errors import NoPathError
from cascade.graphs.states import Observations, StateGraph, padded, search_states
from cascade.graphs.transcript import Transcript, token_bounds
from cascade.networks.paper import cepstra
from cascade.networks.streams import Frames

GAUSSIANS = "gaussians"  # the stream of its states' log-likelihoods, where a model keeps it

_ONSET_WEIGHT = 1.5  # of the log of the spectrum's change, as a score for a boundary
_LEAST_CHANGE = 0.05  # as a share of the utterance's mean change
_PAUSE_SCORE = -2.0  # between words, or a stop's closure would often pass for a pause
# Frames overlap and share their derivatives, so at full weight their posteriors are far too sharp.
_BOUNDARY_SCALE = 0.1
_BEAM, _LEAST_BEAM = 150.0, 25.0  # the first is scaled as the log-likelihoods are
_BEAM_COLUMNS = 80  # with more moments than these, log-likelihoods and the beam grow in proportion


def observe(frames: Frames, derivatives: int, spectral: bool) -> Observations:
    """Give the aligner its view of the stream `acoustics`, which if `spectral` becomes cepstra."""
    values = frames.matrix("acoustics")
    parts = [cepstra(torch.from_numpy(values)).numpy() if spectral else values]
    for _ in range(derivatives):
        # The usual regression over five frames would smear each boundary.
        rows = _extended(parts[-1], 1)
        parts.append(rows[2:] - rows[:-2])
    moments = np.hstack([np.ones_like(values[:, :1]), *parts, *map(np.square, parts)])
    return Observations(padded(moments), onset_scores(values))


def _extended(rows: np.ndarray, margin: int) -> np.ndarray:
    return np.concatenate([rows[:1]] * margin + [rows] + [rows[-1:]] * margin)


def onset_scores(values: np.ndarray) -> np.ndarray:
    """Favour a boundary before each frame by how far the two frames on either side differ."""
    rows = _extended(values, 2)
    pairs = rows[1:-1] + rows[:-2]
    change = np.linalg.norm(pairs[2:] - pairs[:-2], axis=1)
    logs = np.log(change + _LEAST_CHANGE * change.mean() + 1e-10)
    scores: np.ndarray = _ONSET_WEIGHT * (logs - logs.mean())
    return scores.astype(np.float32)


class GaussianAligner(NamedTuple):
    """A trained HMM. State s of label y is scored by mixture s * labels + y."""

    weights: np.ndarray  # (mixtures, densities, columns), of `Observations.moments`
    stay: np.ndarray  # (states, labels): the score for repeating a state
    leave: np.ndarray
    scale: float  # of log-likelihoods, against all other scores
    silence: Sequence[int]
    derivatives: int
    spectral: bool

    def graph(self, transcript: Transcript) -> StateGraph:
        """Expand a transcript into states, with a price on each pause but the first and last."""
        inner_pause = np.isin(transcript.label, self.silence) & ~transcript.final
        score = transcript.score + _PAUSE_SCORE * inner_pause[transcript.target]
        return StateGraph.of(transcript._replace(score=score), self.stay, self.leave)

    def search(self, graph: StateGraph, heard: Observations, *, log_sum: bool) -> Trellis:
        """Run `search_states` with a beam that suits this model."""
        beam = max(self.scale * _BEAM * max(self.weights.shape[2] / _BEAM_COLUMNS, 1), _LEAST_BEAM)
        return search_states(graph, heard, self.weights, self.scale, beam, log_sum=log_sum)

    def align(
        self, frames: Frames, transcript: Transcript
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the start, the end and the place in `transcript` of each token that was said.

        The best path chooses the pronunciations and the pauses. Each boundary then goes to its
        mean over all the paths that spell those, which is nearer the truth than the best path's.

        Raises:
            NoPathError: If there are fewer frames than phones.
        """
        heard = observe(frames, self.derivatives, self.spectral)
        try:
            return self._align(heard, transcript)
        except NoPathError:  # There are fewer frames than states, so only the middle ones are used.
            labels = self.stay.shape[1]
            weights = self.weights[labels : 2 * labels]
            short = self._replace(weights=weights, stay=self.stay[1:2], leave=self.leave[1:2])
            return short._align(heard, transcript)

    def _align(
        self, heard: Observations, transcript: Transcript
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        graph = self.graph(transcript)
        by_frame = graph.token[self.search(graph, heard, log_sum=False).best_path()]
        token = token_bounds(by_frame, np.arange(1, len(by_frame) + 1))[2]
        chain = self.graph(Transcript.chain(transcript.label[token]))
        soft = self._replace(scale=min(self.scale, _BOUNDARY_SCALE))
        _, state, share, _ = soft.search(chain, heard, log_sum=True).posteriors()
        # The frames that tokens are expected to have beyond their first add up to the boundaries.
        spare = (np.bincount(chain.token[state], share) - 1).clip(min=1e-9).cumsum()
        spare *= (len(by_frame) - len(token)) / spare[-1]
        end = np.rint(spare).astype(np.intp) + np.arange(1, len(token) + 1)
        return np.append(0, end[:-1]), end, token
