"""The `cascade` command: finds the subcommand, and turns expected errors into one line."""

import logging
import sys
from importlib import import_module

import click

from cascade import __version__
from cascade.errors import CascadeError

# Each is `command` in the module of its name, imported only when asked for.
COMMANDS = ("run", "decode", "score", "validate", "lattice", "lm")


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"cascade.cli.{cmd_name}").command if cmd_name in COMMANDS else None


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="cascade")
def cli() -> None:
    """Discriminative segmental cascades for speech recognition."""


def main() -> None:
    warnings = logging.StreamHandler()
    warnings.setLevel(logging.WARNING)
    warnings.setFormatter(logging.Formatter("warning: %(message)s"))
    logging.getLogger("cascade").addHandler(warnings)
    try:
        cli(prog_name="cascade")
    except CascadeError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        sys.exit(
            f"error: {place}{error.strerror or error}; check the path, its permissions "
            "and the free disk space"
        )
    except MemoryError:
        sys.exit("error: out of memory; use shorter recordings or sparser lattices")
