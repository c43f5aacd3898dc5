"""The first levels of alignment: what of a transcript was said, and at about which frames."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cascade._kernels.hmm_spans import HmmSpans
from cascade._kernels.trellis import Trellis
from cascade.graphs.lattice import Lattice
from cascade.graphs.lenient import Prices, lenient_transcript
from cascade.graphs.states import Observations, StateGraph, padded, search_states
from cascade.graphs.token_lattice import EDGE, Occupancy, tiled, token_lattice
from cascade.graphs.transcript import Transcript, Word
from cascade.model.alignment_scores import FILLER, alignment_scores, label_posteriors, running_sums
from cascade.model.boundary_level import Posteriors
from cascade.model.cascade import Cascade
from cascade.networks.streams import Frames
from cascade.networks.targets import STATES

PAUSE, UNTRANSCRIBED = -1, -2  # in place of a word's number


class _Terms(NamedTuple):
    """How a search weighs the transcript against the sound."""

    prices: Prices
    filler: float  # for each of its frames
    speech: float = 0.0  # for each frame of a word
    phone: float = 0.0


# These scores are in the units of a frame's log-posterior.
_USUAL = _Terms(Prices(untranscribed=-25.0, skip=-30.0, skipped_word=-0.2), FILLER)
# A word would rather be stretched over music than leave that to the usual filler. Here a word
# earns by its phones and pays for its frames, and a filler is dear to enter but cheap to stay in.
_BESIDE_OTHER_SOUND = _Terms(Prices(-100.0, -30.0, -0.2), filler=-0.3, speech=-0.5, phone=14.0)
_LONGEST_PHONE, _MARGIN = 0.3, 0.15  # seconds
_SET_ASIDE = -20.0
# A frame's mean score in words that were said, and the mean log-posterior of its best label.
_USUAL_FIT, _USUAL_CERTAINTY, _MOST_DOUBT = -0.5, -0.2, 3.0
_PAUSE = -6.0  # between words, or a stop's closure would often pass for a pause
_SHORT = -6.0  # for each frame by which a segment has fewer than three
_NEIGHBOURS, _REACH = 1.5, 2  # the weight of that stream, and its frames on either side
_BEAM, _LATTICE_BEAM = 150.0, 30.0
_MANY_WORDS, _WIDE_BEAM = 8, 450.0  # a long run is skipped in several steps, each with its price
_LEVELS = 0.3  # the share of the model's levels in the choice of pronunciations and pauses
# Frames overlap and share their context, so at full weight their posteriors are far too sharp.
_PRUNING_SCALE, _POSTERIOR_SCALE = 0.15, 0.3


class Runs(NamedTuple):
    """The words, pauses and untranscribed stretches that tile some frames."""

    word: np.ndarray  # its number, PAUSE or UNTRANSCRIBED
    end: np.ndarray


class Segments(NamedTuple):
    """The phones, pauses and fillers that tile some frames, and the posteriors of their times."""

    label: np.ndarray  # a filler's is one past the model's last
    word: np.ndarray  # as in `Runs`
    confidence: np.ndarray
    boundaries: Posteriors


class TranscriptSearch:
    """Searches one stretch of a recording, of at most a minute or two.

    Args:
        cascade: The model. Its steps for words are not used.
        inputs: What its front end made of the stretch.
    """

    def __init__(self, cascade: Cascade, inputs: Frames) -> None:
        self._frames, self._pauses = cascade.frames(inputs), cascade.labels.silence
        self._scores = alignment_scores(cascade, self._frames, inputs.matrix("acoustics"))
        self._levels = [each for each in cascade.levels.values() if each.gives.units == "phones"]
        self.filler, self._frame_shift = len(cascade.labels), cascade.frame_shift

    def read(self, words: Sequence[Word], open_end: bool = False) -> Runs:
        """Find which words were said, and what else was. With `open_end`, more may be given."""
        terms = _BESIDE_OTHER_SOUND if open_end else _USUAL
        runs, fit = self._read(words, open_end, terms, _BEAM)
        said = runs.word[runs.word >= 0]
        skipped = (said.max(initial=-1) + 1 if open_end else len(words)) - len(said)
        beam = _WIDE_BEAM if skipped >= _MANY_WORDS else _BEAM
        if not open_end and (skipped or UNTRANSCRIBED in runs.word):
            terms = self._cautious(fit)
        if beam != _BEAM or terms not in (_USUAL, _BESIDE_OTHER_SOUND):
            runs, _ = self._read(words, open_end, terms, beam)
        if not open_end and self._is_stretched(runs, words):
            runs, _ = self._read(words, open_end, _BESIDE_OTHER_SOUND, _WIDE_BEAM)
        return runs

    def _cautious(self, fit: float) -> _Terms:
        """If the model suits this speech badly, as in noise, it takes more to overrule the text."""
        doubts = fit / _USUAL_FIT, self._scores.by_label.max(1).mean() / _USUAL_CERTAINTY
        caution = float(np.clip(doubts, 1, _MOST_DOUBT).prod())
        prices = Prices(*(caution * price for price in _USUAL.prices))
        return _USUAL._replace(prices=prices, filler=_USUAL.filler * caution**0.5)

    def _is_stretched(self, runs: Runs, words: Sequence[Word]) -> bool:
        """Tell whether some word is too long to be speech, as when it has taken in music."""
        seconds = (np.diff(runs.end, prepend=0) * self._frame_shift).tolist()
        return any(
            length > _LONGEST_PHONE * (2 + len(words[word][0]))
            for word, length in zip(runs.word.tolist(), seconds, strict=True)
            if word >= 0 and words[word][0][0] != self.filler
        )

    def _read(
        self, words: Sequence[Word], open_end: bool, terms: _Terms, beam: float
    ) -> tuple[Runs, float]:
        """Return the best path, and the mean score of its steps that are in words."""
        transcript = lenient_transcript(words, self._pauses, self.filler, terms.prices)
        is_speech = ~np.isin(np.arange(self.filler + 1), [*self._pauses, self.filler])
        rewards = terms.phone * is_speech[transcript.label[transcript.target]]
        transcript = self._priced(transcript._replace(score=transcript.score + rewards))
        if open_end:
            transcript = transcript._replace(final=np.ones_like(transcript.final))
        scores = self._scores.states + np.float32(terms.speech) * is_speech
        scores[..., self.filler] *= terms.filler / FILLER
        states = STATES if open_end else _states_that_fit(words, len(scores))
        beam *= terms.prices.skip / _USUAL.prices.skip
        path = self._search(transcript, scores, states, beam=beam).best_path()
        label, word = transcript.label[path // states], transcript.word[path // states]
        said = np.flatnonzero(is_speech[label])
        fit = scores[said, path[said] % states, label[said]].mean() if len(said) else -np.inf
        word = np.where((word < 0) & (label == self.filler), UNTRANSCRIBED, word)
        word = word[:: self._scores.steps_a_frame]
        closes = np.flatnonzero(np.diff(word, append=UNTRANSCRIBED - 1))
        return Runs(word[closes], closes + 1), float(fit)

    def set_aside(self, runs: Runs) -> None:
        """Keep `segment` from putting anything but a filler deep inside an untranscribed run."""
        timing, steps = self._scores.timing.copy(), self._scores.steps_a_frame
        margin = round(_MARGIN / self._frame_shift)
        spans = np.column_stack([np.append(0, runs.end[:-1]) + margin, runs.end - margin])
        for first, last in steps * spans[runs.word == UNTRANSCRIBED].clip(min=0):
            timing[first:last, :, :-1] = _SET_ASIDE
        self._scores = self._scores._replace(timing=timing)

    def segment(self, words: Sequence[Word], frames: int) -> Segments:
        """Align all of `words` with the first `frames` frames, and choose their pronunciations."""
        transcript = self._priced(Transcript.of(words, self._pauses))
        scores = self._scores.timing[: frames * self._scores.steps_a_frame]
        states = _states_that_fit(words, len(scores))
        best = self._search(transcript, scores, states).best_path() // states
        soft = self._search(transcript, scores, states, log_sum=True).posteriors()
        lattice = token_lattice(transcript, Occupancy(*soft[:3], states), best.astype(np.intp))
        lattice = self._scored(lattice, transcript).prune(beam=_LATTICE_BEAM)
        token = lattice.attributes["token"][self._rescored(lattice).best_path().edges]
        # The paths that spell those tokens make a chain, in which each boundary has a posterior.
        place = np.full(len(transcript.label), -1)
        place[token] = np.arange(len(token))
        own, following = place[lattice.attributes["token"]], lattice.attributes["following"]
        chain = lattice.select((own >= 0) & (np.append(token[1:], EDGE)[own] == following))
        posterior = chain.with_scores(_POSTERIOR_SCALE * chain.score).posteriors()
        own, start, end = place[chain.attributes["token"]], chain.start, chain.end
        sure = np.bincount(own, posterior * label_posteriors(self._scores, start, end, chain.label))
        inner = own < len(token) - 1
        keys, index = np.unique(own[inner] * len(scores) + end[inner], return_inverse=True)
        boundary, step = np.divmod(keys, len(scores))
        shares = np.bincount(index, posterior[inner])
        times = Posteriors(boundary, step / self._scores.steps_a_frame, shares)
        return Segments(transcript.label[token], transcript.word[token], sure.clip(0, 1), times)

    def _priced(self, transcript: Transcript) -> Transcript:
        """Put a price on each pause between words."""
        inner_pause = np.isin(transcript.label, self._pauses) & ~transcript.final
        before, after = transcript.word[transcript.source], transcript.word[transcript.target]
        paid = inner_pause[transcript.target] & (before >= 0) & (after < 0)
        return transcript._replace(score=transcript.score + _PAUSE * paid)

    def _search(
        self,
        transcript: Transcript,
        scores: np.ndarray,
        states: int,
        *,
        beam: float = _BEAM,
        log_sum: bool = False,
    ) -> Trellis:
        steps, scores = len(scores), scores if states == STATES else scores[:, 1:2]
        free, scale = np.zeros(scores.shape[1:]), _PRUNING_SCALE if log_sum else 1.0
        graph = StateGraph.of(transcript, free, free)
        graph = graph._replace(score=scale * graph.score, final=scale * graph.final)
        heard = Observations(padded(scores.reshape(steps, -1)), scale * self._scores.onset[:steps])
        # The search scores a state by a product with the step's row, which here picks its column.
        weights = padded(np.eye(free.size, dtype=np.float32)[:, None])
        return search_states(graph, heard, weights, scale, scale * beam, log_sum=log_sum)

    def _scored(self, lattice: Lattice, transcript: Transcript) -> Lattice:
        """Score each segment by all ways through its states, and by how its end suits the next."""
        start, end, label = (
            a.astype(np.int64) for a in (lattice.start, lattice.end, lattice.label)
        )
        timing, following = self._scores.timing, lattice.attributes["following"]
        score = HmmSpans(_POSTERIOR_SCALE * timing, start, end, label, 1).sums()[:, 0]
        score /= _POSTERIOR_SCALE
        # Speech may be too fast for three states, and then it takes the middle one.
        totals, lacking = running_sums(timing[:, 1]), STATES - (end - start)
        short = totals[end, label] - totals[start, label] + _SHORT * lacking
        crossing = np.append(self._scores.onset, 0)[end]
        if self._scores.neighbours is not None:
            totals, after = running_sums(self._scores.neighbours), transcript.label[following]
            low, high = (end - _REACH).clip(min=0), (end + _REACH).clip(max=len(timing))
            ahead = totals[end, 1, after] - totals[low, 1, after]
            crossing += _NEIGHBOURS * (ahead + totals[high, 0, label] - totals[end, 0, label])
        own = np.where(lacking > 0, short, score) + crossing * (following != EDGE)
        return lattice.with_scores(lattice.score + own)

    def _rescored(self, lattice: Lattice) -> Lattice:
        """Mix in the last level's scores, once they are brought to the scale of the lattice's."""
        if not _LEVELS or not self._levels or self._scores.steps_a_frame > 1:
            return lattice
        # No level knows the filler, so they take it for a pause.
        known = np.array([*range(self.filler), *self._pauses, 0], np.int32)[lattice.label]
        tiles = tiled(lattice._replace(label=known), self._levels[0].context.max_length)
        for level in self._levels:
            composed = level.without_ngram().rescored(self._frames, tiles)
            score = np.full(len(tiles), -np.inf)
            source = composed.attributes.get("source", np.arange(len(tiles)))
            np.maximum.at(score, source, composed.score)
            tiles = tiles.with_scores(score)
        theirs = np.bincount(tiles.attributes["whole"], tiles.score, len(lattice))
        scale = _spread(lattice) / max(_spread(lattice.with_scores(theirs)), 1e-6)
        return lattice.with_scores((1 - _LEVELS) * lattice.score + _LEVELS * scale * theirs)


def fewest_phones(words: Sequence[Word]) -> int:
    """Count the phones of the shortest pronunciations."""
    return sum(min(map(len, word)) for word in words)


def _states_that_fit(words: Sequence[Word], steps: int) -> int:
    return STATES if STATES * max(fewest_phones(words), 1) <= steps else 1


def _spread(lattice: Lattice) -> float:
    """Measure how far the typical edge's best path lies below the best of all."""
    marginals = lattice.max_marginals()
    return float(marginals.max() - np.median(marginals))
