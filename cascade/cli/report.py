"""`cascade report`"""

from pathlib import Path

import click


@click.command("report")
@click.argument("folders", metavar="EXP...", nargs=-1, required=True, type=Path)
@click.option(
    "-o", "--output", type=Path, metavar="DIR", help="The folder to write.  [default: EXP/report]"
)
@click.option(
    "--worst",
    type=click.IntRange(0),
    default=5,
    show_default=True,
    metavar="N",
    help="How many of each experiment's worst dev utterances get a lattice page.",
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, metavar="N", help="The seed of the bootstrap."
)
def command(folders: tuple[Path, ...], output: Path | None, worst: int, seed: int) -> None:
    """Write a report on finished experiments, as Markdown and HTML.

    It holds error rates with confidence intervals, paired tests against the baseline, pruning and
    learning curves, confusions, the worst utterances' lattices and the time per stage. Several
    experiments are compared side by side.

    \b
    Example:
      cascade report exp/an4 exp/an4-trigram
    """
    from cascade.pipeline.inspection import Inspector
    from cascade.viewer.experiment import ExperimentFolder
    from cascade.viewer.report.writing import write_report

    experiments = map(ExperimentFolder, {folder.resolve(): folder for folder in folders}.values())
    viewers = {experiment: Inspector(experiment).view for experiment in experiments}
    output = output or folders[0] / "report"
    write_report(viewers, output, worst=worst, seed=seed)
    click.echo(f"{output / 'report.html'}\n{output / 'report.md'}")
