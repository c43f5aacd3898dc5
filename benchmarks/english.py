"""Word error and speed of an English model, beside PocketSphinx just as it is installed.

\b
    python benchmarks/english.py MODEL DATA... [--every N]

Each DATA is a corpus with transcripts. PocketSphinx keeps its own acoustic model, dictionary,
language model and search. Both get the same samples at 16 kHz, and all text is normalised alike.
The time is that of the CPU from samples to words, without loading the models or reading the audio.
"""

import re
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import click
from cascade.recipes.an4.sphinx import RATE
from dev_set import Result, speed_cells, timed_words
from timing import print_table

from cascade import CascadeError, ErrorCounts, Model, count_errors
from cascade.data.acoustics import resample
from cascade.data.audio import Audio
from cascade.data.inputs import read_for_aligning, utterance_audio
from cascade.model.threads import single_threaded_libraries
from cascade.progress import progress
from cascade.text.cmudict import find_cmudict

LOUDEST = 32767 / 32768  # a decoded MP3 can pass this, and would wrap round in 16 bits
SPELT_OUT = {"mr": "mister", "mrs": "missus", "dr": "doctor", "ok": "okay"}

Recogniser = Callable[[str, Audio], Result]


def normalised(words: Iterable[str]) -> list[str]:
    """Set aside case, punctuation, and the abbreviations that the corpora write differently."""
    pieces = re.findall(r"\w+(?:'\w+)*", " ".join(words).lower())
    return [SPELT_OUT.get(piece, piece) for piece in pieces]


def timed_by_model(model: Model, key: str, audio: Audio) -> Result:
    began = time.process_time()
    words = model.decode(*audio).tokens
    return Result(words, time.process_time() - began, len(audio[0]) / audio[1])


def stock_pocketsphinx() -> Recogniser:
    find_cmudict()  # for its clear error, where the package is missing
    from pocketsphinx import Decoder

    return partial(timed_words, Decoder(loglevel="FATAL"))


def measure(data: Path, chosen: slice, systems: dict[str, Recogniser]) -> list[dict[str, str]]:
    """Decode the chosen utterances, in the order of their ids, and give each system's row."""
    utterances = sorted(read_for_aligning([data]).utterances, key=lambda each: each.id)[chosen]
    if not utterances:
        raise CascadeError(f"{data}: no utterance is chosen; lower --first")
    references, results = [], {name: [] for name in systems}
    for utterance in progress(utterances, "decoding"):
        if utterance.words is None:
            raise CascadeError(f"{data}: {utterance.id} has no transcript; add one")
        references.append(normalised(utterance.words))
        samples = resample(*utterance_audio(utterance), RATE).clip(-1, LOUDEST)
        for name, recognise in systems.items():
            results[name].append(recognise(utterance.id, (samples, RATE)))
    rows = []
    for name, found in results.items():
        hypotheses = (normalised(each.words) for each in found)
        counts = sum(map(count_errors, references, hypotheses), ErrorCounts())
        cells = {
            "data": str(data),
            "utterances": str(len(utterances)),
            "system": name,
            "word error, %": f"{counts.rate:.2f}",
            "errors": str(counts.errors),
            "words": str(counts.tokens),
        }
        rows.append(cells | speed_cells(found))
    return rows


@click.command(help=__doc__)
@click.argument("model")
@click.argument("data", type=Path, nargs=-1, required=True)
@click.option("--every", type=click.IntRange(min=1), default=1, help="Take every Nth utterance.")
@click.option("--first", type=click.IntRange(min=0), default=0, help="Start at this one, from 0.")
@click.option("--only", type=click.Choice(["model", "pocketsphinx"]), help="Run just one system.")
def main(model: str, data: tuple[Path, ...], every: int, first: int, only: str | None) -> None:
    try:
        systems: dict[str, Recogniser] = {}
        if only != "pocketsphinx":
            systems[model] = partial(timed_by_model, Model(model))
        if only != "model":
            systems["stock PocketSphinx"] = stock_pocketsphinx()
        with single_threaded_libraries():
            rows = [
                row for each in data for row in measure(each, slice(first, None, every), systems)
            ]
    except CascadeError as error:
        raise click.ClickException(str(error)) from None
    print_table(list(rows[0]), [list(row.values()) for row in rows])


if __name__ == "__main__":
    main()
