"""`cascade run`."""

from pathlib import Path

import click

from cascade.cli.options import jobs_option


@click.command("run")
@click.argument("name", default="demo", metavar="[NAME | FILE.yaml]")
@click.option("--stage", type=click.IntRange(0), metavar="N", help="Redo this and later stages.")
@click.option("--stop-stage", type=click.IntRange(0), metavar="M", help="Stop after this stage.")
@jobs_option
@click.option(
    "--cluster", metavar="ADDRESS | FILE", help="A Dask scheduler, or a Slurm or SGE queue's YAML."
)
@click.option("--corpus", type=Path, metavar="DIR", help="Where the recipe's corpus is.")
@click.option("--exp", type=Path, metavar="DIR", help="The experiment folder; exp/NAME by default.")
@click.option("--set", "overrides", multiple=True, metavar="KEY=VALUE", help="Change a setting.")
@click.option("--dry-run", is_flag=True, help="Only say which stages would be redone, and why.")
@click.option("--restore", is_flag=True, help="Make again all that `cascade clean` removed.")
def command(
    name: str,
    stage: int | None,
    stop_stage: int | None,
    jobs: int,
    cluster: str | None,
    corpus: Path | None,
    exp: Path | None,
    overrides: tuple[str, ...],
    dry_run: bool,
    restore: bool,
) -> None:
    """Train and score a cascade, stage by stage.

    NAME is demo, an4, an4_words, festvox_ru, timit and so on, or default for your own data.
    Finished stages are reused until something that they read changes.

    \b
    cascade run festvox_ru --set levels.level2.learning_rate=0.05
    cascade run default --set data.train=data/train --set data.test=data/test
    """
    from cascade.pipeline.loading import load_experiment

    experiment = load_experiment(name, overrides, corpus)

    from cascade.pipeline.cluster import executor_for
    from cascade.pipeline.runner import run_experiment
    from cascade.pipeline.table import results_table
    from cascade.training import distributed

    folder = exp or Path("exp", experiment.name)
    cluster = None if dry_run else cluster
    with (
        distributed.joined(),
        executor_for(None if distributed.rank() else cluster, jobs) as executor,
    ):
        results = run_experiment(
            experiment,
            folder,
            first=stage,
            last=stop_stage,
            executor=executor,
            say=click.echo,
            dry_run=dry_run,
            restore=restore,
        )
    if "systems" in results:
        click.echo(f"\n{results_table(results)}")
    if "final" in results:
        click.echo(f"{results['final']} is in {folder / 'model'}")
