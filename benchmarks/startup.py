"""Time one sentence through `cascade decode` and `cascade align`, as whole processes.

\b
    python benchmarks/startup.py english one.flac

The sentence's transcript is the .lab or .txt file beside it. The target is 1.4 times a bare
`import torch`. The commands take turns, and each one's median counts. The clock is fair only on an
idle machine, so CPU time is shown too.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import click
from timing import print_table

from cascade import count_errors

TARGET = 1.4
BARE = "import torch"


def run(arguments: list[str | Path]) -> tuple[float, float, str]:
    """Run Python, and give its seconds on the clock and of CPU, and what it printed."""
    # An installed package has its bytecode, so a checkout is allowed to keep its own.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True
    )
    clock, after = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        raise click.ClickException(done.stderr.strip())
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return clock, cpu, done.stdout


@click.command(help=__doc__)
@click.argument("model")
@click.argument("audio", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--rounds", type=click.IntRange(1), default=7, show_default=True)
def main(model: str, audio: Path, rounds: int) -> None:
    texts = [file for suffix in (".lab", ".txt") if (file := audio.with_suffix(suffix)).is_file()]
    if not texts:
        raise click.ClickException(f"{audio} has no transcript; write it in a .lab file beside it")
    with tempfile.TemporaryDirectory() as output:
        commands: dict[str, list[str | Path]] = {
            BARE: ["-c", BARE],
            "cascade decode": ["-m", "cascade", "decode", model, audio],
            "cascade align": ["-m", "cascade", "align", model, audio, "-o", output],
        }
        # The first round only fills the system's caches.
        _, *turns = [{n: run(each) for n, each in commands.items()} for _ in range(rounds + 1)]
        aligned = len(Path(output, "words.ctm").read_text("utf-8").splitlines())

    said = texts[0].read_text("utf-8").lower().split()
    heard = turns[0]["cascade decode"][2].lower().split()[1:]
    results = {
        BARE: "",
        "cascade decode": f"{count_errors(said, heard).errors} errors in {len(said)} words",
        "cascade align": f"{aligned} of {len(said)} words placed",
    }
    clock, cpu = ({n: median(turn[n][k] for turn in turns) for n in commands} for k in (0, 1))
    rows = []
    for name in commands:
        ratio = clock[name] / clock[BARE]
        verdict = "" if name == BARE else "met" if ratio <= TARGET else "MISSED"
        times = f"{clock[name]:.2f}", f"{ratio:.2f}×", f"{cpu[name]:.2f}"
        rows.append([name, *times, f"{cpu[name] / cpu[BARE]:.2f}×", results[name], verdict])
    print_table(["process", "s", "of torch", "CPU s", "of torch", "result", f"{TARGET}×"], rows)


if __name__ == "__main__":
    main()
