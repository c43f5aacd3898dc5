"""Pronunciation lexicons: `WORD phone phone ...`, as Kaldi and CMUdict write them."""

import re
from collections.abc import Mapping, Sequence

from cascade.errors import CascadeError
from cascade.files import PathLike
from cascade.formats.fields import split_fields
from cascade.formats.text import read_lines

VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_PROBABILITY = re.compile(r"\d*\.\d+(e-?\d+)?")


def read_lexicon(path: PathLike) -> dict[str, list[tuple[str, ...]]]:
    """Each word's pronunciations. Marks such as `(2)`, and leading probabilities, are dropped."""
    entries: dict[str, list[tuple[str, ...]]] = {}
    for number, line in read_lines(path):
        if line.startswith(";;"):
            continue
        word, *phones = split_fields(re.split(r"[ \t]#[ \t]", line)[0].rstrip())
        while phones and _PROBABILITY.fullmatch(phones[0]):
            del phones[0]
        if not phones:
            raise CascadeError(f"{path}:{number}: '{word}' has no phones; write 'WORD phone ...'")
        entries.setdefault(VARIANT.sub("", word), []).append(tuple(phones))
    if not entries:
        raise CascadeError(f"{path}: the lexicon is empty; write lines of 'WORD phone ...'")
    return entries


def format_lexicon(entries: Mapping[str, Sequence[Sequence[str]]]) -> str:
    return "".join(f"{word} {' '.join(each)}\n" for word, ways in entries.items() for each in ways)
