"""Times the reading of n-gram files, as whole processes.

python benchmarks/ngram_files.py kenlm exp/librispeech/model/words.arpa dev.txt
python benchmarks/ngram_files.py large --millions 50

`kenlm` scores a text with an ARPA file, here and by the KenLM in flashlight-text. The target is to
take no longer. `large` compiles a synthetic 4-gram model. The targets are 30 bytes an n-gram, and
0.1 s to open it. Fifty million n-grams need 3 GB of temporary disk space.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from timing import print_table

TARGET_BYTES, TARGET_SECONDS = 30, 0.1
VOCABULARY, WORD_LETTERS = 200_000, 7
SHARES = 0.26, 0.32, 0.42  # of bigrams, trigrams and 4-grams
ROWS_PER_WRITE = 1 << 20

CASCADE = [sys.executable, "-c", "from cascade.cli.main import main; main()"]
KENLM = """
import json, sys
from flashlight.lib.text.decoder.kenlm import KenLM
from flashlight.lib.text.dictionary import Dictionary
sentences = [line.split() for line in open(sys.argv[2], encoding="utf-8") if line.strip()]
ids = {word: index for index, word in enumerate({word for each in sentences for word in each})}
lm, total = KenLM(sys.argv[1], Dictionary(list(ids))), 0.0
for sentence in sentences:
    state = lm.start(False)
    for word in sentence:
        state, score = lm.score(state, ids[word])
        total += score
    total += lm.finish(state)[1]
print(json.dumps({"log10_prob": total}))
"""
OPEN = """
import sys, time
from cascade import read_arpa
began = time.process_time()
lm = read_arpa(sys.argv[1])
lm.log_probs(lm.vocabulary[-3:])
print(time.process_time() - began)
"""


class Finished(NamedTuple):
    output: str
    cpu_seconds: float
    peak_megabytes: float


def run(*command: object) -> Finished:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=errors)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        output.seek(0), errors.seek(0)
        if process.returncode:
            sys.exit(errors.read())
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
        return Finished(output.read(), usage.ru_utime + usage.ru_stime, peak)


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("arpa", type=click.Path(exists=True))
@click.argument("text", type=click.Path(exists=True))
@click.option("--rounds", default=7, show_default=True, help="Each side's least time counts.")
def kenlm(arpa: str, text: str, rounds: int) -> None:
    """Score TEXT, a sentence a line, with the plain file ARPA."""
    with tempfile.TemporaryDirectory() as folder:
        run(*CASCADE, "lm", "compile", arpa, compiled := Path(folder, "lm.trie"))
        commands = {
            "KenLM, ARPA": [sys.executable, "-c", KENLM, arpa, text],
            "cascade, ARPA": [*CASCADE, "lm", "score", arpa, text, "--json"],
            "cascade, compiled": [*CASCADE, "lm", "score", compiled, text, "--json"],
        }
        turns = [[run(*command) for command in commands.values()] for _ in range(rounds)]
    best = [min(runs, key=lambda each: each.cpu_seconds) for runs in zip(*turns, strict=True)]
    totals = [json.loads(each.output)["log10_prob"] for each in best]
    rows = [
        [
            name,
            f"{seconds:.3f}",
            f"{best[0].cpu_seconds / seconds:.2f}×",
            f"{peak:.0f}",
            f"{total:.2f}",
        ]
        for name, (_, seconds, peak), total in zip(commands, best, totals, strict=True)
    ]
    print_table(["", "CPU seconds", "speed", "peak MB", "log10 probability"], rows)
    if not np.allclose(totals, totals[0], rtol=1e-5):
        sys.exit("the scores differ")
    if best[1].cpu_seconds > best[0].cpu_seconds:
        sys.exit("reading ARPA missed its target")


def synthetic_orders(total: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield each order's word ids (count, n), shuffled. Low ids are commonest, as in Zipf's law."""
    words = np.arange(VOCABULARY, dtype=np.int32)[:, None]
    yield words
    for share in SHARES:
        count = int(share * total)
        history = (len(words) * rng.random(2 * count) ** 3).astype(np.int64)
        keys = history * VOCABULARY + (VOCABULARY ** rng.random(2 * count)).astype(np.int64)
        keys.sort()
        keys = rng.permutation(keys[np.diff(keys, prepend=-1) > 0])[:count]
        words = np.column_stack([words[keys // VOCABULARY], (keys % VOCABULARY).astype(np.int32)])
        yield words


def write_synthetic(path: Path, total: int) -> None:
    """Write an ARPA file whose fields have fixed widths, so that numpy can lay its lines out."""
    rng, top = np.random.default_rng(0), len(SHARES) + 1
    names = ["<s>", "</s>", *(f"w{number}" for number in range(2, VOCABULARY))]
    spelt = np.array([name.ljust(WORD_LETTERS + 1) for name in names], "S")
    logs = np.array([f"{-value:.6f} " for value in rng.uniform(0.1, 6, 1 << 16)], "S")
    counts = [VOCABULARY, *(int(share * total) for share in SHARES)]
    with path.open("wb") as file:
        declared = "".join(f"ngram {order}={count}\n" for order, count in enumerate(counts, 1))
        file.write(f"\\data\\\n{declared}".encode())
        for order, words in enumerate(synthetic_orders(total, rng), 1):
            file.write(f"\n\\{order}-grams:\n".encode())
            for start in range(0, len(words), ROWS_PER_WRITE):
                rows = words[start : start + ROWS_PER_WRITE]
                log_prob, backoff = rng.choice(logs, (2, len(rows), 1))
                fields = [log_prob, spelt[rows], backoff][: 2 if order == top else 3]
                lines = np.hstack([field.view(np.uint8) for field in fields])
                lines[:, -1] = ord("\n")
                file.write(lines.data)
        file.write(b"\n\\end\\\n")


@main.command()
@click.option("--millions", default=5.0, show_default=True, help="The number of n-grams.")
def large(millions: float) -> None:
    """Compile a synthetic model whose lines are in random order, and open it."""
    total = int(millions * 1e6)
    with tempfile.TemporaryDirectory() as folder:
        arpa, compiled = Path(folder, "lm.arpa"), Path(folder, "lm.trie")
        os.environ["XDG_CACHE_HOME"] = folder
        # A child's peak memory counts from its parent's, so the parent must stay small.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_synthetic, arpa, total).result()
        compiling = run(*CASCADE, "lm", "compile", arpa, compiled)
        opening = min((run(sys.executable, "-c", OPEN, compiled) for _ in range(5)), key=_seconds)
        compiled.touch()  # as if it had been copied here, so that it is checked in full
        checking = run(sys.executable, "-c", OPEN, compiled)
        size = compiled.stat().st_size / (ngrams := total + VOCABULARY)
        print(f"{ngrams:,} n-grams: {arpa.stat().st_size / 1e6:,.0f} MB of ARPA, and then "
              f"{size:.1f} bytes each\n")  # fmt: skip
    rows = [
        ["compile, as a whole process", compiling.cpu_seconds, compiling.peak_megabytes],
        ["open and score a sentence", _seconds(opening), opening.peak_megabytes],
        ["the same, first after a copy", _seconds(checking), checking.peak_megabytes],
    ]
    cells = [[str(name), f"{seconds:.3f}", f"{peak:,.0f}"] for name, seconds, peak in rows]
    print_table(["", "CPU seconds", "peak MB"], cells)
    if size > TARGET_BYTES or _seconds(opening) > TARGET_SECONDS:
        sys.exit("the compiled model missed a target")


def _seconds(opened: Finished) -> float:
    return float(opened.output)


if __name__ == "__main__":
    main()
