"""CPU time and boundary error of the flat start, beside viter's monophones.

\b
    tools/setup.sh benchmarks
    python benchmarks/flat_start.py REFERENCE LEXICON [--train FOLDER]

REFERENCE has a folder for each speaker, with audio, plain transcripts (.txt) and TIMIT's phone
labels (.phn). LEXICON is in CMUdict's phones. Both aligners learn from REFERENCE's audio and text,
or from the shortest hour of a part of LibriSpeech. They then align all of both. An utterance with a
word that LEXICON lacks is left out, since only one of the two could guess it.
"""

import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import soundfile
from commands import run
from timing import print_table

from cascade.evaluation.boundaries import Timed, boundary_shifts
from cascade.evaluation.phone_sets import fold_timit
from cascade.formats.ctm import read_ctm
from cascade.formats.lab import read_lab
from cascade.formats.lexicon import read_lexicon
from cascade.formats.text import read_text
from cascade.formats.textgrid import read_textgrid
from cascade.formats.transcripts import read_transcripts

HOURS, TARGET_SPEED_UP = 1, 3
NOT_PHONES = ("", "sil", "sp", "spn", "h#", "pau")


class Speech(NamedTuple):
    audio: Path  # its stem names the utterance
    speaker: str
    words: list[str]


def read_speech(reference: Path, train: Path | None) -> tuple[list[Speech], list[Speech]]:
    labelled = [
        Speech(path, path.parent.name, read_text(path.with_suffix(".txt")).lower().split())
        for path in sorted(reference.rglob("*"))
        if path.suffix in (".wav", ".flac")
    ]
    books = [
        Speech(path.with_name(f"{key}.flac"), key.split("-")[0], [word.lower() for word in words])
        for path in sorted(train.rglob("*.trans.txt") if train else ())
        for key, words in read_transcripts(path).items()
    ]
    return labelled, books


def lay_out(speech: Iterable[Speech], folder: Path) -> Path:
    """Write a Kaldi data directory, and viter's folders by speaker, of the same speech."""
    (folder / "kaldi").mkdir(parents=True)
    tables = defaultdict(list)
    for audio, speaker, words in speech:
        copy = folder / "viter" / speaker / audio.name
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(audio, copy)
        copy.with_suffix(".txt").write_text(" ".join(words))
        for name, value in (("wav.scp", copy), ("text", " ".join(words)), ("utt2spk", speaker)):
            tables[name].append(f"{audio.stem} {value}\n")
    for name, lines in tables.items():
        (folder / "kaldi" / name).write_text("".join(lines))
    return folder


def run_viter(*arguments: object) -> float:
    """Return its CPU seconds, on one thread."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = ["viter", *map(str, arguments), "--cpu"]
    subprocess.run(
        command, check=True, capture_output=True, env=os.environ | {"RAYON_NUM_THREADS": "1"}
    )
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def in_common_phones(intervals: Iterable[Timed]) -> list[Timed]:
    """Drop the pauses, and make one phone of a stop's closure and its release."""
    plain = ((start, end, label.split("_")[0]) for start, end, label in intervals)
    return [phone for phone in fold_timit(plain) if phone[2] not in NOT_PHONES]


def labels_of(speech: Speech, suffix: str) -> list[Timed]:
    return read_lab(speech.audio.with_suffix(suffix), soundfile.info(speech.audio).samplerate) or []


def boundary_cells(labelled: list[Speech], found: dict[str, list[Timed]]) -> list[str]:
    shifts = []
    for each in labelled:
        sides = labels_of(each, ".phn"), found[each.audio.stem]
        shifts += boundary_shifts(*map(in_common_phones, sides))
    errors = 1000 * np.abs(shifts)
    return [f"{len(errors):,}", f"{errors.mean():.1f}", f"{100 * (errors <= 20).mean():.1f}"]


