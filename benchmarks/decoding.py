"""Audio files to phones through a whole cascade, beside PocketSphinx's phone decoder.

    tools/setup.sh benchmarks
    python benchmarks/decoding.py exp/an4

This decodes the experiment's test audio, and checks that the result is the experiment's own.
Reading and features are timed; starting Python and loading the models are not. The two decoders
have their own models, so the peer's error rate is printed in place of a check.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pocketsphinx
import soundfile
from timing import Comparison, least_times, print_comparisons, thread_speed_up

import cascade
from cascade.data.acoustics import extract
from cascade.data.audio import read_audio
from cascade.formats.transcripts import read_transcripts
from cascade.model.loading import load_cascade
from cascade.model.threads import single_threaded_libraries


def sphinx_phones(decoder: pocketsphinx.Decoder, path: str) -> list[str]:
    decoder.start_utt()
    decoder.process_raw(soundfile.read(path, dtype="int16")[0].tobytes(), full_utt=True)
    decoder.end_utt()
    return [each.word for each in decoder.seg() if each.word.isalpha() and each.word != "SIL"]


def main(experiment: Path) -> None:
    final = json.loads((experiment / "results.json").read_text())["final"]
    truth, expected = (
        read_transcripts(experiment / "decode" / final / "test" / f"{side}.trn")
        for side in ("ref", "hyp")
    )
    files = {
        key: path for key, (path,) in read_transcripts(experiment / "data/test/wav.scp").items()
    }
    # Its fastest setting: phones without context, which is also what ours are.
    bigram = pocketsphinx.get_model_path("en-us/en-us-phone.lm.bin")
    peer = pocketsphinx.Decoder(
        allphone=bigram, lm=None, allphone_ci=True, lw=2.0, loglevel="FATAL"
    )
    model, ours, theirs = cascade.Model(experiment / "model"), {}, {}
    parts = load_cascade(experiment)
    with single_threaded_libraries():
        features = [extract(*read_audio(path), parts.front_end.config) for path in files.values()]

        def streams(matrix: np.ndarray) -> list[np.ndarray]:
            return list(map(parts.frames(parts.front_end.inputs(matrix)).matrix, parts.widths))

        front, networks, own, other = least_times(
            lambda: [extract(*read_audio(path), parts.front_end.config) for path in files.values()],
            lambda: list(map(streams, features)),
            lambda: ours.update({key: model.decode(path).tokens for key, path in files.items()}),
            lambda: theirs.update({key: sphinx_phones(peer, path) for key, path in files.items()}),
            rounds=3,
        )
        threads = thread_speed_up("audio to phones", model.decode, list(files.values()))
    if ours != expected:
        sys.exit("error: the decodes differ from the experiment's")
    audio = sum(soundfile.info(path).duration for path in files.values())
    comparisons = [
        Comparison("audio to phones", own, "real time", audio, 200),
        Comparison("audio to phones", own, "PocketSphinx", other, 10),
        Comparison("its features alone", front, "real time", audio, 200),
        Comparison("its frame networks alone", networks, "real time", audio, 200),
        threads,
    ]
    print_comparisons(comparisons)
    for name, found in (("ours", ours), ("PocketSphinx", theirs)):
        counts = (cascade.count_errors(truth[key], found[key]) for key in truth)
        print(f"{name}: {sum(counts, cascade.ErrorCounts()).rate:.1f}% phone error")
    sys.exit(not all(comparison.met for comparison in comparisons))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
