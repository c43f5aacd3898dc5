"""Word error and speed of stock PocketSphinx, given an experiment's word model and lexicon.

\b
    tools/setup.sh sphinx
    python benchmarks/pocketsphinx_words.py EXP

PocketSphinx keeps its own English acoustic model and its default search, and nothing is tuned.
The lexicon must be in CMUdict's phones, whose stress digits are dropped. Errors are counted as the
cascade's are, against the same references. The time is that of the CPU from samples to words,
summed over the jobs, without loading the models or reading the audio.
"""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import click
from cascade.recipes.an4.sphinx import load_decoder, recognise
from timing import print_table

from cascade import CascadeError, ErrorCounts, count_errors
from cascade.data.audio import Audio
from cascade.data.corpus import Corpus
from cascade.data.spelling import Speller
from cascade.data.words import WordCorpus
from cascade.formats.lexicon import Lexicon, read_stored_lexicon
from cascade.model.words import word_labels
from cascade.progress import progress

MODEL_FOLDERS = "model", "lattices/words/model"  # the second is there before the run has finished
ARPA, LEXICON = "words.arpa", "words.lexicon"


class Result(NamedTuple):
    words: list[str]
    cpu_seconds: float
    audio_seconds: float


def timed_words(decoder: Any, key: str, audio: Audio) -> Result:
    """Decode one utterance with PocketSphinx."""
    began = time.process_time()
    recognise(decoder, key, audio)
    hypothesis = decoder.hyp()
    words = hypothesis.hypstr.split() if hypothesis else []
    return Result(words, time.process_time() - began, len(audio[0]) / audio[1])


def speed_cells(results: list[Result]) -> dict[str, str]:
    speed = sum(each.cpu_seconds for each in results) / sum(each.audio_seconds for each in results)
    return {"CPU time / audio time": f"{speed:.3f}", "speed": f"{1 / speed:.1f}× real time"}


class Recogniser:
    """PocketSphinx with an experiment's word model, and that experiment's corpus."""

    def __init__(self, experiment: Path) -> None:
        model, phones = find_word_model(experiment), Corpus(experiment / "features")
        lexicon = read_stored_lexicon(model / LEXICON)
        speller = Speller(lexicon, None, model / LEXICON)
        self.corpus = WordCorpus(phones, word_labels(speller, phones.labels), speller)
        spoken = {word: lexicon[word] for word in self.corpus.lm_vocabulary}
        self._decoder = load_decoder(without_stress(spoken), model / ARPA)
        # PocketSphinx passes over a word that has a phone which its acoustic model lacks.
        self.lost = [word for word in spoken if self._decoder.lookup_word(word) is None]
        if 2 * len(self.lost) > len(spoken):
            raise CascadeError(
                f"{model / LEXICON}: PocketSphinx lacks the phones of most words, such as "
                f"'{self.lost[0]}'; name an experiment whose lexicon is in CMUdict's phones"
            )

    def decode(self, utterance: str) -> Result:
        audio = self.corpus.audio(utterance)
        if audio is None:
            raise CascadeError(f"{utterance} has no audio; put the corpus back where it was")
        return timed_words(self._decoder, utterance, audio)


load_recogniser = cache(Recogniser)  # once in each process


def find_word_model(experiment: Path) -> Path:
    """Return the folder that holds the experiment's ARPA file of words and its lexicon."""
    for name in MODEL_FOLDERS:
        if all((experiment / name / file).is_file() for file in (ARPA, LEXICON)):
            return experiment / name
    raise CascadeError(
        f"{experiment / MODEL_FOLDERS[0] / ARPA} is missing; name an experiment that has `words`, "
        "and has run as far as its word lattices"
    )


def without_stress(lexicon: Lexicon) -> Lexicon:
    return {
        word: list(dict.fromkeys(tuple(phone.rstrip("012") for phone in way) for way in ways))
        for word, ways in lexicon.items()
    }


def decode_one(experiment: Path, utterance: str) -> Result:
    return load_recogniser(experiment).decode(utterance)


def decode_all(experiment: Path, utterances: list[str], jobs: int) -> Iterator[Result]:
    """Jobs are processes, because PocketSphinx holds the GIL."""
    if jobs == 1:
        yield from map(partial(decode_one, experiment), utterances)
        return
    with ProcessPoolExecutor(jobs) as pool:
        yield from pool.map(partial(decode_one, experiment), utterances)


def measure(experiment: Path, split: str, jobs: int) -> None:
    """Decode the split, and print its errors and the time taken."""
    recogniser = load_recogniser(experiment)
    corpus, lost = recogniser.corpus, recogniser.lost
    if split not in corpus.splits:
        raise CascadeError(f"{experiment} has no {split} set; choose another with --split")
    if lost:
        click.echo(f"PocketSphinx lacks phones of {len(lost)} word(s), such as {lost[0]}", err=True)
    ids, skipped = corpus.ids(split), corpus.skipped_references(split)
    results = list(progress(decode_all(experiment, ids, jobs), "decoding", len(ids)))
    pairs = [(corpus.reference(key), each.words) for key, each in zip(ids, results, strict=True)]
    # An utterance that the experiment could not read is all deletions.
    pairs += [(list(said), []) for said in skipped.values() if said]
    counts = sum((count_errors(*pair) for pair in pairs), ErrorCounts())
    cells = {
        "split": split,
        "word error, %": f"{counts.rate:.2f}",
        "errors": str(counts.errors),
        "words": str(counts.tokens),
        "utterances not decoded": str(len(skipped)),
        **speed_cells(results),
    }
    print_table(list(cells), [list(cells.values())])


@click.command(help=__doc__)
@click.argument("exp", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--split", type=click.Choice(["dev", "test"]), default="dev", show_default=True)
@click.option(
    "--jobs", type=click.IntRange(min=1), default=1, show_default=True, help="Processes to run."
)
def main(exp: Path, split: str, jobs: int) -> None:
    try:
        measure(exp, split, jobs)
    except CascadeError as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
