"""Pronunciation lexicons: `WORD phone phone ...`, as Kaldi, MFA and CMUdict write them.

One probability, or four numbers of which the first is the probability, may follow the word. As
phones can be numerals too, what a number means is settled by the shape of the whole file.
`lexicon_table.py` first turns a spreadsheet's rows into such lines.
"""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

from cascade.errors import CascadeError
from cascade.files import PathLike
from cascade.formats.fields import split_fields
from cascade.formats.lexicon_table import NUMBER, table_as_lines
from cascade.formats.stored_lexicon import open_stored_lexicon
from cascade.formats.text import read_lines
from cascade.graphs.pronunciation import Pronunciation, probability_of

VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_COMMENT = re.compile(r"[ \t]#[ \t]")
_COMMA_AFTER_PHONE = re.compile(r"[^,]+,.*")
_WHOLE_PROBABILITIES = ("0", "1")
_SILENCE_COLUMNS = 4  # the probability, that of a pause after the word, and two corrections

Lexicon = dict[str, list[tuple[str, ...]]]


class _Line(NamedTuple):
    number: int
    word: str
    fields: list[str]  # after the word
    numeric: int  # how many of the first fields look like numbers
    text: str


def read_lexicon(path: PathLike) -> Lexicon:
    """Read a lexicon. Comments, marks such as `(2)`, and pause probabilities are dropped.

    Returns:
        Each word's pronunciations in the file's order, as tuples of phones. One that has a
        probability is a `Pronunciation`, a tuple that carries it.

    Raises:
        CascadeError: If the file is empty, a word has no phones, a probability is negative, or
            commas stand where spaces should.
    """
    lines = _read_entries(path)
    if not lines:
        raise CascadeError(f"{path}: the lexicon is empty; write lines of 'WORD phone ...'")
    _refuse_commas(lines, path)
    entries: Lexicon = {}
    for line, columns in zip(lines, _count_columns(lines), strict=True):
        phones = tuple(line.fields[columns:])
        if not phones:
            raise CascadeError(
                f"{path}:{line.number}: '{line.word}' has no phones; write 'WORD phone ...'"
            )
        if columns:
            probability = float(line.fields[0].replace(",", "."))
            if not 0 <= probability < math.inf:
                raise CascadeError(
                    f"{path}:{line.number}: '{line.word}' has the probability {line.fields[0]}; "
                    "write a number from 0 to 1, not its logarithm"
                )
            phones = Pronunciation(phones, probability)
        entries.setdefault(VARIANT.sub("", line.word), []).append(phones)
    return entries


def _read_entries(path: PathLike) -> list[_Line]:
    """The lines that are not comments."""
    given = dict(read_lines(path))
    rows = table_as_lines(given, path)
    texts = {
        number: _COMMENT.split(text)[0].rstrip() if "#" in text else text
        for number, text in (given if rows is None else rows).items()
        if not text.startswith(";;")
    }
    lines = []
    for number, text in _join_phrases(texts).items():
        word, *fields = split_fields(text)
        numeric = len(list(takewhile(NUMBER.fullmatch, fields)))
        lines.append(_Line(number, word, fields, numeric, text))
    words = [line for line in lines if line.word.strip("#")]
    if not words or len(words) == len(lines):
        return lines
    # `#` is a word where it is spelt in the other words' phones, and otherwise opens a comment.
    phones = {field for line in words for field in line.fields}
    return [
        line
        for line in lines
        if line.word.strip("#") or (line.fields and phones.issuperset(line.fields[line.numeric :]))
    ]


