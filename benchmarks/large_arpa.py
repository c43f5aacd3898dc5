"""Loads an ARPA model of five million n-grams. The targets are 15 s and 1 GB.

python benchmarks/large_arpa.py
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from cascade.formats.arpa import read_arpa, write_arpa
from cascade.graphs.ngram import NgramModel
from cascade.graphs.smoothing import estimate_ngram

ORDER, VOCABULARY, SENTENCES, SENTENCE_WORDS = 4, 200_000, 96_000, 20
TARGET_NGRAMS, TARGET_SECONDS, TARGET_MEGABYTES = 5_000_000, 15, 1000


def train(path: Path) -> NgramModel:
    """Estimate and write a model of random words that follow Zipf's law."""
    weights = 1 / np.arange(1, VOCABULARY + 1)
    words = np.array([f"word{number}" for number in range(VOCABULARY)], object)
    shape = (SENTENCES, SENTENCE_WORDS)
    sentences = np.random.default_rng(0).choice(words, shape, p=weights / weights.sum())
    lm = estimate_ngram(sentences.tolist(), ORDER)
    write_arpa(path, lm)
    return lm


def measure(work: Callable[[Path], NgramModel], path: Path) -> tuple[int, float, float, float]:
    """N-grams, seconds on the clock and of CPU, and the process's peak memory in MB."""
    clock, cpu = time.perf_counter(), time.process_time()
    lm = work(path)
    clock, cpu = time.perf_counter() - clock, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
    return sum(len(table.words) for table in lm.ngrams()), clock, cpu, megabytes


def main() -> None:
    # A fresh process for each step keeps their memory peaks apart.
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, pool:
        path = Path(folder, "large.arpa")
        for name, work in (("estimate and write", train), ("load", read_arpa)):
            ngrams, clock, cpu, megabytes = pool.submit(measure, work, path).result()
            print(
                f"{name}: {ngrams:,} n-grams, a file of {path.stat().st_size / 1e6:.0f} MB, "
                f"{clock:.1f} s ({cpu:.1f} s of CPU), {megabytes:.0f} MB at the peak"
            )
    if ngrams < TARGET_NGRAMS or clock > TARGET_SECONDS or megabytes > TARGET_MEGABYTES:
        sys.exit("loading missed its target")


if __name__ == "__main__":
    main()
