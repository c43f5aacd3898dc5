"""`cascade score`."""

import json
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from cascade.errors import CascadeError
from cascade.evaluation.boundaries import TOLERANCES_MS
from cascade.evaluation.errors import ErrorCounts, Pair, edit_kind
from cascade.evaluation.markup import Conventions
from cascade.evaluation.scoring import Aligned, align_files
from cascade.evaluation.sides import FORMATS
from cascade.formats.kaldi_paths import split_specifier

_COLUMNS = 94  # of an alignment's rows, after their titles
_FOR_BOUNDARIES = ("maps", "classes", "ref_tier", "hyp_tier")


@click.command("score")
@click.argument("ref")
@click.argument("hyp")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--utterances", is_flag=True, help="Also give each utterance's counts.")
@click.option("--alignments", is_flag=True, help="Also give each one's counts and alignment.")
@click.option("--case-sensitive", is_flag=True, help="Keep `s` and `S` apart, as sclite -s does.")
@click.option("--optional", is_flag=True, help="Let `(token)` be left out, as sclite -D does.")
@click.option("--literal", is_flag=True, help="Read { / } and @ as tokens, not as alternatives.")
@click.option("--ignore", multiple=True, metavar="TOKEN", help="Drop a token; may be repeated.")
@click.option("--skip-missing", is_flag=True, help="Leave out utterances with no hypothesis.")
@click.option("--ref-format", type=click.Choice(FORMATS), help="Detected by default.")
@click.option("--hyp-format", type=click.Choice(FORMATS[:-1]), help="Detected by default.")
@click.option("--boundaries", is_flag=True, help="Compare the times of phones and words instead.")
@click.option(
    "--map", "maps", multiple=True, metavar="FILE",
    help="With --boundaries: renames phones. `timit` is built in. It may be repeated.",
)  # fmt: skip
@click.option("--classes", type=Path, metavar="FILE", help="With --boundaries: phone classes.")
@click.option("--ref-tier", metavar="NAME", help="With --boundaries: the tier to take from REF.")
@click.option("--hyp-tier", metavar="NAME", help="With --boundaries: the tier to take from HYP.")
def command(
    ref: str,
    hyp: str,
    as_json: bool,
    utterances: bool,
    alignments: bool,
    case_sensitive: bool,
    optional: bool,
    literal: bool,
    ignore: tuple[str, ...],
    boundaries: bool,
    **options: Any,
) -> None:
    """Count errors as NIST's sclite does, or measure how far boundaries are off.

    REF and HYP are trn, Kaldi text, CSV or CTM, and REF may be STM. One of them may be `-`. For
    plain sentences without ids, one to a line, pass --ref-format lines.

    With --boundaries, each is a TextGrid, a CTM, a .phn, .wrd or .lab file, or a folder of these.

    \b
    cascade score ref.trn hyp.trn --alignments
    cascade score ref.ctm hyp.ctm --ignore sil --json
    cascade score --boundaries corrected aligned
    """
    if split_specifier(ref)[0] == split_specifier(hyp)[0] == "-":
        raise CascadeError("REF and HYP are both standard input; pass one of them as a file")
    chosen = {name: options.pop(name) for name in _FOR_BOUNDARIES}
    if boundaries:
        formats = options["ref_format"], options["hyp_format"]
        if any((utterances, alignments, optional, literal, *formats)):
            raise CascadeError(
                "--utterances, --alignments, --optional, --literal and the formats are for "
                "counting errors; drop them or --boundaries"
            )
        _compare_boundaries(
            ref, hyp, as_json, ignore=ignore, case_sensitive=case_sensitive, **chosen
        )
        return
    if any(chosen.values()):
        raise CascadeError("--map, --classes and the tiers are for boundaries; add --boundaries")
    conventions = Conventions(case_sensitive, optional, literal, ignore)
    aligned = align_files(ref, hyp, conventions, **options)
    counts = [ErrorCounts.of(each.pairs) for each in aligned]
    total, wrong = sum(counts, ErrorCounts()), sum(each.errors > 0 for each in counts)
    listed = list(zip(aligned, counts, strict=True)) if utterances or alignments else []

    if as_json:
        result: dict[str, Any] = total.summary() | {
            "utterances": len(aligned),
            "wrong_utterances": wrong,
        }
        if utterances or alignments:
            result["by_utterance"] = [_entry(*row, alignments) for row in listed]
        click.echo(json.dumps(result, ensure_ascii=False))
        return
    for each, own in listed:
        click.echo(f"{each.key}  {_summary(own)}")
        if alignments:
            click.echo("\n".join(_alignment_rows(each.pairs)))
    click.echo(f"{_summary(total)}; {wrong} of {len(aligned)} utterances wrong")


