"""The label sequences that a transcript allows, and the paths of a space that spell them."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple, Self

import numpy as np

from cascade import _kernels
from cascade.errors import CascadeError, NoPathError
from cascade.graphs.dense import SegmentSpace
from cascade.graphs.path import Path
from cascade.graphs.pronunciation import score_pronunciations

MAX_CELLS = 60_000_000  # frames times tokens in one sweep, at 16 bytes each
_BAND = 256  # tokens

_MAX_GROWTH = 100  # in tokens, when a graph with scores is made unambiguous

Word = Sequence[Sequence[int]]  # its pronunciations, which may carry probabilities
_Ends = dict[int, float]  # the tokens that a path may have reached, and the score for leaving each


class AnyLabels(NamedTuple):
    """A word of unknown sound: one or more segments, with any of `labels`."""

    labels: Sequence[int]
    score: float  # for each segment, unless its label is repeatable


class Transcript(NamedTuple):
    """A graph of tokens, each of which is one segment. Tokens are numbered in reading order."""

    label: np.ndarray
    word: np.ndarray  # the index of the token's word, or -1 for a pause
    initial: np.ndarray
    final: np.ndarray
    source: np.ndarray  # these three are over the links from one token to the next
    target: np.ndarray
    score: np.ndarray
    final_score: np.ndarray  # by token, for a path that ends with it

    @classmethod
    def of(
        cls,
        words: Sequence[Word | AnyLabels],
        pauses: Collection[int] = (),
        repeatable: Collection[int] = (),
    ) -> Self:
        """The words in order, with any one of `pauses` optional before, between and after them.

        A pause, and a label in `repeatable`, may take several segments. A pronunciation's score
        is paid on leaving its last token, so an empty one is free.
        """
        tokens: list[tuple[int, int]] = []
        links: list[tuple[int, int, float]] = []

        def chain(labels: Sequence[int], word: int, ends: _Ends, score: float = 0.0) -> _Ends:
            for label in labels:
                token = len(tokens)
                links.extend((end, token, leaving) for end, leaving in ends.items())
                if label in pauses or label in repeatable:
                    links.append((token, token, 0.0))
                tokens.append((label, word))
                ends = {token: 0.0}
            return dict.fromkeys(ends, score) if len(labels) else ends

        def loop(anything: AnyLabels, word: int, ends: _Ends) -> _Ends:
            first = len(tokens)
            tokens.extend((label, word) for label in anything.labels)
            own = {
                token: 0.0 if label in repeatable else anything.score
                for token, label in enumerate(anything.labels, first)
            }
            sources = (ends | own).items()
            links.extend((end, token, leaving) for token in own for end, leaving in sources)
            return own

        ends: _Ends = {-1: 0.0}
        no_word: Word = [[]]  # so that a pause may follow the last word too
        for index, word in enumerate([*words, no_word]):
            ends = _joined([ends, *(chain([pause], -1, ends) for pause in pauses)])
            if isinstance(word, AnyLabels):
                ends = loop(word, index, ends)
            else:
                scored = zip(word, score_pronunciations(word), strict=True)
                ends = _joined([chain(labels, index, ends, score) for labels, score in scored])
        if not tokens:
            raise NoPathError("the transcript is empty; give it a label, or allow a pause")
        return cls._built(tokens, links, ends)

    @classmethod
    def chain(cls, label: np.ndarray) -> Self:
        """Make the transcript of just these labels, much faster than `of` does."""
        token, zeros = np.arange(len(label), dtype=np.int32), np.zeros(len(label))
        ends = token == 0, token == token[-1]
        return cls(label, token, *ends, token[:-1], token[1:], zeros[1:], zeros)

    @classmethod
    def _built(
        cls, tokens: list[tuple[int, int]], links: list[tuple[int, int, float]], ends: _Ends
    ) -> Self:
        """From (label, word) pairs, and links in which token -1 is the start and scores 0."""
        label, word = np.array(tokens, np.int32).T.copy()
        columns = np.array(links, np.float64).T
        (source, target), score = columns[:2].astype(np.int32), columns[2]
        numbers, inside = np.arange(len(tokens)), source >= 0
        initial, final = np.isin(numbers, target[~inside]), np.isin(numbers, list(ends))
        final_score = np.array([ends.get(token, 0.0) for token in range(len(tokens))])
        inner_links = source[inside], target[inside], score[inside]
        return cls(label, word, initial, final, *inner_links, final_score)

    def unambiguous(self) -> Self:
        """The same label sequences with one route each, so that a sum counts no path twice.

        Each sequence keeps the score of its best route.

        Raises:
            CascadeError: If there is no such graph, as can happen with `AnyLabels`.
        """
        following = defaultdict(list, {-1: [(t, 0.0) for t in self.initial.nonzero()[0].tolist()]})
        for source, target, score in zip(
            self.source.tolist(), self.target.tolist(), self.score.tolist(), strict=True
        ):
            following[source].append((target, score))
        limit = _MAX_GROWTH * len(self.label) if self.score.any() else np.inf
        label, links = self.label.tolist(), []
        # A new token is a group of old ones, each with how far its route is behind the best.
        groups: list[tuple[tuple[int, float], ...]] = [((-1, 0.0),)]
        number = {groups[0]: -1}
        for group in groups:
            by_label: dict[int, _Ends] = defaultdict(dict)
            for member, behind in group:
                for token, score in following[member]:
                    members = by_label[label[token]]
                    members[token] = max(members.get(token, -np.inf), behind + score)
            for members in by_label.values():
                best = max(members.values())
                reached = tuple(sorted((token, score - best) for token, score in members.items()))
                if reached not in number:
                    number[reached] = len(groups) - 1
                    groups.append(reached)
                links.append((number[group], number[reached], best))
            if len(groups) > limit:
                raise CascadeError(
                    "the transcript has too many readings to sum over; "
                    "give its unknown words pronunciations"
                )
        tokens = [(label[group[0][0]], self.word[group[0][0]]) for group in groups[1:]]
        ends = {}
        for group in groups[1:]:
            if scores := [behind + self.final_score[t] for t, behind in group if self.final[t]]:
                ends[number[group]] = max(scores)
        return self._built(tokens, links, ends)

    def stretchable(self, score: float) -> Self:
        """Let every token take further segments, at this score for each."""
        loops = np.bincount(self.source[self.source == self.target], minlength=len(self.label))
        rigid = np.flatnonzero(loops == 0)
        return self._replace(
            source=np.append(self.source, rigid).astype(np.int32),
            target=np.append(self.target, rigid).astype(np.int32),
            score=np.append(self.score, np.full(len(rigid), score)),
        )

    def in_states(self, states: int, labels: int) -> Self:
        """Each token as a chain of states that may repeat. State s of label y is s * labels + y."""
        token, state = np.divmod(np.arange(states * len(self.label), dtype=np.int32), states)
        onward, inner = self.source != self.target, np.flatnonzero(state)
        source = np.append(states * self.source[onward] + states - 1, inner - 1)
        return self._replace(
            label=state * labels + self.label[token],
            word=self.word[token],
            initial=self.initial[token] & (state == 0),
            final=self.final[token] & (state == states - 1),
            source=source,
            target=np.append(states * self.target[onward], inner),
            score=np.append(self.score[onward], np.zeros(len(inner))),
            final_score=self.final_score[token],
        ).stretchable(0.0)

    def links(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first link into each token, and each link's source and score, sorted by target."""
        order = np.argsort(self.target, kind="stable")
        first = np.searchsorted(self.target[order], np.arange(len(self.label) + 1))
        return first.astype(np.int32), self.source[order], self.score[order]


