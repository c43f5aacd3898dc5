"""Errors of the cascade and of Flashlight's decoders, on the same CTC posteriors and n-grams.

\b
    tools/setup.sh benchmarks
    python benchmarks/ctc_words.py POSTERIORS TEXT EXP

POSTERIORS is the folder that benchmarks/ctc_posteriors.py wrote, and TEXT has a sentence on each
line. The configuration `ctc_words` is run in EXP, with a trigram of TEXT. Flashlight's lexicon
decoder then gets that trigram and lexicon. Last, `CtcDecoder` meets Flashlight's lexicon-free
decoder under a 6-gram of TEXT's letters, on posteriors with noise added, as the clean ones leave
too few errors to compare. Every weight is chosen on dev, and test is reported.
"""

import time
from collections.abc import Callable, Sequence
from functools import cache
from itertools import groupby, product
from pathlib import Path

import click
import numpy as np
from commands import run
from flashlight.lib.text import decoder as flashlight
from flashlight.lib.text.decoder.kenlm import KenLM
from flashlight.lib.text.dictionary import Dictionary
from timing import print_table

from cascade import ErrorCounts, count_errors, estimate_ngram, write_arpa
from cascade.data.corpus import Corpus
from cascade.formats.archive import Archive
from cascade.formats.lexicon import read_stored_lexicon
from cascade.formats.text import read_lines
from cascade.formats.transcripts import read_transcripts
from cascade.model.ctc_decoder import CtcDecoder
from cascade.networks.ctc import model_rows
from cascade.text.pieces import BOUNDARY
from cascade.training.ctc import tune_ctc

SPLITS = "dev", "test"
TUNING_BEAM, FINAL_BEAM = 25, 300  # Flashlight's hypotheses
NOISE, FLATTENING = 3.3, 0.7  # the spread that is added to log-posteriors, and their scale then
LETTER_SENTENCES = 3000  # that the 6-gram learns from
LETTER_STRIDE, LETTER_BEAM = 4, 100  # noisy rows are slow to search, so few utterances are

Speech = list[tuple[np.ndarray, Sequence[str]]]  # log-posteriors, and the reference
Decode = Callable[[np.ndarray], Sequence[str]]


def errors(decode: Decode, speech: Speech) -> ErrorCounts:
    return sum((count_errors(said, decode(rows)) for rows, said in speech), ErrorCounts())


def row(name: str, decode: Decode, speech: dict[str, Speech]) -> list[str]:
    began = time.process_time()
    counts = [errors(decode, speech[split]) for split in SPLITS]
    rows = sum(len(rows) for split in SPLITS for rows, _ in speech[split])
    return [name, *map(shown, counts), f"{1e6 * (time.process_time() - began) / rows:.0f}"]


def shown(counts: ErrorCounts) -> str:
    return f"{counts.rate:.2f} ({counts.errors} of {counts.tokens})"


def with_best_weights(make: Callable[[np.ndarray, int], Decode], dev: Speech) -> Decode:
    """Choose the n-gram's weight and two rewards: a grid, and then ever shorter single moves."""
    count = cache(lambda weights: errors(make(np.array(weights), TUNING_BEAM), dev).errors)
    best = min(((lm, lm * gain, 0.0) for lm in (1.0, 2.0, 3.5) for gain in (-0.5, 0.5)), key=count)
    for step in 1.0, 0.5, 0.25:
        for move, sign in product(np.diag([1, 2, 1]), (1, -1)):
            while count(moved := tuple((best + sign * step * move).tolist())) < count(best):
                best = moved
    click.echo(f"Flashlight's weights: {best}", err=True)
    return make(np.array(best), FINAL_BEAM)


def greedy(rows: np.ndarray, units: Sequence[str]) -> list[str]:
    return [units[column] for column, _ in groupby(rows.argmax(1)) if column]


def lexicon_decoder(model: Path, units: list[str]) -> Callable[[np.ndarray, int], Decode]:
    lexicon, boundary = read_stored_lexicon(model / "words.lexicon"), units.index(BOUNDARY)
    words = [*lexicon, "<unk>"]
    lm, trie = KenLM(str(model / "words.arpa"), Dictionary(words)), flashlight.Trie(len(units), 0)
    for number, ways in enumerate(lexicon.values()):
        spelling = list(map(units.index, ways[0]))  # the one that ends with the boundary
        trie.insert(spelling, number, lm.score(lm.start(True), number)[1])
    trie.smear(flashlight.SmearingMode.MAX)

    def make(weights: np.ndarray, beam: int) -> Decode:
        options = flashlight.LexiconDecoderOptions(
            beam, len(units), 40.0, weights[0], weights[1], -np.inf, weights[2], True,
            flashlight.CriterionType.CTC,
        )  # fmt: skip
        search = flashlight.LexiconDecoder(options, trie, lm, boundary, 0, len(lexicon), [], False)
        return lambda rows: [
            words[word]
            for word in search.decode(rows.ctypes.data, *rows.shape)[0].words
            if word >= 0
        ]

    return make


