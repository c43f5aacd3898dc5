"""Phone error of an outside hybrid decoder that gets a cascade's two frame networks and n-gram.

\b
    tools/setup.sh benchmarks
    python benchmarks/matched_hybrid.py EXP

Flashlight's beam decoder searches three-state phone HMMs under KenLM. A state's score mixes the
streams `states` and `frame` of the finished experiment EXP, each divided by its prior. The decoder
has no use for the stream `neighbours` or the segment network. Its weights are chosen on dev, and
test is decoded once. Errors are counted as the cascade's are, against the same references.
"""

import json
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from flashlight.lib.text import decoder as flashlight
from flashlight.lib.text.decoder.kenlm import KenLM
from flashlight.lib.text.dictionary import Dictionary
from timing import print_table

from cascade import CascadeError, ErrorCounts, count_errors
from cascade.data.labels import LabelSet
from cascade.formats.archive import Archive
from cascade.formats.arpa import read_arpa
from cascade.formats.transcripts import read_transcripts

STREAMS = "frame", "states"
STATES = 3
# Flashlight ends a word on the first frame of its last token. So that a phone's last state can
# loop, its final frame is a token of its own, which scores as that state does.
FINAL_FRAME = STATES
FORBIDDEN = -1e4  # a frame's score
KENLM_ORDERS = range(2, 7)
PRIOR_UTTERANCES = 500
TOKENS_TRIED = 64  # at each frame
SCORE_BEAM = 60.0
FINAL_WIDENING = 5  # of the beam, once the weights are chosen


class Weights(NamedTuple):
    lm: float  # of KenLM's log10 probabilities
    insertion: float  # added for each of the decoder's words
    prior: float  # the power of the prior that divides a posterior
    frame_share: float  # the weight of the stream `frame`; `states` has the rest


FIRST_WEIGHTS = Weights(lm=5.0, insertion=0.0, prior=0.5, frame_share=0.3)
FIRST_STEPS = Weights(lm=2.0, insertion=2.0, prior=0.4, frame_share=0.2)


def state_scores(
    streams: list[np.ndarray], log_priors: list[np.ndarray], pauses: list[int], weights: Weights
) -> np.ndarray:
    """Turn the log-posteriors of STREAMS into scaled log-likelihoods: (frames, STATES, labels)."""
    by_label, by_state = (
        stream - weights.prior * prior for stream, prior in zip(streams, log_priors, strict=True)
    )
    by_state = by_state.reshape(len(by_state), STATES, -1)
    # A pause has no beginning, middle and end, and a long one was trained as several segments.
    by_state[:, :, pauses] = by_state[:, :, pauses].max(1, keepdims=True)
    return weights.frame_share * by_label[:, None] + (1 - weights.frame_share) * by_state