def _joined(alternatives: Sequence[_Ends]) -> _Ends:
    return {token: score for ends in alternatives for token, score in ends.items()}


def forced_path(space: SegmentSpace, transcript: Transcript) -> Path:
    """The best path that spells the transcript. Its `edges` are the transcript's tokens.

    In a long one, the search keeps to a band of tokens around its best partial path, and starts
    again with a wider band if that does not reach the end.
    """
    tokens, band = len(transcript.label), _BAND
    if tokens <= 4 * _BAND and space.num_frames * tokens <= MAX_CELLS:
        band = tokens
    while True:
        sweep, ends = _forward(space, transcript, band, log_sum=False)
        if ends.max() > -np.inf:
            start, end, token = sweep.trace(int(ends.argmax()))
            return Path(float(ends.max()), start, end, transcript.label[token], token)
        del sweep
        if band >= tokens or space.num_frames * 2 * band > MAX_CELLS:
            raise _misfit(space)
        band *= 2


def token_bounds(token: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join a forced path's segments that are one token, and return its starts, ends and tokens."""
    closes = np.diff(token, append=-1) != 0
    return np.append(0, end[closes][:-1]), end[closes], token[closes]


def transcript_posteriors(
    space: SegmentSpace, transcript: Transcript, taken_from: np.ndarray | None = None
) -> tuple[float, np.ndarray, np.ndarray | None]:
    """The log-sum over the transcript's paths, and segments' and transitions' shares of it.

    The segments' are mostly 0, so it is cheaper to have them `taken_from` another array in place.
    """
    sweep, ends = _forward(space, transcript, len(transcript.label), log_sum=True)
    total = float(np.logaddexp.reduce(ends))
    if total == -np.inf:
        raise _misfit(space)
    segments = np.zeros(space.shape, space._scores.dtype) if taken_from is None else taken_from
    sign = 1 if taken_from is None else -1
    return total, segments, sweep.flow(np.exp(ends - total), segments, sign)


def _forward(
    space: SegmentSpace, transcript: Transcript, band: int, log_sum: bool
) -> tuple["_kernels.dense.TranscriptSweep", np.ndarray]:
    """The sweep, and the score of the complete paths that end with each token."""
    if not 0 <= transcript.label.min() <= transcript.label.max() < space.num_labels:
        raise CascadeError(f"the transcript has a label outside 0 to {space.num_labels - 1}")
    if space.num_frames * min(band, len(transcript.label)) > MAX_CELLS:
        raise CascadeError(
            f"{space.num_frames:,} frames by {band:,} tokens pass the limit of {MAX_CELLS:,}; "
            "cut the recording into shorter utterances"
        )
    transitions = None if space._transitions is None else space._transitions.astype(np.float64)
    sweep = _kernels.dense.TranscriptSweep(space._scores, transitions, transcript, band, log_sum)
    sweep.run()
    ends = np.full(len(transcript.label), -np.inf)
    in_band = ends[sweep.offset[space.num_frames] :][: sweep.inner.shape[1]]
    in_band[:] = np.asarray(sweep.inner)[-1, : len(in_band)]
    return sweep, np.where(transcript.final, ends + transcript.final_score, -np.inf)


def _misfit(space: SegmentSpace) -> NoPathError:
    return NoPathError(
        f"the transcript does not fit {space.num_frames} frames, in segments of at most "
        f"{space.max_length}; check that it is this utterance's"
    )
