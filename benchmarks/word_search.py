"""The word search alone, beside Flashlight's lexicon decoder on the same frame scores.

\b
    tools/setup.sh benchmarks
    python benchmarks/word_search.py EXP [--every N] [--tune]

Both sides search one hybrid HMM for its best path, on a finished experiment's dev set. It has three
states a phone and one for a pause, scored by the streams `states` and `frame` over their priors,
and the model's lexicon and first n-gram. Both have the weights that suit Flashlight best. The time
is the CPU's from the frame scores to words, so ours includes scoring every segment. Loading is left
out on both sides.

Each side runs at several beams, taking turns on each utterance. Flashlight's tuned beam is its
quickest within 0.5 points of its least error. The target is 5 times that speed, at no more errors.
"""

import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from dev_set import DevSet, Result, speed_of, timed
from flashlight.lib.text import decoder as flashlight
from flashlight.lib.text.decoder.kenlm import KenLM
from flashlight.lib.text.dictionary import Dictionary
from matched_hybrid import FORBIDDEN, STATES, STREAMS, Weights, choose_weights, state_scores
from timing import print_table

from cascade import CascadeError, SegmentSpace, compose
from cascade._kernels.span_scores import best_alignments
from cascade.data.acoustics import extract
from cascade.formats.arpa import write_arpa
from cascade.graphs.lexicon_tree import LexiconTree
from cascade.graphs.word_search import search_words
from cascade.graphs.words import PAUSE, SearchSettings
from cascade.model.cascade import Cascade
from cascade.model.decoding import load_decoder
from cascade.model.threads import single_threaded_libraries
from cascade.model.word_searches import FirstPassSearch
from cascade.progress import progress

TARGET_RATIO, TOLERANCE = 5, 0.5
# Where --tune starts, and what it found for the LibriSpeech recipe's model.
WEIGHTS = Weights(lm=11.0, insertion=2.0, prior=0.1, frame_share=0.3)
MOST_HOMOPHONES = 6  # Flashlight's trie holds no more words at one node


class FlashlightBeam(NamedTuple):
    hypotheses: int
    tokens: int  # that are tried at each frame
    threshold: float


class OurBeam(NamedTuple):
    beam: float
    word_beam: float
    max_active: int


TUNING_BEAM = FlashlightBeam(150, 40, 45)
FLASHLIGHT_BEAMS = [
    TUNING_BEAM,
    FlashlightBeam(200, 25, 50),
    FlashlightBeam(300, 25, 50),
    FlashlightBeam(600, 25, 50),
    FlashlightBeam(1500, 60, 60),
]
OUR_BEAMS = [OurBeam(45, 12, 100), OurBeam(50, 14, 150), OurBeam(55, 15, 200), OurBeam(70, 20, 500)]


def spellings_of(words: FirstPassSearch) -> list[list[tuple[int, ...]]]:
    """List each word's pronunciations without their probabilities, which Flashlight cannot use."""
    tree = words._tree(words.lm)
    spellings: list[list[tuple[int, ...]]] = [[] for _ in words.labels.names]
    for row, word in zip(tree.phones.tolist(), tree.label.tolist(), strict=True):
        if word != PAUSE:
            spellings[word].append(tuple(phone for phone in row if phone >= 0))
    return spellings


class OurDecoder:
    """The first-pass word search, with a segment scored by its best way through three states."""

    def __init__(self, words: FirstPassSearch) -> None:
        self._words, pauses = words, dict.fromkeys(words.phones.silence, PAUSE)
        self._tree = LexiconTree(spellings_of(words), words.labels.names, words.lm, pauses)

    def decode(self, scores: np.ndarray, weights: Weights, beam: OurBeam) -> list[str]:
        """Return the best words for scores shaped (frames, STATES, phones)."""
        words, lm_weight = self._words, weights.lm / np.log(10)
        spans = best_alignments(scores, len(scores), words.gives.max_length)
        spans[:, : STATES - 1, ~words.phones.is_silence] = -np.inf
        settings = SearchSettings(
            lm_weight=lm_weight, insertion=weights.insertion, lattice_beam=0.01, **beam._asdict()
        )
        lattice = search_words(SegmentSpace(spans), self._tree, settings)
        lattice = compose(lattice, words.lm, words.labels.scored, history=0)
        gain = lm_weight * lattice.attributes["lm"] + weights.insertion * (lattice.label != PAUSE)
        return words.labels.tokens(lattice.with_scores(lattice.score + gain).best_path().labels)


