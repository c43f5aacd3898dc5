"""Writes CSV for R, pandas and spreadsheets."""

import csv
import io
import re
from collections.abc import Iterable

_FORMULA = re.compile(r"\s*[-+=@]")
# None of these can compute anything: a lone sign, a negative number, and SAMPA's @U and the like.
_HARMLESS = re.compile(r".|-[\d.,]+%?|@[^(]{1,2}")


def format_csv(rows: Iterable[Iterable[str]]) -> str:
    """Write rows, with an apostrophe before any field that a spreadsheet would run as a formula."""
    text = io.StringIO()
    csv.writer(text).writerows(
        [field if field[:1].isalnum() else _as_text(field) for field in row] for row in rows
    )
    return text.getvalue()


def _as_text(field: str) -> str:
    return f"'{field}" if _FORMULA.match(field) and not _HARMLESS.fullmatch(field) else field
