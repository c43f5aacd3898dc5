"""Audio files to phones on one core, beside PocketSphinx's phone decoder.

    tools/setup.sh benchmarks
    python benchmarks/decoding.py exp/librispeech [--model english] [--every 8]

This decodes every 8th dev utterance as `cascade decode --phones` does. Reading and features are
timed; starting Python and loading the models are not. The two decoders have their own models, so
the error rates are printed beside the times. The last row is the whole command on all of dev,
starting included.
"""

import argparse
import gc
import json
import sys
from pathlib import Path

import pocketsphinx
import soundfile
from commands import run
from timing import least_times, print_table

from cascade import ErrorCounts, Model, count_errors
from cascade.cli.process import keep_freed_memory
from cascade.data.acoustics import extract
from cascade.data.audio import read_audio
from cascade.formats.transcripts import read_transcripts
from cascade.model.threads import single_threaded_libraries

TIMES_REAL_TIME, TIMES_POCKETSPHINX = 200, 20  # either meets the target


def sphinx_phones(decoder: pocketsphinx.Decoder, path: str) -> list[str]:
    decoder.start_utt()
    decoder.process_raw(soundfile.read(path, dtype="int16")[0].tobytes(), full_utt=True)
    decoder.end_utt()
    return [each.word for each in decoder.seg() if each.word.isalpha() and each.word != "SIL"]


def main(experiment: Path, model: str | None, every: int, rounds: int) -> None:
    system = json.loads((experiment / "results.json").read_text())["final_phones"]
    decodes, data = experiment / "decode" / system / "dev", experiment / "data/dev"
    truth, stored = (read_transcripts(decodes / f"{side}.trn") for side in ("ref", "hyp"))
    paths = {key: " ".join(path) for key, path in read_transcripts(data / "wav.scp").items()}
    files = {key: paths[key] for key in list(truth)[::every]}
    # Its fastest setting: phones without context.
    bigram = pocketsphinx.get_model_path("en-us/en-us-phone.lm.bin")
    peer = pocketsphinx.Decoder(
        allphone=bigram, lm=None, allphone_ci=True, lw=2.0, loglevel="FATAL"
    )
    decoder, ours, theirs = Model(model or experiment, phones=True), {}, {}
    parts = decoder._cascade
    keep_freed_memory()  # as the command does
    gc.freeze()

    def features(path: str) -> object:
        return parts.front_end.inputs(extract(*read_audio(path), parts.front_end.config))

    with single_threaded_libraries():
        own, other, front, heard = least_times(
            lambda: ours.update({key: decoder.decode(path).tokens for key, path in files.items()}),
            lambda: theirs.update({key: sphinx_phones(peer, path) for key, path in files.items()}),
            lambda: [features(path).matrix("acoustics") for path in files.values()],
            lambda: [parts.frames(features(path)).matrix("frame") for path in files.values()],
            rounds=rounds,
        )
    command = run("decode", model or experiment, data, "--phones", "--nj", 1).cpu_seconds
    seconds, dev = (sum(soundfile.info(p).duration for p in s.values()) for s in (files, paths))

    def row(name: str, spent: float, found: dict | None = None) -> list[str]:
        counts = (count_errors(truth[key], found[key]) for key in found or ())
        error = f"{sum(counts, ErrorCounts()).rate:.2f}%" if found else ""
        return [name, f"{1000 * spent:.2f}", f"{1 / spent:,.0f}", error]

    print_table(
        [f"{seconds:.0f} s of speech", "CPU ms for each second", "× real time", "phone error"],
        [
            row("ours", own / seconds, ours),
            row("  reading and features", front / seconds),
            row("  the frame network", (heard - front) / seconds),
            row("  the levels", (own - heard) / seconds),
            row("PocketSphinx", other / seconds, theirs),
            row(f"our whole command, on {dev / 60:.0f} minutes", command / dev),
        ],
    )
    if not model:
        differing = sum(ours[key] != list(stored[key]) for key in files)
        print(f"{differing} of {len(files)} decodes differ from the experiment's own")
    met = seconds / own >= TIMES_REAL_TIME or other / own >= TIMES_POCKETSPHINX
    print(f"{other / own:.1f} times PocketSphinx's speed; {'met' if met else 'MISSED'}")
    sys.exit(not met)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("experiment", type=Path)
    parser.add_argument("--model", help="with the same phones; by default the experiment's")
    parser.add_argument("--every", type=int, default=8, help="1 takes all of dev")
    parser.add_argument("--rounds", type=int, default=3, help="the least time of these counts")
    main(**vars(parser.parse_args()))
