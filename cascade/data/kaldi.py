"""Kaldi data directories."""

import io
from dataclasses import replace
from pathlib import Path

from cascade.data.audio import WHOLE, Clip, decode_audio, read_audio
from cascade.data.reading import Reading, Table
from cascade.data.utterance import Utterance
from cascade.formats.fields import parse_seconds, split_fields


def is_kaldi_directory(path: Path) -> bool:
    return any((path / name).is_file() for name in ("wav.scp", "feats.scp", "utt2spk"))


def read_kaldi_directory(folder: Path, reading: Reading) -> list[Utterance]:
    def table(name: str) -> Table:
        return reading.table(folder / name) if (folder / name).is_file() else {}

    recordings, segments, speakers, texts = map(table, ("wav.scp", "segments", "utt2spk", "text"))
    utterances = []
    for key, (place, value) in (segments or recordings).items():
        utterance = Utterance(key, speakers.get(key, (place, key))[1], place)
        with reading.attempt(place, key):
            recording, clip = _parse_segment(value) if segments else (key, WHOLE)
            utterance = replace(utterance, recording=recording, clip=clip)
            utterance = with_audio(utterance, recordings[recording][1], folder / "wav.scp", reading)
        if key in texts:
            utterance = replace(utterance, words=tuple(split_fields(texts[key][1])))
        utterances.append(utterance)
    return utterances


def with_audio(utterance: Utterance, entry: str, listing: Path, reading: Reading) -> Utterance:
    clip = utterance.clip
    if entry.endswith("|"):
        return replace(
            utterance, audio=lambda: decode_audio(io.BytesIO(reading.run(entry[:-1])), clip)
        )
    path = reading.locate(entry, listing)
    return replace(utterance, audio=lambda: read_audio(reading.use(path), clip), audio_file=path)


def _parse_segment(value: str) -> tuple[str, Clip]:
    fields = split_fields(value)
    return fields[0], Clip(parse_seconds(fields[1], "start"), parse_seconds(fields[2], "end"))
