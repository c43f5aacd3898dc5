"""CPU time of `cascade align` on one core, beside viter's monophones, as whole commands.

\b
    tools/setup.sh benchmarks
    python benchmarks/aligning_speed.py english LibriSpeech/dev-clean REFERENCE LEXICON

Both align the same utterances of that part of LibriSpeech with a model that is trained already,
and write their default outputs. viter's learns from REFERENCE, which is as for flat_start.py and
gives each one's boundary error. The second table says where our time goes.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import click
import numpy as np
import soundfile
from boundaries import aligned, error
from commands import run
from flat_start import Speech, lay_out, read_speech, run_viter, viter_phones, with_lexicon
from timing import print_table

from cascade.data.acoustics import extract
from cascade.data.audio import read_audio
from cascade.model.decoding import load_decoder
from cascade.model.threads import single_threaded_libraries


def draw(speech: list[Speech], minutes: float) -> tuple[list[Speech], float]:
    """Return utterances of all the speakers, and their length in seconds."""
    drawn, seconds = [], 0.0
    for index in np.random.default_rng(0).permutation(len(speech)):
        if seconds < 60 * minutes:
            drawn.append(speech[index])
            seconds += soundfile.info(drawn[-1].audio).duration
    return drawn, seconds


def before_searching(model: str, speech: list[Speech]) -> dict[str, float]:
    """Time the work that any aligner with this network must do, in CPU seconds."""
    cascade, marks = load_decoder(model, False, phones=True), []
    with single_threaded_libraries():
        for each in speech:
            began = time.thread_time()
            audio, read = read_audio(each.audio), time.thread_time()
            inputs = cascade.front_end.inputs(extract(*audio, cascade.front_end.config))
            extracted = time.thread_time()
            cascade.frames(inputs).matrix("frame")
            marks.append([began, read, extracted, time.thread_time()])
    names = "reading the audio", "the filterbank", "the network"
    return dict(zip(names, np.diff(marks).sum(0).tolist(), strict=True))


def compare(
    model: str, labelled: list[Speech], books: list[Speech], lexicon: Path, rounds: int, work: Path
) -> tuple[float, float]:
    """Print the two aligners' times and errors, and return the times."""
    reference, audio = lay_out(labelled, work / "reference"), lay_out(books, work / "books")
    reference, audio = reference / "viter", audio / "viter"
    errors = [
        error(labelled, aligned(model, reference, lexicon)),
        error(labelled, viter_phones(reference, [reference], lexicon, work)[1]),
    ]
    options, times = ("--dict", lexicon, "--no-refine"), []
    for turn in range(rounds):
        cost = run("align", model, audio, "--lexicon", lexicon, "-o", work / f"a{turn}", "--nj=1")
        seconds = run_viter("align", audio, work / "model.viter", *options, "-o", work / f"b{turn}")
        times.append((cost.cpu_seconds, seconds))
    ours, theirs = np.min(times, 0).tolist()
    rows = zip(("cascade align", "viter's monophones"), (ours, theirs), errors, strict=True)
    print_table(
        ["aligner", "CPU seconds", "mean ms", "within 20 ms, %"],
        [[name, *(f"{each:.1f}" for each in (seconds, *found))] for name, seconds, found in rows],
    )
    return ours, theirs


@click.command(help=__doc__)
@click.argument("model")
@click.argument("books", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("reference", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("lexicon", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--minutes", default=60.0, show_default=True)
@click.option("--rounds", default=1, show_default=True, help="The least time of so many counts.")
def main(
    model: str, books: Path, reference: Path, lexicon: Path, minutes: float, rounds: int
) -> None:
    if not shutil.which("viter"):
        sys.exit("viter is not on the PATH; install it with `pip install viter`")
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        (labelled, speech), lexicon = with_lexicon(read_speech(reference, books), lexicon, work)
        speech, seconds = draw(speech, minutes)
        print(f"{len(speech)} utterances, {seconds / 60:.1f} minutes\n")
        ours, theirs = compare(model, labelled, speech, lexicon, rounds, work)
        sentence = next((work / "reference/viter").rglob(labelled[0].audio.name))
        start = run("align", model, sentence, "-o", work / "one", "--nj=1").cpu_seconds
    parts = {"starting, with one sentence": start} | before_searching(model, speech)
    parts["the levels of alignment, and the outputs"] = ours - sum(parts.values())
    print_table(["part of ours", "CPU seconds"], [[k, f"{v:.1f}"] for k, v in parts.items()])
    verdict = "met" if ours <= theirs else "MISSED"
    print(f"{seconds / ours:.0f}× real time; {theirs / ours:.2f}× viter's speed, for 1×: {verdict}")


if __name__ == "__main__":
    main()
