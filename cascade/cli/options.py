"""Options that several commands share."""

import os

import click


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


jobs_option = click.option(
    "--nj",
    "jobs",
    type=click.IntRange(1, 1024),
    default=_cores,
    metavar="N",
    help="Threads; one for each core by default. Results do not depend on it.",
)