def with_lexicon(
    parts: Iterable[list[Speech]], lexicon: Path, work: Path
) -> tuple[list[list[Speech]], Path]:
    """Keep the utterances whose words the lexicon has, and write those entries for both tools."""
    ways = {word.lower(): each for word, each in read_lexicon(lexicon).items()}
    kept = [[each for each in part if all(word in ways for word in each.words)] for part in parts]
    words = {word for part in kept for each in part for word in each.words}
    entries = {
        f"{word}\t{re.sub('[012]', '', ' '.join(way))}\n" for word in words for way in ways[word]
    }
    (work / "lexicon.txt").write_text("".join(sorted(entries)))
    return kept, work / "lexicon.txt"


def viter_phones(
    taught: Path, folders: Iterable[Path], lexicon: Path, work: Path
) -> tuple[float, dict[str, list[Timed]]]:
    """Train monophones on one folder and align others. Return the CPU seconds, and the phones."""
    model, grids = work / "model.viter", work / "viter"
    seconds = run_viter("train", taught, "--dict", lexicon, "--no-tri", "-o", model)
    for folder in folders:
        seconds += run_viter("align", folder, model, "--dict", lexicon, "--no-refine", "-o", grids)
    return seconds, {path.stem: read_textgrid(path)["phones"] for path in grids.rglob("*.TextGrid")}


def compare(reference: Path, lexicon: Path, train: Path | None, work: Path) -> None:
    (labelled, books), lexicon = with_lexicon(read_speech(reference, train), lexicon, work)
    seconds = {each.audio: soundfile.info(each.audio).duration for each in labelled + books}
    ranked = sorted(books or labelled, key=lambda each: seconds[each.audio])
    hours = np.cumsum([seconds[each.audio] for each in ranked]) / 3600
    count = min(1 + int(np.searchsorted(hours, HOURS)), len(ranked))
    taught = lay_out(ranked[:count], work / "taught")
    others = ranked[count:] + (labelled if books else [])
    rest = lay_out(others, work / "rest") if others else taught
    print(
        f"Trained on {hours[count - 1]:.2f} h, and aligned {sum(seconds.values()) / 3600:.2f} h.\n"
    )

    data = f"data={{train: {taught}/kaldi, dev: {rest}/kaldi, lexicon: {lexicon}}}"
    ours = run("run", "default", "--exp", work / "exp", "--set", data, "--stop-stage=2", "--nj=1")
    found: dict[str, list[Timed]] = defaultdict(list)
    for row in read_ctm(work / "exp/features/phones.ctm"):
        found[row.utterance].append((row.start, row.start + row.duration, row.token))
    rows = [["the flat start", f"{ours.cpu_seconds:.1f}", *boundary_cells(labelled, found)]]

    theirs, found = viter_phones(
        taught / "viter", {taught / "viter", rest / "viter"}, lexicon, work
    )
    rows.append(["viter's monophones", f"{theirs:.1f}", *boundary_cells(labelled, found)])
    print_table(["aligner", "CPU seconds", "boundaries", "mean ms", "within 20 ms, %"], rows)
    speed_up = theirs / ours.cpu_seconds
    verdict = "met" if speed_up >= TARGET_SPEED_UP else "MISSED"
    print(f"{speed_up:.1f}× viter's speed, against a target of {TARGET_SPEED_UP}×: {verdict}")


@click.command(help=__doc__)
@click.argument("reference", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("lexicon", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option(
    "--train", type=click.Path(exists=True, path_type=Path), help="Such as train-clean-5."
)
@click.option("--keep", type=click.Path(path_type=Path), help="A new folder for the alignments.")
def main(reference: Path, lexicon: Path, train: Path | None, keep: Path | None) -> None:
    if not shutil.which("viter"):
        sys.exit("viter is not on the PATH; install it with `pip install viter`")
    if keep and keep.exists():
        sys.exit(f"{keep} exists; name a new folder")
    with tempfile.TemporaryDirectory() as scratch:
        work = (keep or Path(scratch)).absolute()
        work.mkdir(parents=True, exist_ok=True)
        compare(reference, lexicon, train, work)


if __name__ == "__main__":
    main()
