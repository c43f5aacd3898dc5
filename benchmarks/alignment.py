"""Aligns two hours of speech as one recording with one untimed transcript. The target is 2 GB.

\b
    python benchmarks/alignment.py english LibriSpeech/dev-clean

The recording is that part of LibriSpeech end to end. Every tenth utterance is also aligned alone,
to see whether its words start where they did.
"""

import csv
import tempfile
from pathlib import Path

import click
import numpy as np
import soundfile
from commands import run

from cascade.formats.transcripts import format_text, read_transcripts

RATE, TARGET_MEGABYTES = 16000, 2000


def read_words(folder: Path) -> list[dict[str, str]]:
    with (folder / "alignment.csv").open(encoding="utf-8-sig") as stream:
        return [row for row in csv.DictReader(stream) if row["tier"] == "words"]


def measure(model: str, books: Path, minutes: float, work: Path) -> None:
    paths, texts, offsets = [], {}, [0.0]
    with soundfile.SoundFile(work / "long.wav", "w", RATE, 1) as recording:
        for listing in sorted(books.rglob("*.trans.txt")):
            for key, words in read_transcripts(listing).items():
                if offsets[-1] < 60 * minutes:
                    paths.append(listing.with_name(f"{key}.flac"))
                    recording.write(soundfile.read(paths[-1], dtype="int16")[0])
                    texts[key] = words
                    offsets.append(recording.frames / RATE)
    (work / "long.txt").write_text(" ".join(word for words in texts.values() for word in words))
    (work / "text").write_text(format_text(texts))

    cost = run("align", model, work / "long.wav", "-o", work / "whole", "--nj=1")
    run("align", model, *paths[::10], "--text", work / "text", "-o", work / "alone", "--nj=1")
    whole, alone = read_words(work / "whole"), read_words(work / "alone")
    starts = np.array([float(row["start"]) for row in whole if row["label"]])
    parts = np.split(starts, np.cumsum(list(map(len, texts.values()))))
    found = np.concatenate([part - at for part, at in zip(parts, offsets, strict=True)][:-1:10])
    close = np.abs(found - [float(row["start"]) for row in alone if row["label"]]) <= 0.05
    marked = sum(row["mark"] in ("not spoken", "untranscribed") for row in whole)
    print(f"{offsets[-1] / 60:.0f} minutes in {cost.cpu_seconds:.0f} CPU seconds")
    print(f"{cost.megabytes:.0f} of {TARGET_MEGABYTES} MB; {marked} marks in {len(starts):,} words")
    print(f"{close.mean():.1%} of {len(close):,} words start within 50 ms of where they do alone")


@click.command(help=__doc__)
@click.argument("model")
@click.argument("books", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--minutes", default=120.0, show_default=True)
def main(model: str, books: Path, minutes: float) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        measure(model, books, minutes, Path(scratch))


if __name__ == "__main__":
    main()