def _refuse_commas(lines: list[_Line], path: PathLike) -> None:
    """Refuse a comma that would make one name of a word and a phone, or of several phones.

    Words and phones may hold commas, so it must be one that the rest of the file gives away.
    """
    if not (suspects := [line for line in lines if "," in line.text]):
        return
    phones = {field for line in lines for field in line.fields[line.numeric :]}
    joined = {name for name in phones if _COMMA_AFTER_PHONE.fullmatch(name)}
    holding = [line for line in suspects if not joined.isdisjoint(line.fields)]
    if 2 * len(holding) <= len(lines):
        joined = {name for name in joined if phones.issuperset(name.split(","))}
    for line in suspects:
        head, _, tail = line.word.partition(",")
        spills = "\t" not in line.text and head[-1:].isalpha() and tail in phones
        if spills or not joined.isdisjoint(line.fields):
            raise CascadeError(
                f"{path}:{line.number}: a comma joins what seem to be separate fields; write "
                "'WORD phone ...' with spaces, and a line for each pronunciation"
            )


def _join_phrases(texts: dict[int, str]) -> dict[int, str]:
    """Where a tab ends every word, join the few of several parts, as `new york`, by underscores."""
    if not all("\t" in text or text.startswith("#") for text in texts.values()):
        return texts
    phrases = {}
    for number, text in texts.items():
        head, _, rest = text.partition("\t")
        parts = split_fields(head.rstrip())
        if len(parts) > 1 and parts[0].strip("#") and not NUMBER.fullmatch(parts[1]):
            phrases[number] = f"{'_'.join(parts)}\t{rest}"
    return texts | phrases if 2 * len(phrases) < len(texts) else texts


def _count_columns(lines: list[_Line]) -> list[int]:
    """How many fields of each line stand between its word and its phones."""
    if not any(line.numeric for line in lines):
        return [0] * len(lines)
    evident = [_count_evident_columns(line) for line in lines]
    pairs = list(zip(lines, evident, strict=True))
    if any(len(line.fields) > 1 for line in lines) and all(
        count or _may_be_probability(line, 0) for line, count in pairs
    ):
        wide = all(
            line.numeric >= _SILENCE_COLUMNS
            and (count > 1 or (_may_be_probability(line, 1) and not _count_tabbed_columns(line)))
            for line, count in pairs
        )
        return [max(count, _SILENCE_COLUMNS if wide else 1) for count in evident]
    if not any(evident):
        return evident
    # Some lines have numbers and some do not. A bare 1 is a phone only if it is one elsewhere.
    phones = {field for line, count in pairs for field in line.fields[count or 1 :]}
    return [
        count or int(_may_be_probability(line, 0) and line.fields[0] not in phones)
        for line, count in pairs
    ]


def _may_be_probability(line: _Line, column: int) -> bool:
    return column < line.numeric and line.fields[column] in _WHOLE_PROBABILITIES


def _count_evident_columns(line: _Line) -> int:
    """Count the columns that the line alone shows, by their fractions or by tabs around them."""
    numbers = line.fields[: line.numeric]
    count = max((n for n, field in enumerate(numbers, 1) if not field.isdigit()), default=0)
    count = max(count, _count_tabbed_columns(line))
    return _SILENCE_COLUMNS if 1 < count < _SILENCE_COLUMNS <= line.numeric else count


def _count_tabbed_columns(line: _Line) -> int:
    """Count the numbers that tabs set off from phones that have spaces between them."""
    *before, phones = line.text.split("\t")
    tabbed = len(" ".join(before).split()[1:])
    return tabbed if " " in phones.strip() and tabbed <= line.numeric else 0


def format_lexicon(entries: Mapping[str, Sequence[Sequence[str]]]) -> str:
    """Format a lexicon. If any pronunciation has a probability, every line gets one."""
    lines = [(word, each) for word, ways in entries.items() for each in ways]
    if any(isinstance(each, Pronunciation) for _, each in lines):
        return "".join(
            f"{word}\t{float(probability_of(each))!r}\t{' '.join(each)}\n" for word, each in lines
        )
    return "".join(f"{word} {' '.join(each)}\n" for word, each in lines)


def read_stored_lexicon(path: PathLike) -> Lexicon:
    """Read back, all at once, what `format_lexicon` wrote into an experiment or a model."""
    return dict(open_stored_lexicon(path))
