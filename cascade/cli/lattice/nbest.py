"""`cascade lattice nbest`."""

import math

import click

from cascade.cli.lattice.options import (
    LatticeSource,
    json_line,
    output_option,
    print_all,
    reads_lattices,
)
from cascade.formats.lattices import LatticeRecord
from cascade.formats.transcripts import format_text
from cascade.graphs.nbest import nbest
from cascade.graphs.scales import score_parts


@click.command("nbest")
@reads_lattices
@click.option("-n", "--count", type=click.IntRange(1), default=10, show_default=True)
@click.option("--json", "as_json", is_flag=True, help="Print JSON lines, with the scores.")
@output_option
def command(source: LatticeSource, count: int, as_json: bool, output: str) -> None:
    """Print each lattice's best distinct transcripts, under ID-1, ID-2 and so on.

    \b
    Example: cascade lattice nbest dev.lat -n 5
    """

    def listed(record: LatticeRecord) -> str:
        paths = enumerate(nbest(record.lattice, count, record.scored, record.silence), 1)
        if not as_json:
            return format_text({f"{record.key}-{rank}": record.tokens(p) for rank, p in paths})
        parts, lines = score_parts(record.lattice), []
        for rank, path in paths:
            sums = {name: float(part[path.edges].sum()) for name, part in parts.items()}
            scores = {name: total if math.isfinite(total) else None for name, total in sums.items()}
            entry = {"utterance": record.key, "rank": rank, "tokens": record.tokens(path)}
            lines.append(json_line(entry | {"score": path.score} | scores))
        return "".join(lines)

    print_all(output, source.map(listed))
