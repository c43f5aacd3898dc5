"""`cascade lattice convert`."""

import click

from cascade.cli.lattice.options import (
    LatticeSource,
    LatticeTarget,
    reads_lattices,
    writes_lattices,
)
from cascade.formats.lattices import LatticeRecord


@click.command("convert")
@reads_lattices
@click.argument("output", default="-")
@writes_lattices
@click.option("--apply-scales", is_flag=True, help="Multiply the scales into the stored scores.")
def command(source: LatticeSource, target: LatticeTarget, output: str, apply_scales: bool) -> None:
    """Write lattices in another format, or print them as readable text.

    OUTPUT is a file, `-`, or a folder that ends in `/`. A name that ends in .gz is gzipped.

    \b
    Examples: cascade lattice convert dev.lat --utterance an406-fcaw-b
              cascade lattice convert lat.1.gz slf/ --to slf --words words.txt
    """
    if output == "-" and target.format is None:
        target.format = "cascade-text"
    target.write(output, source.map(LatticeRecord.with_scales_applied) if apply_scales else source)
