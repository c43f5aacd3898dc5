"""Formant synthesis: a buzz and a hiss, filtered frame by frame along smoothed phone targets."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import soundfile
from numpy.lib.stride_tricks import sliding_window_view

from cascade.files import write_text
from cascade.formats.ctm import CtmRow, format_ctm
from cascade.formats.transcripts import format_text

from .language import OFF, PHONES, SILENCE, sentence

SAMPLE_RATE = 16_000
SPEAKERS = {"train": 24, "dev": 10, "test": 10}
UTTERANCES_PER_SPEAKER = 5

_HOP, _FFT = 160, 512
_FRAME_RATE = SAMPLE_RATE // _HOP
_HERTZ = np.fft.rfftfreq(_FFT, 1 / SAMPLE_RATE).astype(np.float32)
_WINDOW = np.hanning(2 * _HOP + 1)[:-1].astype(np.float32)
_BANDWIDTHS = (90, 120, 170, 250)
_FOURTH_FORMANT = 3600

# How far one saying of a phone strays from its targets. These and the noise set the difficulty.
_FORMANT_SPREAD, _HISS_SPREAD, _DURATION_SPREAD = 0.14, 0.3, 0.18  # in log units
_LEVEL_SPREAD_DB = 5
_NOISE_DB = (-18, -8)


class Voice(NamedTuple):
    """A speaker and their microphone."""

    formant_scale: float  # the inverse of the vocal tract's relative length
    pitch: float  # Hz
    pace: float  # multiplies durations
    tilt: float  # the exponent of the microphone's response

    @classmethod
    def draw(cls, rng: np.random.Generator) -> Self:
        smallness = rng.uniform(-1, 1)
        pitch = 150 * np.exp(0.4 * smallness + rng.normal(0, 0.08))
        return cls(np.exp(0.12 * smallness), pitch, rng.uniform(0.85, 1.15), rng.normal(0, 0.15))


def synthesise_corpus(folder: Path, seed: int, size: float = 1.0) -> None:
    """Write SPLIT/{SPEAKER-N.wav, phones.ctm, text}. `size` scales the number of speakers."""
    for split_number, (split, speakers) in enumerate(SPEAKERS.items()):
        (folder / split).mkdir(parents=True)
        rows, texts = [], {}
        for speaker in range(max(round(size * speakers), 1)):
            rng = np.random.default_rng([seed % 2**64, split_number, speaker])
            voice = Voice.draw(rng)
            for number in range(UTTERANCES_PER_SPEAKER):
                key = f"{split}{speaker:02}-{number}"
                texts[key], phones = sentence(rng)
                samples, bounds = speak(phones, voice, rng)
                soundfile.write(folder / split / f"{key}.wav", samples, SAMPLE_RATE)
                times = bounds / SAMPLE_RATE
                spans = zip(times.tolist(), np.diff(times).tolist(), phones, strict=False)
                rows += [CtmRow(key, "1", *span) for span in spans]
        write_text(folder / split / "phones.ctm", format_ctm(rows))
        write_text(folder / split / "text", format_text(texts))


def speak(
    phones: Sequence[str], voice: Voice, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """16-bit samples, and the phones' boundaries among them, from 0 to their number."""
    lengths = _lengths(phones, voice, rng)
    frames = int(lengths.sum())
    formants, damping, voicing, hiss, centre = _tracks(phones, lengths, voice, rng)

    resonance = np.ones((frames, len(_HERTZ)), np.float32)
    for formant, bandwidth in zip(formants, _BANDWIDTHS, strict=True):
        resonance *= _resonance(formant, bandwidth * damping)
    voiced = _at_level(resonance * (1 + (_HERTZ / 1500) ** 2), voicing)
    unvoiced = _at_level(_resonance(centre, 0.4 * centre) * _HERTZ**2, hiss)
    colour = (_HERTZ[None] + 200) ** rng.uniform(-1.2, -0.2)
    background = _at_level(colour, _amplitude(rng.uniform(*_NOISE_DB)))

    noise = rng.standard_normal((frames + 1) * _HOP, np.float32)
    spectra = voiced * _spectra(_buzz(frames, voice, rng))
    spectra += np.sqrt(unvoiced**2 + background**2) * _spectra(noise)
    samples = _overlap_add(spectra * (1 + _HERTZ / 500) ** float(voice.tilt))
    samples *= rng.uniform(8_000, 24_000) / np.abs(samples).max()
    return samples.astype(np.int16), _HOP * np.cumsum([0, *lengths])