class FlashlightDecoder:
    """Flashlight's lexicon decoder, in which a word is spelt by its phones' states.

    Token `state * phones + phone` is an HMM state. Flashlight ends a word on the first frame of its
    last token, so a word's final frame is a fourth state, which scores as the third does. After all
    the states come the pause, and a CTC blank that is forbidden.
    """

    def __init__(self, words: FirstPassSearch, scratch: Path) -> None:
        phones = len(words.phones)
        self._names, self._pause_phones = words.labels.names, list(words.phones.silence)
        self._pause = (STATES + 1) * phones
        write_arpa(scratch / "words.arpa", words.lm)
        self._lm = KenLM(str(scratch / "words.arpa"), Dictionary([*self._names, "<unk>"]))
        no_history, by_phones = self._lm.start(True), {}
        for word, ways in enumerate(spellings_of(words)):
            for way in ways:
                by_phones.setdefault(way, []).append((self._lm.score(no_history, word)[1], word))
        self._trie = flashlight.Trie(self._pause + 2, self._pause)
        for way, homophones in by_phones.items():
            states = [state * phones + phone for phone in way for state in range(STATES)]
            final = STATES * phones + way[-1]
            for unigram, word in sorted(homophones, reverse=True)[:MOST_HOMOPHONES]:
                self._trie.insert([*states[:-1], final], word, unigram)
                self._trie.insert([*states, final], word, unigram)
        self._trie.smear(flashlight.SmearingMode.MAX)

    def decode(self, scores: np.ndarray, weights: Weights, beam: FlashlightBeam) -> list[str]:
        """Return the best words for scores shaped (frames, STATES, phones)."""
        tokens = np.full((len(scores), self._pause + 2), FORBIDDEN, np.float32)
        by_state = scores[:, [0, 1, 2, 2]]
        tokens[:, self._pause] = by_state[:, 0, self._pause_phones].max(1)
        by_state[:, :, self._pause_phones] = FORBIDDEN  # or they would crowd out useful tokens
        tokens[:, : self._pause] = by_state.reshape(len(scores), -1)
        options = flashlight.LexiconDecoderOptions(
            *beam, weights.lm, weights.insertion, -np.inf, 0, False, flashlight.CriterionType.CTC
        )
        special = self._pause, self._pause + 1, len(self._names)
        search = flashlight.LexiconDecoder(options, self._trie, self._lm, *special, [], False)
        search.decode_begin()
        search.decode_step(tokens.ctypes.data, *tokens.shape)
        search.decode_end()
        # `decode` would trace back every hypothesis, where only the best is wanted.
        return [self._names[word] for word in search.get_best_hypothesis(0).words if word >= 0]


def frame_scorer(cascade: Cascade, dev: DevSet) -> Callable[[Weights], list[np.ndarray]]:
    """Run the network, and return a function that gives each utterance's scores of HMM states."""
    front_end, streams = cascade.front_end, []
    for audio in dev.audio():
        frames = cascade.frames(front_end.inputs(extract(*audio, front_end.config)))
        streams.append([frames.matrix(name).astype(np.float32) for name in STREAMS])
    priors = [np.log(np.exp(np.vstack(each)).mean(0) + 1e-6) for each in zip(*streams, strict=True)]
    pauses = list(cascade.labels.silence)
    return lambda weights: [state_scores(each, priors, pauses, weights) for each in streams]


class Outcome(NamedTuple):
    side: str
    beam: FlashlightBeam | OurBeam
    error_rate: float
    speed: float  # against real time


def quickest(outcomes: Sequence[Outcome], most_errors: float) -> Outcome | None:
    good = [each for each in outcomes if each.error_rate <= most_errors]
    return max(good, key=lambda each: each.speed, default=None)


def measure(experiment: Path, every: int, tune: bool, scratch: Path) -> bool:
    """Print each side's errors and speed at each beam, and tell whether the target is met."""
    dev, cascade = DevSet(experiment, every), load_decoder(experiment / "model", False)
    if not isinstance(cascade.words, FirstPassSearch) or "states" not in cascade.widths:
        raise CascadeError("this needs a model with `words.search: first_pass` and `states`")
    ours, theirs = OurDecoder(cascade.words), FlashlightDecoder(cascade.words, scratch)
    scorer = frame_scorer(cascade, dev)

    def their_errors(trial: Weights) -> int:
        return dev.errors(
            [theirs.decode(each, trial, TUNING_BEAM) for each in scorer(trial)]
        ).errors

    weights = choose_weights(their_errors, WEIGHTS) if tune else WEIGHTS
    runs = [("Flashlight", theirs.decode, beam) for beam in FLASHLIGHT_BEAMS]
    runs += [("cascade", ours.decode, beam) for beam in OUR_BEAMS]
    results: list[list[Result]] = [[] for _ in runs]
    for scores in progress(scorer(weights), "decoding"):
        for (_, decode, beam), found in zip(runs, results, strict=True):
            seconds = len(scores) * cascade.frame_shift
            found.append(timed(partial(decode, scores, weights, beam), seconds))
    outcomes = [
        Outcome(side, beam, dev.errors([each.words for each in found]).rate, speed_of(found))
        for (side, _, beam), found in zip(runs, results, strict=True)
    ]
    print(f"{len(dev.utterances)} utterances, {weights}\n")
    rows = [
        [side, str(beam), f"{rate:.2f}", f"{speed:.0f}×"] for side, beam, rate, speed in outcomes
    ]
    print_table(["decoder", "beams", "word error, %", "against real time"], rows)

    peers, own = outcomes[: len(FLASHLIGHT_BEAMS)], outcomes[len(FLASHLIGHT_BEAMS) :]
    tuned = quickest(peers, min(each.error_rate for each in peers) + TOLERANCE)
    assert tuned is not None
    if (match := quickest(own, tuned.error_rate)) is None:
        return False
    ratio = match.speed / tuned.speed
    print(
        f"{match.beam} is {ratio:.1f} times as fast as {tuned.beam}; the target is {TARGET_RATIO}"
    )
    return ratio >= TARGET_RATIO


@click.command(help=__doc__)
@click.argument("exp", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--every",
    type=click.IntRange(min=1),
    default=8,
    show_default=True,
    help="Take every Nth utterance.",
)
@click.option("--tune", is_flag=True, help="Choose the weights anew, by Flashlight's errors.")
def main(exp: Path, every: int, tune: bool) -> None:
    try:
        with tempfile.TemporaryDirectory() as scratch, single_threaded_libraries():
            met = measure(exp, every, tune, Path(scratch))
    except CascadeError as error:
        raise click.ClickException(str(error)) from None
    if not met:
        raise SystemExit("the target was missed")


if __name__ == "__main__":
    main()
