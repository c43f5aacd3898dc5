"""`cascade clean`."""

from pathlib import Path

import click


@click.command("clean")
@click.argument("experiment", type=Path, metavar="EXP")
@click.option("--dry-run", is_flag=True, help="Only say what would be removed.")
def command(experiment: Path, dry_run: bool) -> None:
    """Free disk space by removing what a run can make again.

    That is the experiment's features, its networks' outputs and its lattices. The model, the
    results, the decodes, the alignments and all trained weights stay. A later `cascade run` makes
    again what it needs, without training, and with --restore it makes everything again.

    \b
    cascade clean exp/an4
    """
    from cascade.pipeline.cleaning import bytes_freed, find_removable
    from cascade.pipeline.lock import existing

    with existing(experiment):
        found = find_removable(experiment)
        for stage, _, lost in (each for each in found if each.lost_input):
            click.echo(f"kept {stage}: {lost}, which the run read, is gone")
        removable = [each for each in found if not each.lost_input]
        sizes = bytes_freed(each.files for each in removable)
        for (stage, files, _), size in zip(removable, sizes, strict=True):
            for path in () if dry_run else files:
                path.unlink()
            names = " ".join(path.relative_to(stage).as_posix() for path in files)
            click.echo(f"{size / 1e6:10,.1f} MB  {stage}: {names}")
    click.echo(f"{'would free' if dry_run else 'freed'} {sum(sizes) / 1e6:,.1f} MB")
