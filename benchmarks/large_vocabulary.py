"""Decodes with 20,000 words and a trigram, as a whole command on one thread.

    tools/setup.sh benchmarks
    python benchmarks/large_vocabulary.py exp/an4_words

The targets are 5× real time and 2 GB. The words are the experiment's own and a sample of CMUdict,
which PocketSphinx ships. The trigram's text is synthetic: random words that follow Zipf's law,
with the training transcripts among them. The audio is the experiment's test set.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pocketsphinx
import soundfile
from commands import run

from cascade import ErrorCounts, count_errors, estimate_ngram, write_arpa
from cascade.formats.lexicon import format_lexicon, read_lexicon
from cascade.formats.transcripts import read_transcripts

WORDS, SENTENCES, SENTENCE_WORDS = 20_000, 100_000, 12
TARGET_SPEED, TARGET_MEGABYTES = 5, 2000


def write_models(experiment: Path, folder: Path) -> int:
    """Return the number of n-grams."""
    lexicon, random = read_lexicon(experiment / "model/words.lexicon"), np.random.default_rng(0)
    phones = {phone for ways in lexicon.values() for way in ways for phone in way}
    listed = read_lexicon(pocketsphinx.get_model_path("en-us/cmudict-en-us.dict"))
    for word in random.permutation(list(listed)):
        if len(lexicon) < WORDS and all(phones.issuperset(way) for way in listed[word]):
            lexicon.setdefault(word.upper(), listed[word])
    words, weights = random.permutation(list(lexicon)).astype(object), 1 / np.arange(1, WORDS + 1)
    text = random.choice(words, (SENTENCES, SENTENCE_WORDS), p=weights / weights.sum()).tolist()
    lm = estimate_ngram(
        [*text, *read_transcripts(experiment / "data/train/text").values()], 3, words
    )
    (folder / "lexicon").write_text(format_lexicon(lexicon))
    write_arpa(folder / "arpa", lm)
    return lm.num_entries


def main(experiment: Path, folder: Path) -> None:
    with ProcessPoolExecutor(1) as other:  # a child's peak memory starts from its parent's
        ngrams = other.submit(write_models, experiment, folder).result()
    data, swaps = (
        experiment / "data/test",
        ["--lexicon", folder / "lexicon", "--lm", folder / "arpa"],
    )
    cost = run("decode", experiment, data, *swaps, "-o", folder / "text", "--nj", 1)
    files = read_transcripts(data / "wav.scp").values()
    speed = sum(soundfile.info(path).duration for (path,) in files) / cost.seconds
    truth, found = read_transcripts(data / "text"), read_transcripts(folder / "text")
    errors = sum((count_errors(truth[key], found[key]) for key in truth), ErrorCounts())
    print(
        f"{WORDS:,} words and {ngrams:,} n-grams: {speed:.1f}× real time with loading, "
        f"{cost.megabytes:.0f} MB, {errors.rate:.1f}% word error"
    )
    if speed < TARGET_SPEED or cost.megabytes > TARGET_MEGABYTES:
        sys.exit("a target was missed")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
