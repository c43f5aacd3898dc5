"""The search over a transcript's states, which the first levels of alignment share."""

from collections.abc import Sequence

import numpy as np

from cascade._kernels.trellis import Trellis
from cascade.graphs.states import Observations, StateGraph, search_states
from cascade.graphs.transcript import Transcript, Word
from cascade.model.alignment_scores import alignment_scores
from cascade.model.cascade import Cascade
from cascade.networks.streams import Frames
from cascade.networks.targets import STATES

PAUSE, UNTRANSCRIBED = -1, -2  # in place of a word's number

# These scores are in the units of a frame's log-posterior.
BEAM, QUICK_BEAM = 150.0, 80.0  # the second is enough where the transcript is right
_PAUSE = -6.0  # between words, or a stop's closure would often pass for a pause


class TranscriptSearch:
    """Searches one stretch of a recording, of at most a minute or two.

    Args:
        cascade: The model. Its steps for words are not used.
        inputs: What its front end made of the stretch.

    Attributes:
        frames: The model's streams.
        scores: What they say of each state.
        filler: The label that stands for any speech, which follows the model's last.
    """

    def __init__(self, cascade: Cascade, inputs: Frames) -> None:
        self.cascade, self.frames = cascade, cascade.frames(inputs)
        self.scores = alignment_scores(cascade, self.frames, inputs.matrix("acoustics"))
        self.filler = len(cascade.labels)

    def priced(self, transcript: Transcript) -> Transcript:
        """Put a price on each pause between words."""
        is_pause = np.append(self.cascade.labels.is_silence, False)
        inner_pause = is_pause[transcript.label] & ~transcript.final
        before, after = transcript.word[transcript.source], transcript.word[transcript.target]
        paid = inner_pause[transcript.target] & (before >= 0) & (after < 0)
        return transcript._replace(score=transcript.score + _PAUSE * paid)

    def in_states(self, transcript: Transcript, states: int) -> StateGraph:
        """Give each token so many states, which are free to repeat."""
        free = np.zeros((states, self.filler + 1))
        return StateGraph.of(transcript, free, free)

    def run(
        self, graph: StateGraph, scores: np.ndarray, beam: float, sum_at: float | None = None
    ) -> Trellis:
        """Find the best path, or sum over the paths with all scores multiplied by `sum_at`.

        Args:
            graph: From `in_states`.
            scores: (steps, STATES, labels + 1). A token of one state takes the middle one's.
            beam: How far a state may fall behind the best, before any multiplying.
            sum_at: None for the best path.
        """
        steps, scale = len(scores), sum_at or 1.0
        if len(graph.token) == graph.token[-1] + 1:
            scores = scores[:, STATES // 2].copy()
        graph = graph._replace(score=scale * graph.score, final=scale * graph.final)
        heard = Observations(scores.reshape(steps, -1), scale * self.scores.onset[:steps])
        return search_states(graph, heard, None, scale, scale * beam, log_sum=bool(sum_at))


def fewest_phones(words: Sequence[Word]) -> int:
    """Count the phones of the shortest pronunciations."""
    return sum(min(map(len, word)) for word in words)


def states_that_fit(words: Sequence[Word], steps: int) -> int:
    """Give the number of states for each phone, which is 1 if the speech is too fast for more."""
    return STATES if STATES * max(fewest_phones(words), 1) <= steps else 1
