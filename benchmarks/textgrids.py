"""Our TextGrid reader beside praatio's: its speed, and what becomes of odd and of damaged files.

Usage: python benchmarks/textgrids.py
"""

import gzip
import tempfile
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

from praatio import textgrid
from timing import Comparison, least_times, print_comparisons, print_table

from cascade.formats.textgrid import Interval, format_textgrid, read_textgrid

Tiers = dict[str, list[Interval]]
Reader = Callable[[Path], Tiers]


def read_by_praatio(path: Path) -> Tiers:
    grid = textgrid.openTextgrid(str(path), True, "error", duplicateNamesMode="rename")
    return {tier.name: list(map(tuple, tier.entries)) for tier in grid.tiers}


def example(intervals: int, label: str = "é") -> Tiers:
    times = [number / 8 for number in range(intervals + 1)]
    tier = [(low, high, label) for low, high in pairwise(times)]
    return {"words": tier, "phones": tier}


def cases() -> dict[str, tuple[bytes, Tiers | None]]:
    """Give files by their description, each with what it holds, or None if it is damaged."""
    tiers = example(4)
    text = format_textgrid(tiers, 0)
    encodings = {"UTF-8 with a BOM": "utf-8-sig", "UTF-16": "utf-16"}
    files = {name: (text.encode(encoding), tiers) for name, encoding in encodings.items()}
    files["gzip"] = gzip.compress(text.encode()), tiers
    changes = {
        "CRLF": ("\n", "\r\n", tiers),
        "tabs": ("    ", "\t", tiers),
        "a time with an exponent": ("0.125", "1.25e-1", tiers),
        "a time before 0": ("xmin = 0\n", "xmin = -1\n", {
            name: [(-1, *tier[0][1:]), *tier[1:]] for name, tier in tiers.items()
        }),
        "a decimal comma": ("0.125", "0,125", None),
        "cut short": (text[text.rindex("        intervals [4]") :], "", None),
    }  # fmt: skip
    for name, (old, new, right) in changes.items():
        files[name] = text.replace(old, new).encode(), right
    for label in (" a ", "item [1]"):
        tiers = example(4, label)
        files[f"the label '{label}'"] = format_textgrid(tiers, 0).encode(), tiers
    return files


def outcome(read: Reader, path: Path, right: Tiers | None) -> str:
    try:
        return "right" if read(path) == right else "MISREAD, with no error"
    except Exception as error:
        return f"refused, {'with' if f'{path}:' in str(error) else 'WITHOUT'} the place"


def main(path: Path) -> None:
    comparisons, rows = [], []
    for intervals in (50, 5000):
        path.write_text(format_textgrid(example(intervals), 0), "utf-8")
        ours, theirs = least_times(lambda: read_textgrid(path), lambda: read_by_praatio(path))
        comparisons.append(Comparison(f"{2 * intervals:,} intervals", ours, "praatio", theirs, 1.1))
    print_comparisons(comparisons)
    for name, (content, right) in cases().items():
        path.write_bytes(content)
        outcomes = (outcome(read, path, right) for read in (read_textgrid, read_by_praatio))
        rows.append([name, *outcomes])
    print_table(["file", "ours", "praatio"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch, "example.TextGrid"))
