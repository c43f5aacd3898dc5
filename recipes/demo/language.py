"""An invented language: its phones, its syllables and its words."""

from functools import cache
from typing import NamedTuple

import numpy as np

SILENCE = "sil"
OFF = -60  # the level, in dB, of a source that is not sounding


class Phone(NamedTuple):
    """Targets for an average voice: frequencies in Hz, and levels in dB against a vowel."""

    seconds: float
    formants: tuple[int, int, int]
    voicing: int
    hiss: int = OFF
    hiss_centre: int = 3000
    closure: float = 0  # the share of a stop that comes before its burst
    damping: float = 1  # widens the formants


# `i` and `ii`, and `a` and `aa`, differ in little but length.
PHONES = {
    SILENCE: Phone(0.2, (500, 1500, 2500), OFF),
    "i": Phone(0.06, (330, 2150, 2850), -1),
    "ii": Phone(0.15, (310, 2200, 2900), -1),
    "e": Phone(0.09, (470, 1900, 2600), 0),
    "a": Phone(0.07, (700, 1320, 2500), 1),
    "aa": Phone(0.17, (730, 1280, 2500), 1),
    "o": Phone(0.10, (500, 950, 2450), 0),
    "u": Phone(0.08, (350, 900, 2300), -1),
    "p": Phone(0.09, (300, 850, 2200), OFF, -17, 1100, closure=0.65),
    "t": Phone(0.08, (300, 1750, 2700), OFF, -13, 4000, closure=0.6),
    "k": Phone(0.10, (300, 1950, 2250), OFF, -13, 2100, closure=0.55),
    "b": Phone(0.06, (220, 850, 2200), -19, -20, 1100, closure=0.75, damping=2),
    "d": Phone(0.05, (220, 1750, 2700), -19, -17, 3800, closure=0.7, damping=2),
    "g": Phone(0.06, (220, 1950, 2250), -19, -17, 2100, closure=0.7, damping=2),
    "f": Phone(0.09, (350, 1000, 2250), OFF, -21, 4500),
    "s": Phone(0.11, (350, 1600, 2650), OFF, -10, 5500),
    "z": Phone(0.07, (270, 1600, 2650), -15, -14, 5300, damping=2),
    "sh": Phone(0.12, (350, 1900, 2600), OFF, -9, 3500),
    "m": Phone(0.07, (270, 1000, 2250), -7, damping=2.5),
    "n": Phone(0.06, (270, 1600, 2650), -7, damping=2.5),
    "l": Phone(0.06, (360, 1150, 2800), -4, damping=1.5),
    "r": Phone(0.05, (400, 1250, 1750), -4, damping=1.3),
}

# An onset, then the vowels that may follow it.
_OPENINGS = {
    "p": "a o aa", "t": "a e o u", "k": "a aa o u", "b": "e ii u", "d": "i aa o", "g": "e i",
    "f": "ii e o", "s": "a o u", "z": "aa e", "sh": "i ii e", "m": "aa o u", "n": "i ii e a",
    "l": "i ii a", "r": "e u aa", "s t": "a e", "s p": "o", "s k": "u", "p l": "a ii",
    "g l": "i", "f l": "a", "t r": "u e", "b r": "aa", "d r": "e",
}  # fmt: skip
# Only short vowels take a coda. None is a voiced obstruent, and a nasal agrees with its stop.
_CODAS = {"i": "n,sh,k,n t", "e": "l,n,s t", "a": "m,r,m p,t", "o": "r,s,f", "u": "m,s,k"}
_WORDS, _LANGUAGE_SEED = 60, 2015


@cache
def lexicon() -> dict[str, tuple[str, ...]]:
    """Each word's phones, commonest word first. The language is the same for every corpus."""
    rng = np.random.default_rng(_LANGUAGE_SEED)
    words: dict[str, tuple[str, ...]] = {}
    while len(words) < _WORDS:
        phones: list[str] = []
        for _ in range(rng.choice([1, 2, 3], p=[0.35, 0.45, 0.2])):
            onset = _pick(rng, list(_OPENINGS))
            vowel = _pick(rng, _OPENINGS[onset].split())
            closed = vowel in _CODAS and rng.random() < 0.3
            coda = _pick(rng, _CODAS[vowel].split(",")) if closed else ""
            phones = _joined(phones, f"{onset} {vowel} {coda}".split())
        words["".join(phones)] = tuple(phones)
    return words


def sentence(rng: np.random.Generator) -> tuple[list[str], list[str]]:
    """Some words, drawn by Zipf's law, and their phones with pauses."""
    weights = 1 / (np.arange(_WORDS) + 8)
    drawn = rng.choice(list(lexicon()), rng.integers(4, 9), p=weights / weights.sum())
    words, phones = drawn.tolist(), [SILENCE]
    for word in words:
        phones = _joined(phones, [*lexicon()[word], *[SILENCE] * (rng.random() < 0.08)])
    return words, _joined(phones, [SILENCE])


def _pick(rng: np.random.Generator, options: list[str]) -> str:
    return options[rng.integers(len(options))]


def _joined(first: list[str], second: list[str]) -> list[str]:
    """Two runs of phones in turn. A phone is not said twice where they meet."""
    return first + second[first[-1:] == second[:1] :]