class AcousticModel:
    """Turns an experiment's stored log-posteriors into the scores of HMM states."""

    def __init__(self, experiment: Path, labels: LabelSet, dev: list[str]) -> None:
        self._pauses = list(labels.silence)
        self._archives = {
            name: Archive(experiment / "posteriors" / f"{name}.arrays", "frame streams", 1)
            for name in STREAMS
        }
        # The priors are dev's, as the training set's posteriors are not stored.
        dev = [utterance for utterance in dev if utterance in self]
        sample = dev[:: max(len(dev) // PRIOR_UTTERANCES, 1)]
        self._log_priors = [self._log_prior(name, sample) for name in STREAMS]

    def __contains__(self, utterance: str) -> bool:
        return all(utterance in archive for archive in self._archives.values())

    def _read(self, stream: str, utterance: str) -> np.ndarray:
        return self._archives[stream][utterance][stream].astype(np.float32)

    def _log_prior(self, stream: str, utterances: list[str]) -> np.ndarray:
        counts = sum(np.exp(self._read(stream, each)).sum(0) for each in utterances) + 1
        return np.log(counts / counts.sum())

    def score(self, utterance: str, weights: Weights) -> np.ndarray:
        """Return scaled log-likelihoods, shaped (frames, STATES, labels)."""
        streams = [self._read(name, utterance) for name in STREAMS]
        return state_scores(streams, self._log_priors, self._pauses, weights)


class PhoneDecoder:
    """Flashlight's lexicon decoder, in which a word is a phone and its spelling is its states.

    Token `state * labels + label` is an HMM state. Two more follow those of all the states: the
    silence that Flashlight allows between words, and a CTC blank, which is forbidden.
    """

    def __init__(self, labels: LabelSet, arpa: Path) -> None:
        self._silence_token = (FINAL_FRAME + 1) * len(labels)
        self._blank_token = self._silence_token + 1
        ngram = read_arpa(arpa)
        if ngram.order not in KENLM_ORDERS:
            raise CascadeError(
                f"{arpa} has order {ngram.order}, which KenLM does not read; name one of order "
                f"{KENLM_ORDERS[0]} to {KENLM_ORDERS[-1]} with --arpa"
            )
        # A pause that the n-gram lacks goes between words, where the n-gram does not see it.
        self._hidden_pauses = [y for y in labels.silence if labels.names[y] not in ngram]
        self._unknown_word = len(labels)
        self._lm = KenLM(str(arpa), Dictionary([*labels.names, "<unk>"]))
        self._lexicon = flashlight.Trie(self._blank_token + 1, self._silence_token)
        no_history = self._lm.start(True)
        for label in sorted(set(range(len(labels))) - set(self._hidden_pauses)):
            _, unigram = self._lm.score(no_history, label)
            for states in (0, 1, FINAL_FRAME), (0, 1, 2, FINAL_FRAME):
                spelling = [state * len(labels) + label for state in states]
                self._lexicon.insert(spelling, label, unigram)
        self._lexicon.smear(flashlight.SmearingMode.MAX)

    def decode(self, scores: np.ndarray, weights: Weights, beam: int) -> list[int]:
        """Return the best labels for scores shaped (frames, STATES, labels)."""
        tokens = np.full((len(scores), self._blank_token + 1), FORBIDDEN, np.float32)
        tokens[:, : self._silence_token] = scores[:, [0, 1, 2, 2]].reshape(len(scores), -1)
        if self._hidden_pauses:
            tokens[:, self._silence_token] = scores[:, 0, self._hidden_pauses].max(1)
        options = flashlight.LexiconDecoderOptions(
            beam_size=beam,
            beam_size_token=TOKENS_TRIED,
            beam_threshold=SCORE_BEAM,
            lm_weight=weights.lm,
            word_score=weights.insertion,
            unk_score=-np.inf,
            sil_score=0.0,
            log_add=False,
            criterion_type=flashlight.CriterionType.CTC,
        )
        special = self._silence_token, self._blank_token, self._unknown_word
        search = flashlight.LexiconDecoder(options, self._lexicon, self._lm, *special, [], False)
        best = search.decode(tokens.ctypes.data, *tokens.shape)[0]
        return [word for word in best.words if word >= 0]


def find_phone_lm(model: Path, labels: LabelSet) -> Path:
    """Return the ARPA file of the highest-numbered level whose words are the labels."""
    for path in sorted(model.glob("level*.arpa"), key=lambda p: (len(p.name), p.name))[::-1]:
        if set(read_arpa(path).vocabulary) <= {*labels.names, "<s>", "</s>", "<unk>"}:
            return path
    raise CascadeError(f"no level in {model} has a phone n-gram; name an ARPA file with --arpa")


def choose_weights(count: Callable[[Weights], int], best: Weights = FIRST_WEIGHTS) -> Weights:
    """Move one weight at a time while that lowers `count`, and then again in steps half as long."""
    count = cache(count)

    def moves(scale: float, name: str) -> Iterable[Weights]:
        for sign in 1, -1:
            value = getattr(best, name) + sign * scale * getattr(FIRST_STEPS, name)
            yield best._replace(**{name: round(value, 6)})

    for scale in 1.0, 0.5:
        before = None
        while best != before:
            before = best
            for name in Weights._fields:
                while better := next(
                    (w for w in moves(scale, name) if count(w) < count(best)), None
                ):
                    best = better
            click.echo(f"{count(best)} errors on dev with {best}", err=True)
    return best


def measure(experiment: Path, arpa: Path | None, beam: int) -> None:
    """Choose the weights on dev, and print the errors on dev and test."""
    references = {split: Path(f"decode/hybrid/{split}/ref.trn") for split in ("dev", "test")}
    description = Path("features/corpus.json")
    for needed in description, *references.values(), *(f"posteriors/{s}.arrays" for s in STREAMS):
        if not (experiment / needed).is_file():
            raise CascadeError(
                f"{experiment / needed} is missing; name a finished experiment that has both "
                "frame networks"
            )
    corpus = json.loads((experiment / description).read_text(encoding="utf-8"))
    labels = LabelSet.from_json(corpus["labels"])
    arpa = arpa or find_phone_lm(experiment / "model", labels)
    decoder = PhoneDecoder(labels, arpa)
    acoustics = AcousticModel(experiment, labels, corpus["splits"]["dev"])
    transcripts = {split: read_transcripts(experiment / path) for split, path in references.items()}

    def evaluate(split: str, weights: Weights, width: int) -> ErrorCounts:
        total = ErrorCounts()
        for utterance, reference in transcripts[split].items():
            found = []  # an utterance that the experiment could not read is all deletions
            if utterance in acoustics:
                found = decoder.decode(acoustics.score(utterance, weights), weights, width)
            total += count_errors(reference, labels.tokens(found))
        return total

    weights = choose_weights(lambda trial: evaluate("dev", trial, beam).errors)
    print(f"{arpa}, a beam of {FINAL_WIDENING * beam}, {weights}\n")
    rows = []
    for split, utterances in transcripts.items():
        counts = evaluate(split, weights, FINAL_WIDENING * beam)
        missing = sum(utterance not in acoustics for utterance in utterances)
        rows.append(
            [split, f"{counts.rate:.2f}", *map(str, (counts.errors, counts.tokens, missing))]
        )
    print_table(["split", "phone error, %", "errors", "tokens", "utterances not decoded"], rows)


@click.command(help=__doc__)
@click.argument("exp", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--arpa",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A phone n-gram of order 2 to 6. The default is the last phone level's in EXP/model.",
)
@click.option(
    "--beam",
    type=click.IntRange(min=1),
    default=60,
    show_default=True,
    help=f"Hypotheses kept as weights are chosen. The result has {FINAL_WIDENING} times as many.",
)
def main(exp: Path, arpa: Path | None, beam: int) -> None:
    try:
        measure(exp, arpa, beam)
    except CascadeError as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
