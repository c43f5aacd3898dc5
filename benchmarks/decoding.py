"""Audio files to phones through a whole cascade on one thread, as a multiple of real time.

    python benchmarks/decoding.py exp/an4

This decodes the experiment's test audio, and checks that the result is the experiment's own.
Reading and features are timed; starting Python and loading the model are not.
"""

import json
import sys
import time
from pathlib import Path

import cascade
from cascade.data.inputs import read_inputs
from cascade.formats.transcripts import read_transcripts
from cascade.model.threads import single_threaded_libraries

TARGET = 100


def main(experiment: Path) -> None:
    final = json.loads((experiment / "results.json").read_text())["final"]
    expected = read_transcripts(experiment / "decode" / final / "test" / "hyp.trn")
    files = {each.id: each.audio_file for each in read_inputs([experiment / "data" / "test"])}
    model, seconds = cascade.Model(experiment / "model"), []
    with single_threaded_libraries():
        for _ in range(5):
            began = time.process_time()
            found = {key: model.decode(files[key]) for key in expected}
            seconds.append(time.process_time() - began)
    if {key: decoding.tokens for key, decoding in found.items()} != expected:
        sys.exit("error: the decodes differ from the experiment's")
    audio = sum(each.segments[-1].end for each in found.values())
    best, _, median, *_ = (audio / each for each in sorted(seconds))
    print(f"best {best:.0f}× real time, median {median:.0f}×, target {TARGET}×")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
