"""Aligns ten minutes of speech as one recording. The target is 2 GB.

    python benchmarks/alignment.py exp/an4

The recording is the experiment's test and dev audio end to end. Its words are checked against
those of the same utterances aligned one by one.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from commands import run

from cascade.data.inputs import read_inputs, utterance_audio
from cascade.formats.ctm import read_ctm

SECONDS, TARGET_MEGABYTES = 600, 2000


def word_starts(folder: Path) -> dict[str, list[float]]:
    starts: dict[str, list[float]] = {}
    for row in read_ctm(folder / "words.ctm"):
        starts.setdefault(row.utterance, []).append(row.start)
    return starts


def main(experiment: Path, folder: Path) -> None:
    data = [experiment / "data" / split for split in ("test", "dev")]
    utterances, parts, offsets = [], [], [0.0]
    for utterance in read_inputs(data):
        if offsets[-1] < SECONDS:
            samples, rate = utterance_audio(utterance)
            utterances.append(utterance)
            parts.append(samples)
            offsets.append(offsets[-1] + len(samples) / rate)
    soundfile.write(folder / "long.wav", np.concatenate(parts), rate)
    (folder / "long.txt").write_text(" ".join(word for each in utterances for word in each.words))

    seconds, _, peak = run("align", experiment, folder / "long.wav", "-o", folder, "--nj", 1)
    together = word_starts(folder)["long"]
    run("align", experiment, *data, "-o", folder, "--nj", 1)
    singly = word_starts(folder)
    placed = zip(utterances, offsets, strict=False)
    expected = [offset + start for each, offset in placed for start in singly[each.id]]
    close = np.mean(np.abs(np.subtract(together, expected)) <= 0.05)
    print(
        f"{offsets[-1]:.0f} s of audio in {seconds:.0f} s and {peak:.0f} of {TARGET_MEGABYTES} MB"
    )
    print(f"{close:.1%} of {len(expected)} words start within 50 ms of where they do singly")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
