"""Reads audio by its content, whatever its name: WAV, FLAC, SPHERE and all that libsndfile does."""

import io
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from cascade.errors import CascadeError, located
from cascade.files import PathLike
from cascade.formats.text import open_bytes

Audio = tuple[np.ndarray, int]  # mono float32 samples with full scale at 1, and their rate in Hz

MAX_OVERSHOOT = 0.5  # seconds by which a segment may pass the end of its recording, as in Kaldi
RATES = range(1000, 768001)
AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".sph", ".nist", ".wv1", ".aif", ".aiff", ".aifc", ".au", ".snd", ".caf"),
    *(".w64", ".rf64", ".ogg", ".oga", ".opus", ".mp3", ".m4a"),
)

_NO_LENGTH = b"data\0\0\0\0"
_BLOCK_FRAMES = 1 << 20  # at a time, so that a false length cannot cause a huge allocation


@dataclass(frozen=True)
class Clip:
    """A stretch of a recording. With no channel, the channels are averaged."""

    start: float = 0.0
    end: float | None = None
    channel: int | None = None


WHOLE = Clip()


def read_audio(path: PathLike, clip: Clip = WHOLE) -> Audio:
    if Path(path).is_file() and Path(path).suffix != ".gz":
        with located(path):
            try:
                with Path(path).open("rb", buffering=0) as stream:
                    return decode_audio(stream, clip)
            except OSError as error:
                raise CascadeError(f"{error.strerror}; check the file's permissions") from None
    with open_bytes(path) as piped, located(path):
        return decode_audio(io.BytesIO(piped.read()), clip)


def decode_audio(stream: BinaryIO, clip: Clip = WHOLE) -> Audio:
    head = stream.read(1024)
    stream.seek(0)
    if head.startswith(b"NIST_1A") and b"shorten" in head:
        raise CascadeError("this SPHERE file is compressed with shorten; convert it with sph2pipe")
    if head.startswith(b"RIFF") and _NO_LENGTH in head:  # written to a pipe: read to its end
        stream = io.BytesIO(stream.read().replace(_NO_LENGTH, b"data\xff\xff\xff\xff", 1))
    try:
        with soundfile.SoundFile(_nameless(stream)) as sound:
            samples, rate = _read_clip(sound, clip), sound.samplerate
    except soundfile.LibsndfileError as error:
        cause = error.error_string.rstrip(".") if head else "it is empty"
        raise CascadeError(
            f"this cannot be read as audio ({cause}); convert it to WAV or FLAC"
        ) from None
    if not np.isfinite(samples).all():
        raise CascadeError("the audio holds NaN or infinite samples; export it again")
    return samples, rate


def _nameless(stream: BinaryIO) -> "int | _Seekable":
    """Hides a stream's name, from which soundfile would guess the format.

    libsndfile reads a descriptor without calling back into Python. It closes it, even on failure.
    """
    return os.dup(stream.fileno()) if isinstance(stream, io.FileIO) else _Seekable(stream)


class _Seekable:
    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self.read, self.tell = stream, stream.read, stream.tell

    def seek(self, offset: int, whence: int = 0) -> None:
        # A corrupt header can point anywhere, and an error cannot pass through libsndfile.
        with suppress(OSError, ValueError):
            self._stream.seek(offset, whence)


def _read_clip(sound: soundfile.SoundFile, clip: Clip) -> np.ndarray:
    rate = sound.samplerate
    if rate not in RATES:
        raise CascadeError(f"the sample rate of {rate} Hz is not credible; export the audio again")
    if clip.channel is not None and clip.channel >= sound.channels:
        raise CascadeError(
            f"there is no channel {clip.channel} among {sound.channels}; count channels from 0"
        )
    duration = sound.frames / rate
    end = duration if clip.end is None else clip.end
    if sound.frames and (clip.start >= duration or end > duration + MAX_OVERSHOOT):
        raise CascadeError(
            f"the segment from {clip.start:g} to {end:g} s passes the end of the recording at "
            f"{duration:g} s; correct its times"
        )
    first = round(clip.start * rate)
    if first:
        sound.seek(first)
    remaining, blocks = round(end * rate) - first, []
    while remaining > 0:
        block = sound.read(min(remaining, _BLOCK_FRAMES // sound.channels), "float32", True)
        if not len(block):
            break
        remaining -= len(block)
        mixed = clip.channel is None and sound.channels > 1
        blocks.append(block.mean(axis=1) if mixed else block[:, clip.channel or 0])
    if not blocks:
        raise CascadeError("the audio holds no samples; remove it or export it again")
    return np.concatenate(blocks)
