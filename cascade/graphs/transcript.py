"""The label sequences that a transcript allows, and the paths of a space that spell them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from cascade import _kernels
from cascade.errors import CascadeError, NoPathError
from cascade.graphs.dense import SegmentSpace
from cascade.graphs.path import Path

MAX_CELLS = 60_000_000  # frames times tokens in one sweep, at 16 bytes each
_BAND = 256  # tokens

Word = Sequence[Sequence[int]]  # its pronunciations


class Transcript(NamedTuple):
    """A graph of tokens, each of which is one segment. Tokens are numbered in reading order."""

    label: np.ndarray
    word: np.ndarray  # the index of the token's word, or -1 for a pause
    initial: np.ndarray
    final: np.ndarray
    source: np.ndarray  # these three are over the links from one token to the next
    target: np.ndarray
    score: np.ndarray

    @classmethod
    def of(
        cls, words: Sequence[Word], pauses: Collection[int] = (), repeatable: Collection[int] = ()
    ) -> Self:
        """The words in order, with any one of `pauses` optional before, between and after them.

        A pause, and a label in `repeatable`, may take several segments.
        """
        tokens: list[tuple[int, int]] = []
        links: list[tuple[int, int]] = []

        def chain(labels: Sequence[int], word: int, ends: list[int]) -> list[int]:
            for label in labels:
                loop = [len(tokens)] if label in pauses or label in repeatable else []
                links.extend((end, len(tokens)) for end in ends + loop)
                ends = [len(tokens)]
                tokens.append((label, word))
            return ends

        gap = [[pause] for pause in pauses]
        ends = [-1]
        for index, pronunciations in enumerate([*words, [[]]]):
            ends = ends + [end for labels in gap for end in chain(labels, -1, ends)]
            reached = (end for labels in pronunciations for end in chain(labels, index, ends))
            ends = list(dict.fromkeys(reached))
        if not tokens:
            raise NoPathError("the transcript is empty; give it a label, or allow a pause")
        return cls._built(tokens, links, ends)

    @classmethod
    def _built(
        cls, tokens: list[tuple[int, int]], links: list[tuple[int, int]], ends: Iterable[int]
    ) -> Self:
        """From (label, word) pairs, and links in which token -1 is the start."""
        label, word = np.array(tokens, np.int32).T.copy()
        source, target = np.array(links, np.int32).T
        numbers, inside = np.arange(len(tokens)), source >= 0
        initial, final = np.isin(numbers, target[~inside]), np.isin(numbers, list(ends))
        scores = np.zeros(inside.sum())
        return cls(label, word, initial, final, source[inside], target[inside], scores)

    def unambiguous(self) -> Self:
        """The same label sequences with one route each, so that a sum counts no path twice."""
        following = defaultdict(list, {-1: np.flatnonzero(self.initial).tolist()})
        for source, target in zip(self.source.tolist(), self.target.tolist(), strict=True):
            following[source].append(target)
        label, links = self.label.tolist(), []
        groups: list[tuple[int, ...]] = [(-1,)]
        number = {groups[0]: -1}
        for group in groups:
            by_label = defaultdict(set)
            for token in (later for member in group for later in following[member]):
                by_label[label[token]].add(token)
            for reached in (tuple(sorted(members)) for members in by_label.values()):
                if reached not in number:
                    number[reached] = len(groups) - 1
                    groups.append(reached)
                links.append((number[group], number[reached]))
        tokens = [(label[group[0]], self.word[group[0]]) for group in groups[1:]]
        ends = [number[group] for group in groups[1:] if self.final[list(group)].any()]
        return self._built(tokens, links, ends)

    def stretchable(self, score: float) -> Self:
        """Let every token take further segments, at this score for each."""
        rigid = np.setdiff1d(np.arange(len(self.label)), self.source[self.source == self.target])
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
            score=np.zeros(len(source)),
        ).stretchable(0.0)

    def links(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first link into each token, and each link's source and score, sorted by target."""
        order = np.argsort(self.target, kind="stable")
        first = np.searchsorted(self.target[order], np.arange(len(self.label) + 1))
        return first.astype(np.int32), self.source[order], self.score[order]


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
    return sweep, np.where(transcript.final, ends, -np.inf)


def _misfit(space: SegmentSpace) -> NoPathError:
    return NoPathError(
        f"the transcript does not fit {space.num_frames} frames, in segments of at most "
        f"{space.max_length}; check that it is this utterance's"
    )
