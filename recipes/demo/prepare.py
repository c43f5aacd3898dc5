"""Synthesises the demo's corpus, and lays it out as Kaldi data directories."""

from collections import defaultdict
from pathlib import Path

from cascade.formats.ctm import read_ctm
from cascade.formats.transcripts import read_transcripts

from ..layout import SPLITS, Recording, entries, find_root, write_splits
from .synthesiser import synthesise_corpus


def obtain(folder: Path, seed: int) -> None:
    """Fill `folder` with synthetic speech, the same for the same seed."""
    synthesise_corpus(folder, seed)


def prepare(corpus: Path, folder: Path) -> list[Path]:
    """Write train, dev and test under `folder`, and return the files read."""
    root = find_root(
        corpus,
        lambda candidate: all(
            {"phones.ctm", "text", f"{split}00-0.wav"} <= entries(candidate / split).keys()
            for split in SPLITS
        ),
        "a corpus that the demo made, or leave it out to have one made",
    )
    write_splits(folder, {split: _recordings(root / split) for split in SPLITS}, root)
    return [root / split / name for split in SPLITS for name in ("phones.ctm", "text")]


def _recordings(folder: Path) -> list[Recording]:
    phones = defaultdict(list)
    for row in read_ctm(folder / "phones.ctm"):
        phones[row.utterance].append((row.start, row.start + row.duration, row.token))
    return [
        Recording(key, key.partition("-")[0], folder / f"{key}.wav", words, phones[key])
        for key, words in read_transcripts(folder / "text").items()
    ]
