"""Times whole commands with `--nj 1` and `--nj 2`, on the clock, so it needs two idle cores.

    python benchmarks/threads.py english exp/librispeech/data/dev [--minutes 40] [--rounds 1]

The data is a Kaldi folder with `wav.scp` and `text`, which is repeated under new ids as needed.
Starting Python and loading the model use one core, so each row also gives the time for one
utterance, and the ceiling: the speed-up if all the rest were halved. The outputs are checked to be
the same.
"""

import argparse
import shutil
import sys
import tempfile
from itertools import count
from pathlib import Path

from commands import Cost, run
from timing import print_table

from cascade.data.audio import read_info
from cascade.formats.transcripts import read_transcripts

TARGET = 1.8
COMMANDS = {"words": ["decode"], "phones": ["decode", "--phones"], "alignment": ["align"]}


def repeated(data: Path, minutes: float, folder: Path) -> Path:
    """Write a data folder with the fewest utterances that last that long."""
    files, texts = read_transcripts(data / "wav.scp"), read_transcripts(data / "text")
    folder.mkdir()
    with (folder / "wav.scp").open("w") as listing, (folder / "text").open("w") as text:
        for name, key in ((f"{copy}-{key}", key) for copy in count() for key in files):
            print(name, *files[key], file=listing)
            print(name, *texts[key], file=text)
            minutes -= read_info(" ".join(files[key])).seconds / 60
            if minutes <= 0:
                break
    return folder


def timed(command: list[str], model: str, data: Path, jobs: int) -> tuple[Cost, list[bytes]]:
    """Run a command, and give its cost and what it wrote."""
    out = data.with_name("out")
    cost = run(*command, model, data, "--nj", jobs, "-o", out / "result")
    written = [path.read_bytes() for path in sorted(out.rglob("[!.]*")) if path.is_file()]
    shutil.rmtree(out)
    return cost, written


def main(model: str, data: Path, minutes: float, rounds: int, only: list[str]) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        single, whole = (repeated(data, own, Path(folder, str(own))) for own in (0, minutes))
        for name in only:
            turns = [(single, 1), (whole, 1), (whole, 2)] * rounds
            costs, written = zip(*(timed(COMMANDS[name], model, *t) for t in turns), strict=True)
            if written[1] != written[2]:
                sys.exit(f"error: the {name} differ between --nj 1 and --nj 2")
            start, one, two = (min(costs[side::3]) for side in range(3))
            ratio = one.seconds / two.seconds
            ceiling = 2 * one.seconds / (one.seconds + start.seconds)
            times = (f"{each.seconds:.2f} ({each.cpu_seconds:.2f})" for each in (start, one, two))
            verdict = "met" if ratio >= TARGET else "MISSED"
            rows.append([name, *times, f"{ratio:.2f}×", f"{ceiling:.2f}×", verdict])
    header = ["one utterance, s (CPU)", "--nj 1", "--nj 2", "speed-up", "ceiling", f"{TARGET}×"]
    print_table([f"{minutes:g} minutes to", *header], rows)
    sys.exit(any(row[-1] != "met" for row in rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model")
    parser.add_argument("data", type=Path)
    parser.add_argument("--minutes", type=float, default=40)
    parser.add_argument("--rounds", type=int, default=1, help="the least time of these counts")
    parser.add_argument("--only", nargs="+", choices=COMMANDS, default=list(COMMANDS))
    main(**vars(parser.parse_args()))
