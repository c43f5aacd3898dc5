"""Tells the kinds of corpus apart, and reads one split of any of them."""

from pathlib import Path

from cascade.data.alignments import with_alignments
from cascade.data.config import DataConfig
from cascade.data.kaldi import read_kaldi_directory
from cascade.data.reading import Reading
from cascade.data.utterance import Utterance


def read_split(paths: list[Path], config: DataConfig, reading: Reading) -> list[Utterance]:
    return [
        u
        for path in paths
        for u in with_alignments(read_kaldi_directory(path, reading), path, config, reading)
    ]
