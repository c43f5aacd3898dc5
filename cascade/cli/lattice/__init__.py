"""`cascade lattice`: a group of commands, each in the module of its name."""

import click

from cascade.cli.groups import LazyGroup

COMMANDS = (
    "info", "convert", "best", "nbest", "prune", "oracle", "rescore", "posteriors", "mbr", "show"
)  # fmt: skip


@click.group("lattice", cls=LazyGroup, package=__name__, names=COMMANDS)
def command() -> None:
    """Inspect, convert, search, prune and rescore lattices.

    Each command reads a file, a folder, a pipe or `-`, in our formats or those of Kaldi, OpenFst,
    HTK and Sphinx, and detects which.
    """
