"""The first levels of alignment: what of a transcript was said, and at about which frames."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cascade._kernels.hmm_spans import HmmSpans
from cascade._kernels.stream_sums import running_sums
from cascade._kernels.trellis import Trellis
from cascade.graphs.lattice import Lattice
from cascade.graphs.lenient import Prices, lenient_transcript, strict_transcript
from cascade.graphs.states import Observations, StateGraph, search_states
from cascade.graphs.token_lattice import EDGE, Occupancy, tiled, token_lattice
from cascade.graphs.transcript import Transcript, Word
from cascade.model.alignment_scores import FILLER, alignment_scores, label_posteriors
from cascade.model.boundary_candidates import Posteriors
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
_POOR_FIT = -1.5
_PAUSE = -6.0  # between words, or a stop's closure would often pass for a pause
_SHORT = -6.0  # for each frame by which a segment has fewer than three
_NEIGHBOURS, _REACH = 1.5, 2  # the weight of that stream, and its frames on either side
_QUICK_BEAM, _BEAM, _LATTICE_BEAM = 70.0, 150.0, 30.0
_MANY_WORDS, _WIDE_BEAM = 8, 450.0  # a long run is skipped in several steps, each with its price
_LEVELS = 0.3  # the share of the model's levels in the choice of pronunciations and pauses
_IN_DOUBT = 6.0  # they are asked only if another choice comes this close, as they seldom do more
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
        levels = () if "frame" in cascade.ctc_streams else cascade.levels.values()
        self._levels = [each for each in levels if each.gives.units == "phones"]
        self._is_pause = np.append(cascade.labels.is_silence, False)
        self.filler, self._frame_shift = len(cascade.labels), cascade.frame_shift

    def read(self, words: Sequence[Word], open_end: bool = False) -> Runs:
        """Find which words were said, and what else was. With `open_end`, more may be given."""
        if not open_end:  # Most transcripts are right, and a narrow beam is enough to tell.
            runs, fit = self._read(words, open_end, _USUAL, _QUICK_BEAM)
            whole = (runs.word >= 0).sum() == len(words) and UNTRANSCRIBED not in runs.word
            if whole and fit > _POOR_FIT and not self._is_stretched(runs, words):
                return runs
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
        is_speech = np.append(~self._is_pause[:-1], False)
        rewards = terms.phone * is_speech[transcript.label[transcript.target]]
        transcript = self._priced(transcript._replace(score=transcript.score + rewards))
        if open_end:
            transcript = transcript._replace(final=np.ones_like(transcript.final))
        scores = self._scores.states
        if terms != _USUAL:
            scores = scores + np.float32(terms.speech) * is_speech
            scores[..., self.filler] *= terms.filler / FILLER
        states = STATES if open_end else _states_that_fit(words, len(scores))
        beam *= terms.prices.skip / _USUAL.prices.skip
        path = self._search(self._in_states(transcript, states), scores, states, beam).best_path()
        label, word = transcript.label[path // states], transcript.word[path // states]
        said = np.flatnonzero(is_speech[label])
        fit = scores[said, path[said] % states, label[said]].mean() if len(said) else -np.inf
        word = np.where((word < 0) & (label == self.filler), UNTRANSCRIBED, word)
        word = word[:: self._scores.steps_a_frame]
        closes = np.flatnonzero(np.diff(word, append=UNTRANSCRIBED - 1))
        return Runs(word[closes], closes + 1), float(fit)

    def set_aside(self, runs: Runs) -> None:
        """Keep `segment` from putting anything but a filler deep inside an untranscribed run."""
        if UNTRANSCRIBED not in runs.word:
            return
        timing, steps = self._scores.timing.copy(), self._scores.steps_a_frame
        margin = round(_MARGIN / self._frame_shift)
        spans = np.column_stack([np.append(0, runs.end[:-1]) + margin, runs.end - margin])
        for first, last in steps * spans[runs.word == UNTRANSCRIBED].clip(min=0):
            timing[first:last, :, :-1] = _SET_ASIDE
        self._scores = self._scores._replace(timing=timing)

    def segment(self, words: Sequence[Word], frames: int) -> Segments:
        """Align all of `words` with the first `frames` frames, and choose their pronunciations."""
        transcript = self._priced(strict_transcript(words, self._pauses))
        scores = self._scores.timing[: frames * self._scores.steps_a_frame]
        states = _states_that_fit(words, len(scores))
        graph = self._in_states(transcript, states)
        best = self._search(graph, scores, states, _BEAM).best_path() // states
        soft = self._search(graph, scores, states, _BEAM, log_sum=True).posteriors()
        lattice = token_lattice(transcript, Occupancy(*soft[:3], states), best.astype(np.intp))
        token, chain = self._chosen(self._scored(lattice, transcript))
        # Every path of the chain spells those tokens, so each boundary has a posterior.
        place = np.full(len(transcript.label), -1)
        place[token] = np.arange(len(token))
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
        inner_pause = self._is_pause[transcript.label] & ~transcript.final
        before, after = transcript.word[transcript.source], transcript.word[transcript.target]
        paid = inner_pause[transcript.target] & (before >= 0) & (after < 0)
        return transcript._replace(score=transcript.score + _PAUSE * paid)

    def _in_states(self, transcript: Transcript, states: int) -> StateGraph:
        free = np.zeros((states, self.filler + 1))
        return StateGraph.of(transcript, free, free)

    def _search(
        self, graph: StateGraph, scores: np.ndarray, states: int, beam: float, log_sum: bool = False
    ) -> Trellis:
        steps, scores = len(scores), scores if states == STATES else scores[:, 1].copy()
        scale = _PRUNING_SCALE if log_sum else 1.0
        graph = graph._replace(score=scale * graph.score, final=scale * graph.final)
        heard = Observations(scores.reshape(steps, -1), scale * self._scores.onset[:steps])
        return search_states(graph, heard, None, scale, scale * beam, log_sum=log_sum)

    def _chosen(self, lattice: Lattice) -> tuple[np.ndarray, Lattice]:
        """Choose pronunciations and pauses. Return those tokens, and the paths that spell them."""
        marginals = lattice.max_marginals()
        behind = marginals.max() - marginals
        token = lattice.attributes["token"][lattice.best_path().edges]
        spells, kept = _spells(lattice, token), behind <= _LATTICE_BEAM
        if self._levels and (behind[~spells] < _IN_DOUBT).any():
            pruned = lattice.select(kept)
            token = pruned.attributes["token"][self._rescored(pruned).best_path().edges]
            spells = _spells(lattice, token)
        return token, lattice.select(spells & kept)

    def _scored(self, lattice: Lattice, transcript: Transcript) -> Lattice:
        """Score each segment by all ways through its states, and by how its end suits the next."""
        start, end, label = (
            a.astype(np.int64) for a in (lattice.start, lattice.end, lattice.label)
        )
        timing, following = self._scores.timing, lattice.attributes["following"]
        score = HmmSpans(_POSTERIOR_SCALE * timing, start, end, label, 1).sums()[:, 0]
        score /= _POSTERIOR_SCALE
        # Speech may be too fast for three states, and then it takes the middle one.
        totals, lacking = running_sums(timing[:, 1].copy()), STATES - (end - start)
        short = totals[end, label] - totals[start, label] + _SHORT * lacking
        crossing = np.append(self._scores.onset, 0)[end]
        if self._scores.neighbours is not None:
            totals = running_sums(self._scores.neighbours.reshape(len(timing), -1))
            totals, after = totals.reshape(len(totals), 2, -1), transcript.label[following]
            low, high = (end - _REACH).clip(min=0), (end + _REACH).clip(max=len(timing))
            ahead = totals[end, 1, after] - totals[low, 1, after]
            crossing += _NEIGHBOURS * (ahead + totals[high, 0, label] - totals[end, 0, label])
        own = np.where(lacking > 0, short, score) + crossing * (following != EDGE)
        return lattice.with_scores(lattice.score + own)

    def _rescored(self, lattice: Lattice) -> Lattice:
        """Mix in the last level's scores, once they are brought to the scale of the lattice's."""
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


def _spells(lattice: Lattice, token: np.ndarray) -> np.ndarray:
    """Tell which edges are one of these tokens, and are followed by the next one."""
    tokens = lattice.attributes["token"]
    following = np.full(tokens.max() + 1, EDGE - 1)
    following[token] = np.append(token[1:], EDGE)
    return np.equal(following[tokens], lattice.attributes["following"])


def _spread(lattice: Lattice) -> float:
    """Measure how far the typical edge's best path lies below the best of all."""
    marginals = lattice.max_marginals()
    return float(marginals.max() - np.median(marginals))