def _lengths(phones: Sequence[str], voice: Voice, rng: np.random.Generator) -> np.ndarray:
    """Frames per phone. Speech slows before a pause."""
    seconds = np.array([PHONES[phone].seconds for phone in phones])
    seconds[:-1] *= np.where(np.array(phones[1:]) == SILENCE, 1.25, 1)
    seconds *= voice.pace * rng.lognormal(0, _DURATION_SPREAD, len(phones))
    return np.maximum(np.rint(seconds * _FRAME_RATE), 3).astype(int)


def _tracks(
    phones: Sequence[str], lengths: np.ndarray, voice: Voice, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """Per frame: formants (4, frames), damping, the sources' amplitudes and the hiss's centre."""
    columns = map(np.array, zip(*(PHONES[phone] for phone in phones), strict=True))
    _, formants, voicing, hiss, centre, closure, damping = columns
    formants = np.column_stack([formants, np.full(len(phones), _FOURTH_FORMANT)])
    formants = formants * voice.formant_scale * rng.lognormal(0, _FORMANT_SPREAD, formants.shape)
    centre = centre * voice.formant_scale * rng.lognormal(0, _HISS_SPREAD, len(phones))
    voicing, hiss = rng.normal([voicing, hiss], _LEVEL_SPREAD_DB)

    phone = np.repeat(np.arange(len(phones)), lengths)
    elapsed = (np.arange(len(phone)) + 0.5 - (np.cumsum(lengths) - lengths)[phone]) / lengths[phone]
    released = np.where(elapsed >= closure[phone], hiss[phone], OFF)
    # The tongue is slower than the glottis, so short phones fall short of their formants.
    return (
        np.array([_smoothed(track, 9) for track in formants[phone].T]),
        _smoothed(damping[phone], 3),
        _smoothed(_amplitude(voicing[phone]), 3),
        _smoothed(_amplitude(released), 3),
        centre[phone].astype(np.float32),
    )


def _smoothed(track: np.ndarray, frames: int) -> np.ndarray:
    window = np.hanning(frames + 2)[1:-1]
    padded = np.pad(track, frames // 2, "edge")
    return np.convolve(padded, window / window.sum(), "valid").astype(np.float32)


def _amplitude(decibels: np.ndarray | float) -> np.ndarray:
    return np.atleast_1d(10 ** (decibels / 20)).astype(np.float32)


def _resonance(frequency: np.ndarray, bandwidth: np.ndarray) -> np.ndarray:
    """The power response (frames, bins) of a two-pole resonator, which is 1 at 0 Hz."""
    squared = (_HERTZ / frequency[:, None]) ** 2
    return 1 / ((1 - squared) ** 2 + squared * (bandwidth / frequency)[:, None] ** 2)


def _at_level(power: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """The gains of a filter of this shape that turns white noise of power 1 into `amplitude`."""
    return np.sqrt(power / power.mean(axis=1, keepdims=True)) * amplitude[:, None]


def _buzz(frames: int, voice: Voice, rng: np.random.Generator) -> np.ndarray:
    """Glottal pulses of power 1, on a pitch that wanders and falls."""
    wander = 0.3 * _smoothed(rng.standard_normal(frames + 1), 31)
    pitch = voice.pitch * np.exp(wander + np.linspace(0.1, -0.1, frames + 1))
    cycles_per_sample = np.repeat(pitch / SAMPLE_RATE, _HOP)
    pulses = np.diff(np.floor(np.cumsum(cycles_per_sample)), prepend=0)
    return ((pulses - cycles_per_sample) / np.sqrt(cycles_per_sample)).astype(np.float32)


def _spectra(signal: np.ndarray) -> np.ndarray:
    """Spectra of half-overlapping windows, padded on both sides for the filters to ring."""
    windows = sliding_window_view(signal, 2 * _HOP)[::_HOP] * _WINDOW
    return np.fft.rfft(np.pad(windows, ((0, 0), (_HOP // 2, 0))), _FFT)


def _overlap_add(spectra: np.ndarray) -> np.ndarray:
    """One hop of samples for each spectrum, centred on its window."""
    hops = np.fft.irfft(spectra)[:, : 3 * _HOP].reshape(-1, 3, _HOP)
    samples = hops[:, 1].copy()
    samples[:-1] += hops[1:, 0]
    samples[1:] += hops[:-1, 2]
    return samples.ravel()