def _compare_boundaries(ref: str, hyp: str, as_json: bool, **options: Any) -> None:
    from cascade.data.boundary_scores import score_boundaries

    result = score_boundaries(Path(ref), Path(hyp), **options)
    if as_json:
        click.echo(json.dumps(result, ensure_ascii=False))
        return
    totals = {role: result[role] for role in ("phones", "words") if role in result}
    paired = (f"{each['paired']:,} of {each['tokens']:,} {role}" for role, each in totals.items())
    click.echo(f"{result['recordings']:,} recording(s); paired {' and '.join(paired)}")
    click.echo("Times are in ms, shares are in percent, and a positive bias is late.\n")
    by_class = result.get("phones", {}).get("by_class", [])
    rows = [*totals.items(), *((f"{each['before']} > {each['after']}", each) for each in by_class)]
    width = max(_width(name) for name, _ in rows)
    titles = ["mean", "median", "bias", *(f"<={limit}" for limit in TOLERANCES_MS)]
    click.echo(f"{'':{width}}  boundaries{''.join(f'{title:>8}' for title in titles)}")
    for number, (name, row) in enumerate(rows):
        cells = ""
        if row["boundaries"]:
            cells = f"{row['mean_ms']:8.1f}{row['median_ms']:8.1f}{row['bias_ms']:+8.1f}"
            cells += "".join(f"{row[f'within_{limit}']:8.1f}" for limit in TOLERANCES_MS)
        gap = "\n" * (number == len(totals))
        click.echo(f"{gap}{name}{' ' * (width - _width(name))}{row['boundaries']:12,}{cells}")


def _entry(aligned: Aligned, counts: ErrorCounts, with_alignment: bool) -> dict[str, Any]:
    alignment = {"alignment": aligned.pairs} if with_alignment else {}
    return {"id": aligned.key, **counts.summary(), **alignment}


def _summary(counts: ErrorCounts) -> str:
    return (
        f"{counts.rate:.2f}% error: {counts.errors} in {counts.tokens} tokens "
        f"({counts.substitutions} sub, {counts.deletions} del, {counts.insertions} ins)"
    )


def _alignment_rows(pairs: list[Pair]) -> Iterator[str]:
    """Blocks of a reference row, a hypothesis row and a row that marks the errors."""
    blocks = [["", "", ""]]
    for pair in pairs:
        cells = [token or "*" for token in pair] + [edit_kind(pair).replace("C", "")]
        width = max(map(_width, cells)) + 1
        if blocks[-1][0] and _width(blocks[-1][0]) + width > _COLUMNS:
            blocks.append(["", "", ""])
        for row, cell in enumerate(cells):
            blocks[-1][row] += cell + " " * (width - _width(cell))
    for ref, hyp, marks in blocks:
        yield f"  ref {ref}".rstrip()
        yield f"  hyp {hyp}".rstrip()
        yield f"      {marks}".rstrip()


def _width(text: str) -> int:
    """Columns on a terminal: none for a diacritic, and two for a Chinese character."""
    return sum(
        1 + (unicodedata.east_asian_width(character) in "WF")
        for character in text
        if unicodedata.category(character) != "Mn"
    )
