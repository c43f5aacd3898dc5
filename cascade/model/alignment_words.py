"""The first level of alignment: which words of a transcript were said, and what else was."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cascade.graphs.lenient import Prices, lenient_transcript
from cascade.graphs.transcript import Word
from cascade.model.alignment_scores import FILLER
from cascade.model.transcript_search import (
    BEAM,
    QUICK_BEAM,
    UNTRANSCRIBED,
    TranscriptSearch,
    states_that_fit,
)
from cascade.networks.targets import STATES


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
_LONGEST_PHONE = 0.3  # seconds
_USUAL_FIT, _POOR_FIT = -0.5, -1.5  # a frame's mean score in words that were said
_USUAL_CERTAINTY = -0.2  # the mean log-posterior of a frame's best label
_MOST_DOUBT = 3.0
_MANY_WORDS, _WIDE_BEAM = 8, 450.0  # a long run is skipped in several steps, each with its price


class Runs(NamedTuple):
    """The words, pauses and untranscribed stretches that tile some frames."""

    word: np.ndarray  # its number, PAUSE or UNTRANSCRIBED
    end: np.ndarray
    beam: float = BEAM  # that later levels need


def find_words(search: TranscriptSearch, words: Sequence[Word], open_end: bool = False) -> Runs:
    """Find the words in a stretch. With `open_end`, more may be given than it can hold."""
    if open_end:
        runs, _ = _best_runs(search, words, _BESIDE_OTHER_SOUND, BEAM, open_end)
        said = runs.word[runs.word >= 0]
        if said.max(initial=-1) + 1 - len(said) >= _MANY_WORDS:
            runs, _ = _best_runs(search, words, _BESIDE_OTHER_SOUND, _WIDE_BEAM, open_end)
        return runs
    runs, fit = _best_runs(search, words, _USUAL, QUICK_BEAM)
    if not _strays(runs, words) and fit > _POOR_FIT and not _is_stretched(search, runs, words):
        return runs._replace(beam=QUICK_BEAM)
    runs, fit = _best_runs(search, words, _USUAL, BEAM)
    if _strays(runs, words):
        beam = _WIDE_BEAM if len(words) - (runs.word >= 0).sum() >= _MANY_WORDS else BEAM
        terms = _cautious(search, fit)
        if (terms, beam) != (_USUAL, BEAM):
            runs, _ = _best_runs(search, words, terms, beam)
    if _is_stretched(search, runs, words):
        runs, _ = _best_runs(search, words, _BESIDE_OTHER_SOUND, _WIDE_BEAM)
    return runs


def _strays(runs: Runs, words: Sequence[Word]) -> bool:
    """Tell whether a word was skipped, or other speech was found."""
    return bool((runs.word >= 0).sum() < len(words) or UNTRANSCRIBED in runs.word)


def _cautious(search: TranscriptSearch, fit: float) -> _Terms:
    """If the model suits this speech badly, as in noise, it takes more to overrule the text."""
    doubts = fit / _USUAL_FIT, search.scores.by_label.max(1).mean() / _USUAL_CERTAINTY
    caution = float(np.clip(doubts, 1, _MOST_DOUBT).prod())
    prices = Prices(*(caution * price for price in _USUAL.prices))
    return _USUAL._replace(prices=prices, filler=_USUAL.filler * caution**0.5)


def _is_stretched(search: TranscriptSearch, runs: Runs, words: Sequence[Word]) -> bool:
    """Tell whether some word is too long to be speech, as when it has taken in music."""
    seconds = (np.diff(runs.end, prepend=0) * search.cascade.frame_shift).tolist()
    return any(
        length > _LONGEST_PHONE * (2 + len(words[word][0]))
        for word, length in zip(runs.word.tolist(), seconds, strict=True)
        if word >= 0 and words[word][0][0] != search.filler
    )


def _best_runs(
    search: TranscriptSearch,
    words: Sequence[Word],
    terms: _Terms,
    beam: float,
    open_end: bool = False,
) -> tuple[Runs, float]:
    """Return the best path, and the mean score of its steps that are in words."""
    labels, scores = search.cascade.labels, search.scores.states
    transcript = lenient_transcript(words, labels.silence, search.filler, terms.prices)
    is_speech = np.append(~labels.is_silence, False)
    if terms != _USUAL:
        rewards = terms.phone * is_speech[transcript.label[transcript.target]]
        transcript = transcript._replace(score=transcript.score + rewards)
        scores = scores + np.float32(terms.speech) * is_speech
        scores[..., search.filler] *= terms.filler / FILLER
    transcript = search.priced(transcript)
    if open_end:
        transcript = transcript._replace(final=np.ones_like(transcript.final))
    states = STATES if open_end else states_that_fit(words, len(scores))
    beam *= terms.prices.skip / _USUAL.prices.skip
    path = search.run(search.in_states(transcript, states), scores, beam).best_path()
    token, state = np.divmod(path, states)
    label, word = transcript.label[token], transcript.word[token]
    said = np.flatnonzero(is_speech[label])
    fit = scores[said, state[said], label[said]].mean() if len(said) else -np.inf
    word = np.where((word < 0) & (label == search.filler), UNTRANSCRIBED, word)
    word = word[:: search.scores.steps_a_frame]
    closes = np.flatnonzero(np.diff(word, append=UNTRANSCRIBED - 1))
    return Runs(word[closes], closes + 1), float(fit)
