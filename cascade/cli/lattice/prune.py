"""`cascade lattice prune`."""

from collections import Counter

import click

from cascade.cli.lattice.options import (
    LatticeSource,
    LatticeTarget,
    reads_lattices,
    writes_lattices,
)
from cascade.formats.lattices import LatticeRecord
from cascade.graphs.summary import prune_to_density


@click.command("prune")
@reads_lattices
@click.argument("output", default="-")
@click.option("--strength", type=click.FloatRange(0, 1), help="λ: 1 keeps only the best path.")
@click.option("--beam", type=click.FloatRange(0), help="Keep paths within this of the best score.")
@click.option("--density", type=float, help="Keep this many edges per best-path segment.")
@writes_lattices
def command(
    source: LatticeSource,
    target: LatticeTarget,
    output: str,
    strength: float | None,
    beam: float | None,
    density: float | None,
) -> None:
    """Drop the edges whose best path scores too low.

    \b
    Example: cascade lattice prune lat.1.gz small.gz --beam 4 --acoustic-scale 0.0833
    """
    if [strength, beam, density].count(None) != 2:
        raise click.UsageError("give one of --strength, --beam and --density")
    edges = Counter[str]()

    def pruned(record: LatticeRecord) -> LatticeRecord:
        if density is None:
            lattice = record.lattice.prune(strength, beam=beam)
        else:
            lattice = prune_to_density(record.lattice, density, record.silence)
        edges.update(before=len(record.lattice), after=len(lattice))
        return record.with_lattice(lattice)

    target.write(output, source.map(pruned))
    click.echo(f"kept {edges['after']:,} of {edges['before']:,} edges", err=True)
