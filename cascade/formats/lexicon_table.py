"""A lexicon as a spreadsheet saves it: cells between commas, semicolons, bars or tabs."""

import csv
import re
from itertools import islice

from cascade.errors import CascadeError
from cascade.files import PathLike

Lines = dict[int, str]  # by line number

NUMBER = re.compile(r"-?([0-9]*[.,])?[0-9]+([eE][-+]?[0-9]+)?")

_DELIMITERS = ",;|\t"
_LINES_ABOVE_HEADINGS = 10  # at most: a title, comments, or Excel's `sep=;`
_WORD = re.compile(r"(head)?words?|orthography|spelling|entry|token|graphemes?", re.IGNORECASE)
_PHONES = re.compile(
    r"pron(unciations?|s)?|phon(es?|emes?|etics?)|transcription|ipa|arpabet|(x-?)?sampa",
    re.IGNORECASE,
)
_PROBABILITY = re.compile(r"prob(ability)?|weight", re.IGNORECASE)
# A word and the delimiter after it. A comma inside 1,000 is none, and nor is a tab that follows a
# word without quotation marks, since that is the usual form of a lexicon.
_ROW = re.compile(r'(?![^\s;|]*\d,\d[^\s,]*\s)(?:"(?:[^"]|"")+" *|[^\s,;|]+(?: +(?=. ))?)([,;|])')
_QUOTED_ROW = re.compile(r'"(?:[^"]|"")+"(\t)')


def table_as_lines(lines: Lines, path: PathLike) -> Lines | None:
    """Rewrite a table's rows as lines of a word, any numbers, and phones, with tabs between those.

    It is a table if it has headings, or if the same delimiter follows the word on most lines.

    Args:
        lines: Those of the file that are not blank.
        path: Names the file in errors.

    Returns:
        The new lines, or None if these are not a table.

    Raises:
        CascadeError: If some row's cells cannot be told apart.
    """
    if headings := _find_headings(lines):
        number, delimiter, names = headings
        rows = _rows({n: text for n, text in lines.items() if n > number}, delimiter, path)
        return {
            n: _line(_headed_cells(row, names, f"{path}:{n}"), f"{path}:{n}")
            for n, row in rows.items()
            if row != names  # joined files repeat them
        }
    for delimiter in _DELIMITERS:
        if _follows_most_words(delimiter, lines):
            rows = _rows(lines, delimiter, path)
            return {n: _line(row, f"{path}:{n}") for n, row in rows.items()}
    return None


def _find_headings(lines: Lines) -> tuple[int, str, list[str]] | None:
    for number, text in islice(lines.items(), _LINES_ABOVE_HEADINGS):
        for delimiter in _DELIMITERS:
            names = [name.strip(' "') for name in text.rstrip(delimiter).split(delimiter)]
            if any(map(_WORD.fullmatch, names)) and any(map(_PHONES.fullmatch, names)):
                return number, delimiter, names
    return None


def _follows_most_words(delimiter: str, lines: Lines) -> bool:
    texts = [text for text in lines.values() if not _is_remark(text)]
    pattern = _QUOTED_ROW if delimiter == "\t" else _ROW
    matches = (pattern.match(text) for text in texts if delimiter in text)
    return 2 * sum(match[1] == delimiter for match in matches if match) > len(texts)


def _is_remark(text: str) -> bool:
    """Tell whether a line is a comment, a hint to Excel, or an empty row."""
    return text.startswith((";;", "# ", "sep=")) or not text.strip(',;|"# \t')


def _rows(lines: Lines, delimiter: str, path: PathLike) -> dict[int, list[str]]:
    """Split each line into stripped cells, without any empty ones at its end."""
    rows = {}
    for number, text in lines.items():
        if _is_remark(text):
            continue
        try:
            cells = next(
                csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True)
            )
        except csv.Error:
            raise CascadeError(
                f"{path}:{number}: a quotation mark is out of place; keep each entry on one line, "
                "put quotation marks around the whole cell, and double those inside it"
            ) from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows[number] = cells
    return rows


def _headed_cells(row: list[str], names: list[str], place: str) -> list[str]:
    """Pick the word, any probability, and the phones. Columns of other names are notes."""
    picked = []
    for heading in (_WORD, _PROBABILITY, _PHONES):
        columns = [column for column, name in enumerate(names) if heading.fullmatch(name)]
        if len(columns) > 1:
            raise CascadeError(
                f"{place}: the columns '{names[columns[0]]}' and '{names[columns[1]]}' hold the "
                "same kind of thing; rename or remove one of them"
            )
        picked += [row[column] if column < len(row) else "" for column in columns]
    if len(row) > len(names) and not _PHONES.fullmatch(names[-1]):
        raise CascadeError(f"{place}: this row has more cells than there are headings; remove some")
    return [picked[0], *filter(None, picked[1:]), *row[len(names) :]]


def _line(cells: list[str], place: str) -> str:
    """Join a word, any numbers, and then either one cell of phones or a cell for each phone."""
    word, *rest = cells or [""]
    phones = [cell for cell in rest if cell and not NUMBER.fullmatch(cell)]
    if not word or not any(rest) or (len(phones) > 1 and any(" " in cell for cell in phones)):
        raise CascadeError(
            f"{place}: this row is not a word and its phones; write one pronunciation a row, as "
            "'word,phone phone', and head the columns `word` and `phones` if there are others"
        )
    return "\t".join(["_".join(word.split()), *filter(None, rest)])
