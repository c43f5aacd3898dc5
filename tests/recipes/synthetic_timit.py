"""Writes a tiny corpus of synthetic speech in TIMIT's layout. It holds nothing of TIMIT's audio.

python -m tests.recipes.synthetic_timit FOLDER
"""

import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile
from cascade.recipes.demo.language import sentence
from cascade.recipes.demo.synthesiser import SAMPLE_RATE, Voice, speak

SPEAKERS = {
    "TRAIN": ["DR1/FAAA0", "DR1/MBBB0", "DR2/FCCC0", "DR2/MDDD0", "DR3/FEEE0", "DR3/MFFF0"],
    "TEST": ["DR1/MDAB0", "DR1/FELC0", "DR1/FAKS0", "DR2/MGWT0", "DR2/MZZZ0"],  # core, dev, neither
}
SENTENCES = ["SA1", "SA2", "SI1027", "SX37", "SX127"]

# The TIMIT labels that each of the synthesiser's phones may get. `+` splits off a closure.
SPELLINGS = {
    "sil": "pau epi", "i": "ih ix y", "ii": "iy ey", "e": "eh ae", "a": "ah ax ax-h",
    "aa": "aa ao aw ay", "o": "ow oy", "u": "uh uw ux w", "p": "pcl+p", "t": "tcl+t q",
    "k": "kcl+k", "b": "bcl+b", "d": "dcl+d dx", "g": "gcl+g", "f": "f th hh hv", "s": "s",
    "z": "z v dh zh", "sh": "sh tcl+ch dcl+jh", "m": "m em", "n": "n en nx ng eng",
    "l": "l el", "r": "r er axr",
}  # fmt: skip


def write_synthetic_timit(folder, seed=0, lower_case=False, riff_copies=False):
    """`riff_copies` puts SA1.WAV.wav beside each SA1.WAV, as some copies of TIMIT have it."""
    rng = np.random.default_rng(seed)
    case = str.lower if lower_case else str.upper
    for part, speakers in SPEAKERS.items():
        for speaker in speakers:
            home, voice = Path(folder, case(f"{part}/{speaker}")), Voice.draw(rng)
            home.mkdir(parents=True)
            for name in SENTENCES:
                words, phones = sentence(rng)
                samples, bounds = speak(phones, voice, rng)
                audio = home / case(f"{name}.WAV")
                soundfile.write(audio, samples, SAMPLE_RATE, format="NIST")
                if riff_copies:
                    soundfile.write(f"{audio}.wav", samples, SAMPLE_RATE)
                bounds[1:-1] += rng.integers(-60, 60, len(bounds) - 2)  # off the frame grid
                spread = pairwise(np.linspace(bounds[1], bounds[-2], len(words) + 1, dtype=int))
                tiers = {
                    "PHN": _spelt(phones, bounds, rng),
                    "WRD": [(*span, word) for span, word in zip(spread, words, strict=True)],
                    "TXT": [(0, len(samples), " ".join(words).capitalize() + ".")],
                }
                for suffix, rows in tiers.items():
                    text = "".join(f"{start} {end} {label}\n" for start, end, label in rows)
                    (home / case(f"{name}.{suffix}")).write_text(text)


def _spelt(phones, bounds, rng):
    rows = []
    for place, (phone, (start, end)) in enumerate(zip(phones, pairwise(bounds), strict=True)):
        options = ["h#"] if place in (0, len(phones) - 1) else SPELLINGS[phone].split()
        labels = rng.choice(options).split("+")
        cuts = [start, *[start + (end - start) * 3 // 5] * (len(labels) - 1), end]
        rows += [(*span, label) for span, label in zip(pairwise(cuts), labels, strict=True)]
    return rows


if __name__ == "__main__":
    write_synthetic_timit(sys.argv[1])
