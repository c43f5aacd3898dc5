"""Rooms, noise and telephone lines, imitated on a normalised log-mel spectrogram.

That costs far less than distorting the audio and computing its features again. It takes frames of
about 10 ms, and bands that reach about 8 kHz.
"""

import numpy as np

from cascade.networks.config import Augmentation

_DECIBELS = 18.0  # in a standard deviation of speech's log-mel energies
_NATS = _DECIBELS * np.log(10) / 10
_FRAME_SECONDS = 0.01


def through_channel(
    features: np.ndarray, amount: Augmentation, random: np.random.Generator
) -> np.ndarray:
    """Give (frames, bands) each distortion with its own chance, and centre them again."""
    steps = ((amount.rooms, _in_room), (amount.noise, _in_noise), (amount.telephone, _by_telephone))
    chosen = [distort for chance, distort in steps if chance and random.random() < chance]
    if not chosen:
        return features
    energy, result = features.mean(1), features
    for distort in chosen:
        result = distort(result, random)
    # The front end takes off the mean of the louder frames, and so any change in that.
    loud = energy >= np.median(energy)
    return np.asarray(result - (result - features)[loud].mean(0), np.float32)


def _in_room(features: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Add echoes whose power falls by 60 dB in 0.15 to 0.8 s, at up to that of the direct sound."""
    from scipy.signal import lfilter

    decay = 10 ** (-6 * _FRAME_SECONDS / random.uniform(0.15, 0.8))
    power = np.exp(_NATS * features.astype(float))
    echoes = lfilter([0, 1 - decay], [1, -decay], power, axis=0) * _flutter(features, random)
    return np.log(power + 10 ** random.uniform(-1.5, 0) * echoes) / _NATS


def _in_noise(features: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Add noise of a random colour, whose level drifts."""
    frames, bands = features.shape
    ripples = np.cos(np.outer(np.arange(1, 5), np.linspace(0, np.pi, bands)))
    drift = random.normal(0, random.uniform(0, 0.5), (frames, 1)).cumsum(0)
    decibels = random.normal(0, 3, len(ripples)) @ ripples + drift - drift.mean()
    level = (decibels - random.uniform(5, 30)) / _DECIBELS
    power = np.exp(_NATS * features) + np.exp(_NATS * level) * _flutter(features, random)
    return np.log(power) / _NATS


def _by_telephone(features: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Leave only noise and a trace of the loudness above 3.4 to 4 kHz, and perhaps below 300 Hz."""
    place = (np.arange(features.shape[1]) + 0.5) / features.shape[1]  # on the mel scale
    lost = (place > random.uniform(0.7, 0.76)) | (place < random.uniform(-0.12, 0.12))
    trace = random.uniform(0, 0.8) * features[:, ~lost].mean(1, keepdims=True)
    return np.where(lost, trace + np.log(_flutter(features, random)) / _NATS, features)


def _flutter(features: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Draw the factors by which noise's power varies. A higher band averages more frequencies."""
    spread = np.linspace(0.8, 0.35, features.shape[1])
    return np.exp(spread * random.standard_normal(features.shape, np.float32) - spread**2 / 2)
