"""Runs a corpus, and then its training set repeated ten times under new ids, on one thread.

    python benchmarks/growth.py exp/demo/data
    python benchmarks/growth.py exp/librispeech/data --lexicon LEXICON --keep 1000000

DATA holds the Kaldi data directories `train` and `dev`, as any recipe's experiment does. The
targets are about ten times the CPU time, and at most 1.5 times the memory. The network is tiny and
trains for one epoch, and dev is small, so that the stages that grow with the speech are what shows.
"""

import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import click
import psutil
import yaml
from timing import print_table

TARGET_MEMORY, TIME_ALLOWANCE = 1.5, 1.2  # the second is on top of the factor
DEV_UTTERANCES = 20
TABLES = ("wav.scp", "text", "utt2spk", "phones.ctm")  # whose lines start with an utterance's id
NETWORK = {"kind": "conv", "planes": 2, "width": 16, "blocks": 1, "recurrent": 0, "bottleneck": 16}
NETWORK |= {"segmental": None, "optimiser": "adamw", "precision": "single", "epochs": 1}


class Cost(NamedTuple):
    seconds: float  # of CPU time
    megabytes: float  # the most that the process held


def write_repeated(source: Path, target: Path, keep: int, times: int) -> None:
    """Copy a data directory with `keep` evenly spread utterances, each under `times` new ids."""
    ids = [line.split()[0] for line in (source / "wav.scp").read_text().splitlines()]
    kept = set(ids[:: -(-len(ids) // keep)])
    target.mkdir(parents=True)
    for table in (name for name in TABLES if (source / name).exists()):
        lines = [x for x in (source / table).read_text().splitlines() if x.split()[0] in kept]
        copies = (f"{copy:03}-{line}\n" for copy in range(times) for line in lines)
        (target / table).write_text("".join(copies))


def write_lexicon(source: Path, folder: Path) -> Path:
    """Keep only the words that are said, since a large lexicon's fixed cost would hide growth."""
    texts = [(folder / split / "text").read_text() for split in ("train", "dev")]
    said = set(" ".join(texts).lower().split())
    lines = source.read_text().splitlines(keepends=True)
    (target := folder / "lexicon.txt").write_text(
        "".join(line for line in lines if re.split(r"[\s(]", line)[0].lower() in said)
    )
    return target


def settings(folder: Path, lexicon: Path | None, learn: bool) -> dict[str, Any]:
    data = {"train": str(folder / "train"), "dev": str(folder / "dev")}
    prune = {"density": 8, "train": None}
    return {
        "data": data | ({"lexicon": str(lexicon)} if lexicon else {}),
        "flat_start": {"hours": 0.25, "hmm": {"densities": 1, "derivatives": 1, "passes": 4}},
        "network": NETWORK | {"batch": 64, "shards": 1},
        "segment_network": None,
        "matched": False,
        "levels": {
            "level1": {"epochs": int(learn), "prune": prune},
            "level2": {"epochs": int(learn), "prune": prune, "descend": False, "tune": False},
            "level3": None,
        },
    }


def measure(config: Path, experiment: Path) -> dict[str, Cost]:
    """Run the experiment, and give what each stage cost."""
    command = [sys.executable, "-m", "cascade", "run", config, "--exp", experiment, "--nj=1"]
    errors = config.with_name("errors")
    with errors.open("w") as stream:
        child = psutil.Popen(command, stdout=subprocess.PIPE, stderr=stream, text=True)
    names, costs, spent = ["start-up"], dict[str, Cost](), 0.0

    def follow() -> None:
        for line in child.stdout:
            if line.startswith("stage ") and "not needed" not in line:
                names.append(line.split()[2])

    with ThreadPoolExecutor(1) as reader:
        reader.submit(follow)
        while child.poll() is None:
            name, now = names[-1], sum(child.cpu_times()[:2])
            seconds, peak = costs.get(name, (0, 0))
            costs[name] = Cost(seconds + now - spent, max(peak, child.memory_info().rss / 1e6))
            spent = now
            time.sleep(0.05)
    if child.returncode:
        sys.exit(errors.read_text())
    return costs | {"all": Cost(spent, max(cost.megabytes for cost in costs.values()))}


def megabytes_on_disk(folder: Path) -> float:
    sizes = {path.stat().st_ino: path.stat().st_size for path in folder.rglob("*")}
    return sum(sizes.values()) / 1e6


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--lexicon", type=Path, help="For a flat start, if DATA has no phones.ctm.")
@click.option("--keep", default=100, show_default=True, help="Training utterances to start from.")
@click.option("--factor", default=10, show_default=True, help="How often they are repeated.")
@click.option("--learn", is_flag=True, help="Train the levels too, which takes most of the time.")
def main(data: Path, lexicon: Path | None, keep: int, factor: int, learn: bool) -> None:
    costs, disk = [], []
    with tempfile.TemporaryDirectory() as scratch:
        for times in (1, factor):
            folder = Path(scratch, str(times))
            write_repeated(data / "train", folder / "train", keep, times)
            write_repeated(data / "dev", folder / "dev", DEV_UTTERANCES, 1)
            config = folder / "growth.yaml"
            words = lexicon and write_lexicon(lexicon, folder)
            config.write_text(yaml.safe_dump(settings(folder, words, learn)))
            costs.append(measure(config, folder / "exp"))
            disk.append(megabytes_on_disk(folder / "exp"))
            shutil.rmtree(folder)
    rows = []
    for name in (name for name in costs[0] if name in costs[1]):
        pairs = zip(costs[0][name], costs[1][name], strict=True)
        cells = ([f"{a:.1f}", f"{b:.1f}", f"{b / max(a, 0.01):.2f}×"] for a, b in pairs)
        rows.append([name, *next(cells), *next(cells)])
    more = f"at {factor}×", "growth"
    print_table(["stage", "CPU seconds", *more, "peak MB", *more], rows)
    print(f"The experiment takes {disk[0]:.0f} MB of disk, and {disk[1]:.0f} MB at {factor}×.")
    small, large = (each["all"] for each in costs)
    too_slow = large.seconds > TIME_ALLOWANCE * factor * small.seconds
    if too_slow or large.megabytes > TARGET_MEMORY * small.megabytes:
        sys.exit("a target was missed")


if __name__ == "__main__":
    main()
