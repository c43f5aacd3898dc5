"""Put a trained model into the package, as the model `english`.

\b
    cascade adapt exp/english exp/english/data/train -o exp/english_adapted
    python tools/bundle_english.py exp/english_adapted

Each bundle that is committed stays in git's history, so commit as few as you can.
"""

from pathlib import Path

import click

from cascade.errors import CascadeError
from cascade.model.compacting import write_compact
from cascade.model.folder import BUNDLED_ENGLISH

MAX_BYTES = 25_000_000


@click.command(help=__doc__)
@click.argument("exp", type=Path)
@click.option(
    "-o", "--output", type=Path, default=BUNDLED_ENGLISH, metavar="DIR", help="Another place."
)
def main(exp: Path, output: Path) -> None:
    try:
        write_compact(exp, output, MAX_BYTES)
    except CascadeError as error:
        raise click.ClickException(str(error)) from None
    sizes = {file.name: file.stat().st_size for file in sorted(output.iterdir())}
    for name, size in (sizes | {str(output): sum(sizes.values())}).items():
        click.echo(f"{size / 1e6:6.2f} MB  {name}")


if __name__ == "__main__":
    main()
