"""The `cascade` command: finds the subcommand, and turns expected errors into one line."""

import gc
import io
import logging
import sys

import click

from cascade import __version__
from cascade.cli.groups import LazyGroup
from cascade.cli.process import keep_freed_memory
from cascade.errors import CascadeError

COMMANDS = (
    "run",
    "clean",
    "decode",
    "align",
    "adapt",
    "score",
    "validate",
    "lattice",
    "lm",
    "g2p",
    "report",
)


@click.group(
    cls=LazyGroup,
    package="cascade.cli",
    names=COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="cascade")
def cli() -> None:
    """Discriminative segmental cascades for speech recognition."""


def main() -> None:
    keep_freed_memory()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # as every file that we write is, in any locale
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
    finally:
        gc.freeze()  # or Python would scan all of torch's objects several times as it exits
