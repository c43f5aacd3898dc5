"""An experiment's dev set, and timed decoding of it, for the benchmarks of words."""

import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cascade.recipes.an4.sphinx import recognise

from cascade import CascadeError, ErrorCounts, count_errors
from cascade.data.audio import Audio
from cascade.data.inputs import read_inputs, utterance_audio
from cascade.formats.transcripts import read_transcripts


class Result(NamedTuple):
    words: list[str]
    cpu_seconds: float
    audio_seconds: float


def timed(decode: Callable[[], list[str]], audio_seconds: float) -> Result:
    began = time.process_time()
    words = decode()
    return Result(words, time.process_time() - began, audio_seconds)


def timed_words(decoder: Any, key: str, audio: Audio) -> Result:
    """Decode one utterance with PocketSphinx."""

    def decode() -> list[str]:
        recognise(decoder, key, audio)
        hypothesis = decoder.hyp()
        return hypothesis.hypstr.split() if hypothesis else []

    return timed(decode, len(audio[0]) / audio[1])


def speed_of(results: Sequence[Result]) -> float:
    """Give the seconds of audio that were decoded in a second of CPU time."""
    return sum(each.audio_seconds for each in results) / sum(each.cpu_seconds for each in results)


def speed_cells(results: Sequence[Result]) -> dict[str, str]:
    speed = speed_of(results)
    return {"CPU time / audio time": f"{1 / speed:.3f}", "speed": f"{speed:.1f}× real time"}


class DevSet:
    """Every Nth utterance of a finished experiment's dev set, with the references of its words."""

    def __init__(self, experiment: Path, every: int = 1) -> None:
        if not (experiment / "results.json").is_file():
            raise CascadeError(f"{experiment} has no results.json; name a finished experiment")
        final = json.loads((experiment / "results.json").read_text())["final"]
        self.decodes, self.data = experiment / "decode" / final / "dev", experiment / "data/dev"
        self.utterances = list(read_inputs([self.data]))[::every]
        self._references = read_transcripts(self.decodes / "ref.trn")

    def audio(self) -> list[Audio]:
        return list(map(utterance_audio, self.utterances))

    def errors(self, hypotheses: Sequence[Sequence[str]]) -> ErrorCounts:
        """Count the errors of one hypothesis for each utterance, in order."""
        pairs = zip(self.utterances, hypotheses, strict=True)
        counts = (count_errors(self._references[each.id], found) for each, found in pairs)
        return sum(counts, ErrorCounts())
