"""The `cascade` command: finds the subcommand, and turns expected errors into one line."""

import ctypes
import io
import logging
import sys

import click

from cascade import __version__
from cascade.cli.groups import LazyGroup
from cascade.errors import CascadeError

COMMANDS = (
    "run",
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
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # as glibc's malloc.h numbers them


@click.group(
    cls=LazyGroup,
    package="cascade.cli",
    names=COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="cascade")
def cli() -> None:
    """Discriminative segmental cascades for speech recognition."""


def _keep_freed_memory() -> None:
    """Have glibc reuse the arrays of one utterance for the next.

    By default it hands them back to the system, and faulting them in again takes up to a fifth of
    the time.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)


def main() -> None:
    _keep_freed_memory()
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
