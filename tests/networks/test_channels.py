"""Imitated rooms, noise and telephone lines, against the features of distorted audio."""

import numpy as np
import pytest
from scipy.signal import fftconvolve, resample_poly

from cascade.data.acoustics import extract
from cascade.data.config import AcousticsConfig
from cascade.networks.channels import through_channel
from cascade.networks.config import Augmentation
from cascade.networks.normalise import centred

RATE = 16000


def features_of(samples):
    samples = samples + 1e-5 * np.random.default_rng(9).standard_normal(len(samples))
    return centred(extract(samples, RATE, AcousticsConfig(sample_rate=RATE)), True) / 4.1


def bursts(random):
    """Each tenth of a second is silent, or noise with a random resonance."""
    time = np.arange(RATE // 10) / RATE
    rings = np.exp(-900 * time) * np.sin(2 * np.pi * random.uniform(200, 7000, (30, 1)) * time)
    sounds = fftconvolve(random.standard_normal(rings.shape), rings, axes=1)[:, : len(time)]
    return (0.02 * sounds * (random.random((30, 1)) < 0.6)).ravel()


def in_room(samples, random):
    tail = random.standard_normal(RATE // 2) * 10 ** (-3 * np.arange(RATE // 2) / (0.4 * RATE))
    return fftconvolve(samples, np.append(1, 0.5 * tail / np.linalg.norm(tail)))[: len(samples)]


REAL = {
    "rooms": in_room,
    "noise": lambda x, random: x + 0.2 * x.std() * random.standard_normal(len(x)),
    "telephone": lambda x, _: resample_poly(resample_poly(x, 1, 2, window=("kaiser", 14)), 2, 1),
}


@pytest.mark.parametrize("kind", REAL)
def test_some_imitations_come_near_the_real_thing(kind):
    random = np.random.default_rng(0)
    samples = bursts(random)
    clean, real = features_of(samples), features_of(REAL[kind](samples, random))
    imitations = [through_channel(clean, Augmentation(**{kind: 1}), random) for _ in range(30)]
    nearest = min(np.abs(each - real).mean() for each in imitations)
    assert nearest < 0.6 * np.abs(clean - real).mean()


def test_with_no_chance_of_any_no_random_number_is_drawn():
    random, features = np.random.default_rng(0), np.ones((5, 4), np.float32)
    assert through_channel(features, Augmentation(), random) is features
    assert random.random() == np.random.default_rng(0).random()
