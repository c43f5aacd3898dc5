"""Finds the alignments of utterances."""

from dataclasses import replace
from pathlib import Path

from cascade.data.config import DataConfig, as_paths
from cascade.data.reading import Reading
from cascade.data.utterance import Alignment, Utterance
from cascade.formats.ctm import read_ctm


def with_alignments(
    utterances: list[Utterance], source: Path, config: DataConfig, reading: Reading
) -> list[Utterance]:
    rows: dict[str, list[tuple[float, float, str]]] = {}
    for path in as_paths(config.alignments) or [source / "phones.ctm"]:
        for row in read_ctm(reading.use(path)):
            rows.setdefault(row.utterance, []).append(
                (row.start, row.start + row.duration, row.token)
            )
    return [
        replace(u, alignment=Alignment.of(rows[u.id], str(path))) if u.id in rows else u
        for u in utterances
    ]
