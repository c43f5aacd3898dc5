"""Reads audio by its content, whatever its name: all that libsndfile does, and containers."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile

from cascade.data.containers import (
    CONTAINER_SUFFIXES,
    Decoded,
    decode_bytes,
    decode_file,
    is_container,
)
from cascade.errors import CascadeError, located
from cascade.files import PathLike
from cascade.formats.text import open_bytes

Audio = tuple[np.ndarray, int]  # mono float32 samples with full scale at 1, and their rate in Hz

MAX_OVERSHOOT = 0.5  # seconds by which a segment may pass the end of its recording, as in Kaldi
RATES = range(1000, 768001)
SOUND_FILE_SUFFIXES = (
    *(".wav", ".flac", ".sph", ".nist", ".wv1", ".aif", ".aiff", ".aifc", ".au", ".snd", ".caf"),
    *(".w64", ".rf64", ".ogg", ".oga", ".opus", ".mp3"),
)
AUDIO_SUFFIXES = SOUND_FILE_SUFFIXES + CONTAINER_SUFFIXES

_NO_LENGTH = b"data\0\0\0\0"
_BLOCK_FRAMES = 1 << 20  # at a time, so that a false length cannot cause a huge allocation


@dataclass(frozen=True)
class Clip:
    """A stretch of a recording. With no channel, the channels are averaged."""

    start: float = 0.0
    end: float | None = None
    channel: int | None = None


WHOLE = Clip()


class AudioInfo(NamedTuple):
    seconds: float
    channels: int


def read_audio(path: PathLike, clip: Clip = WHOLE) -> Audio:
    """Read `clip` of a file, a pipe or `-` as one channel of samples, with their rate."""
    with _open_bytes(path) as stream, _open_sound(stream) as sound:
        return _read_clip(sound, clip), sound.samplerate


def read_overlapping(path: PathLike, clip: Clip, seconds: int) -> Iterator[Audio]:
    """Read `clip` in blocks of `seconds`, each with up to a second more of it on either side."""
    with _open_bytes(path) as stream, _open_sound(stream) as sound:
        duration = sound.frames / sound.samplerate
        end = duration if clip.end is None else clip.end
        for start in np.arange(clip.start, min(end, duration), seconds).tolist() or [clip.start]:
            part = Clip(max(start - 1, clip.start), min(start + seconds + 1, end), clip.channel)
            yield _read_clip(sound, part), sound.samplerate


def decode_audio(stream: BinaryIO, clip: Clip = WHOLE) -> Audio:
    """Do as `read_audio` does, for a stream that can seek."""
    with _open_sound(stream) as sound:
        return _read_clip(sound, clip), sound.samplerate


def read_info(path: PathLike) -> AudioInfo:
    """Measure a whole recording, from its header alone where libsndfile reads it."""
    with _open_bytes(path) as stream:
        return decode_info(stream)


def read_rate(path: PathLike) -> int:
    """Give a recording's sample rate in Hz."""
    with _open_bytes(path) as stream, _open_sound(stream) as sound:
        return sound.samplerate


def decode_info(stream: BinaryIO) -> AudioInfo:
    """Do as `read_info` does, for a stream that can seek."""
    with _open_sound(stream) as sound:
        return AudioInfo(sound.frames / sound.samplerate, sound.channels)


@contextmanager
def _open_bytes(path: PathLike) -> Iterator[BinaryIO]:
    if Path(path).is_file() and Path(path).suffix != ".gz":
        with located(path):
            try:
                with Path(path).open("rb", buffering=0) as stream:
                    yield stream
            except OSError as error:
                raise CascadeError(f"{error.strerror}; check the file's permissions") from None
    else:
        with open_bytes(path) as piped, located(path):
            yield io.BytesIO(piped.read())


@contextmanager
def _open_sound(stream: BinaryIO) -> Iterator["soundfile.SoundFile | _DecodedSound"]:
    head = stream.read(1024)
    stream.seek(0)
    path = Path(stream.name) if isinstance(stream, io.FileIO) else None
    if head.startswith(b"NIST_1A") and b"shorten" in head:
        raise CascadeError("this SPHERE file is compressed with shorten; convert it with sph2pipe")
    if is_container(head):
        yield _DecodedSound(decode_file(path) if path else decode_bytes(stream.read()))
        return
    if head.startswith(b"RIFF") and _NO_LENGTH in head:  # written to a pipe: read to its end
        stream = io.BytesIO(stream.read().replace(_NO_LENGTH, b"data\xff\xff\xff\xff", 1))
    opened = False
    try:
        with soundfile.SoundFile(_nameless(stream)) as sound:
            opened = True
            yield sound
    except soundfile.LibsndfileError as error:
        if head and path and path.suffix.lower() in CONTAINER_SUFFIXES and not opened:
            yield _DecodedSound(decode_file(path))  # not every container starts with a signature
            return
        cause = error.error_string.rstrip(".") if head else "it is empty"
        raise CascadeError(
            f"this cannot be read as audio ({cause}); convert it to WAV or FLAC"
        ) from None


class _DecodedSound:
    """A decoded container, with as much of SoundFile's interface as is used here."""

    def __init__(self, decoded: Decoded) -> None:
        self._samples, self.samplerate = decoded
        self._position = 0
        self.frames, self.channels = decoded.samples.shape

    def seek(self, frame: int) -> None:
        self._position = frame

    def read(self, frames: int, dtype: str, always_2d: bool) -> np.ndarray:
        block = self._samples[self._position : self._position + frames]
        self._position += len(block)
        return np.array(block, dtype)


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


def _read_clip(sound: "soundfile.SoundFile | _DecodedSound", clip: Clip) -> np.ndarray:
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
    samples = np.concatenate(blocks)
    if not np.isfinite(samples).all():
        raise CascadeError("the audio holds NaN or infinite samples; export it again")
    return samples
