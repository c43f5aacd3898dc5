"""Decodes an hour as one recording, as a whole command on one thread. The target is 2 GB.

    python benchmarks/long_recording.py exp/an4

The recording is the experiment's test audio, end to end and over and over. So its last round should
be recognised as well as its first.
"""

import json
import sys
import tempfile
from pathlib import Path

import soundfile
from commands import run

from cascade import count_errors
from cascade.formats.transcripts import read_transcripts

SECONDS, TARGET_MEGABYTES = 3600, 2000


def main(experiment: Path, folder: Path) -> None:
    final = json.loads((experiment / "results.json").read_text())["final"]
    truth = read_transcripts(experiment / "decode" / final / "test/ref.trn")
    paths = read_transcripts(experiment / "data/test/wav.scp")
    files = [soundfile.info(paths[key][0]) for key in truth]
    length = sum(file.duration for file in files)
    rounds = int(-(-SECONDS // length))
    with soundfile.SoundFile(folder / "long.wav", "w", files[0].samplerate, 1) as recording:
        for file in files * rounds:
            recording.write(soundfile.read(file.name)[0])
    output = ["--format", "json", "-o", folder / "json", "--nj", 1]
    cost = run("decode", experiment, folder / "long.wav", *output)
    found, wanted = json.loads((folder / "json").read_text()), sum(truth.values(), [])  # noqa: RUF017
    spoken = [each for each in found["segments"] if each["label"] in set(wanted)]
    print(f"{rounds * length:.0f} s of audio in {cost.seconds:.0f} s and {cost.megabytes:.0f} MB")
    for number in (0, rounds - 1):
        tokens = [each["label"] for each in spoken if each["start"] // length == number]
        print(f"round {number + 1}: {count_errors(wanted, tokens).rate:.2f}% error")
    if cost.megabytes > TARGET_MEGABYTES:
        sys.exit("the target was missed")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
