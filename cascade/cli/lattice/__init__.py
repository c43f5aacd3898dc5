"""`cascade lattice`: a group of commands, each in the module of its name."""

from importlib import import_module

import click

COMMANDS = (
    "info", "convert", "best", "nbest", "prune", "oracle", "rescore", "posteriors", "mbr", "show"
)  # fmt: skip


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"{__name__}.{cmd_name}").command if cmd_name in COMMANDS else None


@click.group("lattice", cls=_Commands)
def command() -> None:
    """Inspect, convert, search, prune and rescore lattices.

    Each command reads a file, a folder, a pipe or `-`, in our formats or those of Kaldi, OpenFst,
    HTK and Sphinx, and detects which.
    """
