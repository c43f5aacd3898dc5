"""Audio to words on one core, on a finished experiment's dev set.

\b
    tools/setup.sh sphinx
    python benchmarks/words.py EXP [--every N]
    python benchmarks/words.py EXP --beams

The first takes turns with stock PocketSphinx, which gets the model's lexicon and first n-gram, and
keeps its own acoustic model and default search. The lexicon must be in CMUdict's phones. The time
is the CPU's from samples to words, without loading. The target is 25 times PocketSphinx's speed,
with fewer errors.

With --beams, `cascade decode` runs on all of dev as a whole command, loading included, and its
words must be the experiment's own. A copy of the model then decodes with each of the search's
beams, and its limit on hypotheses, half as large again. The targets are 40 times real time, 1 GB,
and a change in word error of under 0.3.
"""

import json
import shutil
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import click
from cascade.recipes.an4.sphinx import load_decoder
from commands import run
from dev_set import DevSet, Result, speed_cells, speed_of, timed, timed_words
from timing import print_table

from cascade import CascadeError, Model
from cascade.data.audio import Audio
from cascade.data.inputs import utterance_audio
from cascade.formats.arpa import write_arpa
from cascade.formats.transcripts import read_transcripts
from cascade.model.threads import single_threaded_libraries
from cascade.progress import progress

TARGET_RATIO = 25
TARGET_SPEED, TARGET_MEGABYTES, TARGET_CHANGE = 40, 1000, 0.3
WIDENING = 1.5


def pocketsphinx_like(model: Model, scratch: Path) -> Any:
    """Give PocketSphinx the words that the model searches for, less any marks of stress."""
    words = model._cascade.words
    if words is None:
        raise CascadeError("this model has no words; name an experiment that has `words`")
    known = words.speller.lexicon or {}
    lexicon = {
        word: list(
            dict.fromkeys(tuple(phone.rstrip("012") for phone in way) for way in known[word])
        )
        for word in words.labels.names
        if word in known and word in words.lm
    }
    write_arpa(scratch / "words.arpa", words.lm)
    decoder = load_decoder(lexicon, scratch / "words.arpa")
    # PocketSphinx passes over a word that has a phone which its acoustic model lacks.
    lost = [word for word in lexicon if decoder.lookup_word(word) is None]
    if 2 * len(lost) > len(lexicon):
        raise CascadeError(
            f"PocketSphinx lacks the phones of most words, such as '{lost[0]}'; name an "
            "experiment whose lexicon is in CMUdict's phones"
        )
    if lost:
        click.echo(f"PocketSphinx lacks phones of {len(lost)} word(s), such as {lost[0]}", err=True)
    return decoder


def against_pocketsphinx(experiment: Path, every: int, scratch: Path) -> bool:
    """Print both sides' errors and speed, and tell whether the target is met."""
    dev, model = DevSet(experiment, every), Model(experiment / "model")
    decoder, recordings = pocketsphinx_like(model, scratch), dev.audio()

    def our_words(audio: Audio) -> list[str]:
        return model.decode(*audio).tokens

    our_words(recordings[0])  # the first call finishes the loading
    ours: list[Result] = []
    theirs: list[Result] = []
    for utterance, audio in zip(progress(dev.utterances, "decoding"), recordings, strict=True):
        ours.append(timed(partial(our_words, audio), len(audio[0]) / audio[1]))
        theirs.append(timed_words(decoder, utterance.id, audio))
    counts = [dev.errors([each.words for each in side]) for side in (ours, theirs)]
    rows = [
        {"system": name, "word error, %": f"{own.rate:.2f}", "words": str(own.tokens)}
        | speed_cells(side)
        for name, own, side in zip(("cascade", "PocketSphinx"), counts, (ours, theirs), strict=True)
    ]
    print_table(list(rows[0]), [list(row.values()) for row in rows])
    ratio = speed_of(ours) / speed_of(theirs)
    print(f"{ratio:.1f} times PocketSphinx's speed; the target is {TARGET_RATIO}")
    return ratio >= TARGET_RATIO and counts[0].errors < counts[1].errors


def widened(model: Path, copy: Path) -> Path:
    index = json.loads((shutil.copytree(model, copy) / "model.json").read_text())
    search = index["parts"]["lattices/words"]["config"]
    search |= {key: WIDENING * search[key] for key in ("beam", "word_beam", "lattice_beam")}
    search["max_active"] = round(WIDENING * search["max_active"])
    (copy / "model.json").write_text(json.dumps(index))
    return copy


def against_wider_beams(experiment: Path, scratch: Path) -> bool:
    """Print what the whole command costs at both widths, and tell whether the targets are met."""
    dev, model = DevSet(experiment), experiment / "model"
    seconds = sum(len(samples) / rate for samples, rate in map(utterance_audio, dev.utterances))
    expected, figures = read_transcripts(dev.decodes / "hyp.trn"), []
    for folder in model, widened(model, scratch / "model"):
        cost = run("decode", folder, dev.data, "-o", scratch / "text", "--nj", 1)
        found = read_transcripts(scratch / "text")
        if folder == model:
            differing = [key for key in expected if found[key] != expected[key]]
        errors = dev.errors([found[each.id] for each in dev.utterances])
        figures.append((errors.rate, seconds / cost.cpu_seconds, cost.megabytes))
    names = "the model's", "half as wide again"
    rows = [
        [name, f"{rate:.2f}", f"{speed:.1f}×", f"{megabytes:.0f}"]
        for name, (rate, speed, megabytes) in zip(names, figures, strict=True)
    ]
    print_table(["beams", "word error, %", "CPU speed against real time", "peak MB"], rows)
    if differing:
        raise CascadeError(f"these decodes differ from the experiment's: {' '.join(differing)}")
    (rate, speed, megabytes), (wide_rate, _, _) = figures
    change = abs(rate - wide_rate)
    return speed >= TARGET_SPEED and megabytes <= TARGET_MEGABYTES and change < TARGET_CHANGE


@click.command(help=__doc__)
@click.argument("exp", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--every",
    type=click.IntRange(min=1),
    default=32,
    show_default=True,
    help="Compare with PocketSphinx on every Nth utterance.",
)
@click.option("--beams", is_flag=True, help="Compare with wider beams instead.")
def main(exp: Path, every: int, beams: bool) -> None:
    try:
        with tempfile.TemporaryDirectory() as scratch, single_threaded_libraries():
            if beams:
                met = against_wider_beams(exp, Path(scratch))
            else:
                met = against_pocketsphinx(exp, every, Path(scratch))
    except CascadeError as error:
        raise click.ClickException(str(error)) from None
    if not met:
        raise SystemExit("a target was missed")


if __name__ == "__main__":
    main()