def letter_decoder(arpa: Path, units: list[str]) -> Callable[[np.ndarray, int], Decode]:
    """It has no reward for a letter, so the second weight is a penalty on the blank."""
    lm, boundary = KenLM(str(arpa), Dictionary([*units, "<unk>"])), units.index(BOUNDARY)

    def make(weights: np.ndarray, beam: int) -> Decode:
        options = flashlight.LexiconFreeDecoderOptions(
            min(beam, LETTER_BEAM), 10, 14.0, weights[0], weights[2], True,
            flashlight.CriterionType.CTC,
        )  # fmt: skip
        search = flashlight.LexiconFreeDecoder(options, lm, boundary, 0, [])

        def decode(rows: np.ndarray) -> list[str]:
            rows = rows.copy()
            rows[:, 0] -= weights[1]
            # It puts a boundary of its own before the first row and after the last.
            tokens = search.decode(rows.ctypes.data, *rows.shape)[0].tokens[1:-1]
            return [units[token] for token, _ in groupby(tokens) if token]

        return decode

    return make


def read_speech(exp: Path, system: str) -> dict[str, Speech]:
    streams = Archive(exp / "posteriors/frame.arrays", "frame streams", 1)
    said = {split: read_transcripts(exp / f"decode/{system}/{split}/ref.trn") for split in SPLITS}
    return {
        split: [(model_rows(streams[key]["frame"]), tokens) for key, tokens in said[split].items()]
        for split in SPLITS
    }


def cascade_row(exp: Path, system: str) -> list[str]:
    cells = []
    for split in SPLITS:
        ref, hyp = (
            read_transcripts(exp / f"decode/{system}/{split}/{n}.trn") for n in ("ref", "hyp")
        )
        cells.append(shown(sum((count_errors(ref[key], hyp[key]) for key in ref), ErrorCounts())))
    return [f"cascade, {system}", *cells, ""]


def compare_words(exp: Path, units: list[str]) -> list[list[str]]:
    speech = read_speech(exp, "words")
    peer = with_best_weights(lexicon_decoder(exp / "model", units), speech["dev"])
    return [
        row(
            "greedy",
            lambda rows: "".join(greedy(rows, units)).lower().replace(BOUNDARY, " ").split(),
            speech,
        ),
        row("Flashlight, with the lexicon", peer, speech),
        *(cascade_row(exp, system) for system in ("words", "words1")),
    ]


def compare_noisy_letters(
    exp: Path, text: Path, corpus: Corpus, units: list[str]
) -> list[list[str]]:
    random, speech = np.random.default_rng(0), read_speech(exp, "level1")
    speech = {split: each[::LETTER_STRIDE] for split, each in speech.items()}
    for rows, _ in (*speech["dev"], *speech["test"]):
        rows[:] = FLATTENING * (rows + NOISE * random.standard_normal(rows.shape))
        rows -= np.logaddexp.reduce(rows, 1, keepdims=True)
    lines = [line.upper() for _, line in read_lines(text)]
    lines = lines[:: max(len(lines) // LETTER_SENTENCES, 1)]
    spelt = [[c for c in BOUNDARY.join([*line.split(), ""]) if c in units] for line in lines]
    lm, arpa = estimate_ngram(spelt, 6, corpus.labels.names), exp / "letters.arpa"
    write_arpa(arpa, lm)
    decoder, dev = CtcDecoder(corpus.labels, lm, corpus.training_segments()), speech["dev"]
    weights = tune_ctc(decoder, dev)

    def ours(rows: np.ndarray) -> list[str]:
        return corpus.labels.tokens(decoder.best_path(rows, weights).labels)

    return [
        row("greedy", lambda rows: greedy(rows, units), speech),
        row(
            "Flashlight, lexicon-free", with_best_weights(letter_decoder(arpa, units), dev), speech
        ),
        row("CtcDecoder", ours, speech),
    ]


@click.command(help=__doc__)
@click.argument("posteriors", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("text", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.argument("exp", type=click.Path(path_type=Path))
@click.option("--only", type=click.Choice(["words", "letters"]), help="Make one comparison.")
def main(posteriors: Path, text: Path, exp: Path, only: str | None) -> None:
    settings = {f"data.{key}": posteriors / key for key in ("train", *SPLITS, "posteriors")}
    settings |= {"data.posterior_labels": posteriors / "vocab.json", "words.lm.text": text}
    changes = [f"--set={key}={value}" for key, value in settings.items()]
    changes += ["--set=data.posterior_frame_shift=0.02", "--set=matched=false"]
    run("run", "ctc_words", "--exp", exp, "--nj", 1, *changes)
    corpus = Corpus(exp / "features")
    units, columns = ["<blank>", *corpus.labels.names], [*SPLITS, "CPU µs a row"]
    plain = row("greedy", lambda rows: greedy(rows, units), read_speech(exp, "level1"))
    print_table(["letter error, %", *columns], [plain, cascade_row(exp, "level1")])
    if only != "letters":
        print_table(["word error, %", *columns], compare_words(exp, units))
    if only != "words":
        noisy = compare_noisy_letters(exp, text, corpus, units)
        print_table(["letter error with noise, %", *columns], noisy)


if __name__ == "__main__":
    main()
