"""Options that several commands share."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., None])


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


jobs_option = click.option(
    "--nj",
    "jobs",
    type=click.IntRange(1, 1024),
    default=_cores,
    metavar="N",
    help="How many cores to use; all of them by default. Results do not depend on it.",
)
allow_commands_option = click.option(
    "--allow-commands", is_flag=True, help="Run the shell commands in wav.scp."
)
tier_option = click.option(
    "--tier",
    "tiers",
    multiple=True,
    metavar="NAME",
    help="A TextGrid tier whose intervals are the utterances; repeatable.",
)
trust_code_option = click.option(
    "--trust-code", is_flag=True, help="Run the model's own Python files."
)
_TRANSCRIPT_OPTIONS = (
    click.option(
        "--lexicon", "lexicons", type=Path, multiple=True, metavar="FILE",
        help="Adds to and overrides the model's. It may be repeated.",
    ),
    click.option(
        "--unknown-words",
        type=click.Choice(["guess", "refuse"]),
        default="guess",
        help="Guess their pronunciations, which is the default, or list them and stop.",
    ),
    click.option(
        "--g2p", type=Path, metavar="FILE", help="A model from `cascade g2p` to guess with."
    ),
    click.option(
        "--numbers", type=click.Choice(["english"]),
        help="Read digits out, even if the model does not.",
    ),
    click.option("--phones", is_flag=True, help="The transcripts are phones, not words."),
    click.option("--text", type=Path, metavar="FILE", help="Transcripts, as Kaldi text or trn."),
)  # fmt: skip


def transcript_options(command: Command) -> Command:
    """Add the options that say where transcripts are, and how their words are spelt."""
    for option in reversed(_TRANSCRIPT_OPTIONS):
        command = option(command)
    return command
