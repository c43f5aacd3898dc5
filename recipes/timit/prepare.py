"""Lays a user's copy of TIMIT out as Kaldi data directories, with all 61 labels."""

import hashlib
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from pydantic import Field

from cascade.data.recipe import Recipe, Recording
from cascade.errors import CascadeError
from cascade.formats.text import read_lines

from ..layout import entries, find_root, read_phones

SAMPLE_RATE = 16_000
CORE_TEST_SPEAKERS = (
    "mdab0", "mwbt0", "felc0", "mtas1", "mwew0", "fpas0", "mjmp0", "mlnt0", "fpkt0", "mlll0",
    "mtls0", "fjlm0", "mbpm0", "mklt0", "fnlp0", "mcmj0", "mjdh0", "fmgd0", "mgrt0", "mnjm0",
    "fdhc0", "mjln0", "mpam0", "fmld0",
)  # fmt: skip
DEV_SPEAKERS = (
    "faks0", "fdac1", "fjem0", "mgwt0", "mjar0", "mmdb1", "mmdm2", "mpdf0", "fcmh0", "fkms0",
    "mbdg0", "mbwm0", "mcsh0", "fadg0", "fdms0", "fedw0", "mgjf0", "mglb0", "mrtk0", "mtaa0",
    "mtdt0", "mthc0", "mwjg0", "fnmr0", "frew0", "fsem0", "mbns0", "mmjr0", "mdls0", "mdlf0",
    "mdvc0", "mers0", "fmah0", "fdrw0", "mrcs0", "mrjm4", "fcal1", "mmwh0", "fjsj0", "majc0",
    "mjsw0", "mreb0", "fgjd0", "fjmg0", "mroa0", "mteb0", "mjfc0", "mrjr0", "fmml0", "mrws1",
)  # fmt: skip
SIZES = {
    "standard": {"train": 3696, "dev": 400, "test": 192},
    "paper": {"train": 3696, "dev": 192, "test": 192},
}

_DIALECT = re.compile(r"dr\d")
_SENTENCE = re.compile(r"(s[ix]\d+)\.")  # not SA1 and SA2, which every speaker reads
_AUDIO_SUFFIXES = (".wav", ".sph", ".wav.wav", ".flac")  # of a sentence's copies, the first is used
_WANTED = "your copy of TIMIT, which holds TRAIN/DR1 and TEST/DR1 in upper or lower case"

logger = logging.getLogger(__name__)


class Timit(Recipe):
    """TIMIT's training and core test sets, without the SA sentences."""

    class Options(Recipe.Options):
        split: Literal["standard", "paper"] = Field(
            "standard",
            description="dev is Kaldi's 50 speakers, or 192 utterances as in Tang and others",
        )
        ends: Literal["shared", "separate"] = Field(
            "shared",
            description="whether the opening and closing `h#` are `sil`, or the labels `bos` and "
            "`eos`",
        )

    def obtain(self, folder: Path) -> None:
        raise CascadeError(
            "TIMIT is licensed by the LDC (LDC93S1) and cannot be downloaded; "
            f"pass --corpus {_WANTED}"
        )

    def prepare(self, corpus: Path, folder: Path) -> list[Path]:
        """Write train, dev and test under `folder`, and return the files read.

        Dev is Kaldi's 50 speakers if `split` is "standard". If it is "paper", dev is 192 utterances
        from outside the core test set; Tang et al. do not list theirs, so this is a fixed draw of
        ours. If `ends` is "separate", the first and the last h# become `bos` and `eos`, as theirs.
        """
        split, ends = self.options.split, self.options.ends
        root = find_root(
            corpus, lambda at: bool(_dialects(at, "train") and _dialects(at, "test")), _WANTED
        )
        read: list[Path] = []
        train, test = (
            [each for speaker in _speakers(root, part) for each in _recordings(speaker, ends, read)]
            for part in ("train", "test")
        )
        rest = [each for each in test if each.speaker not in CORE_TEST_SPEAKERS]
        if split == "standard":
            dev = [each for each in rest if each.speaker in DEV_SPEAKERS]
        else:
            # A hash orders them alike on every machine and in every version of numpy.
            rest.sort(key=lambda each: hashlib.sha256(each.key.encode()).digest())
            dev = rest[: SIZES[split]["dev"]]
        core = [each for each in test if each.speaker in CORE_TEST_SPEAKERS]
        splits = {"train": train, "dev": dev, "test": core}
        self.write_splits(folder, splits)
        if (sizes := {name: len(recordings) for name, recordings in splits.items()}) != SIZES[
            split
        ]:
            logger.warning(
                "%s: train, dev and test have %d, %d and %d utterances, where TIMIT has %d, %d and "
                "%d; results will not compare with published ones",
                *(root, *sizes.values(), *SIZES[split].values()),
            )
        return read


def _dialects(root: Path, part: str) -> list[Path]:
    folder = entries(root).get(part)
    inside = entries(folder) if folder else {}
    return [path for name, path in inside.items() if _DIALECT.fullmatch(name)]


def _speakers(root: Path, part: str) -> list[Path]:
    return [speaker for dialect in _dialects(root, part) for speaker in entries(dialect).values()]


def _recordings(folder: Path, ends: str, read: list[Path]) -> Iterator[Recording]:
    """A speaker's utterances. The files that were read are added to `read`."""
    files, speaker = entries(folder), folder.name.lower()
    for name in dict.fromkeys(match[1] for match in map(_SENTENCE.match, files) if match):
        audio = next((files[name + end] for end in _AUDIO_SUFFIXES if name + end in files), None)
        labels, words = files.get(f"{name}.phn"), files.get(f"{name}.wrd")
        if audio is None or labels is None:
            raise CascadeError(
                f"{folder}: {name.upper()}.{'PHN' if audio else 'WAV'} is missing; "
                "pass a complete copy of TIMIT"
            )
        phones = read_phones(labels, SAMPLE_RATE)
        if ends == "separate":
            for place, label in ((0, "bos"), (-1, "eos")):
                if phones[place][2] == "h#":
                    phones[place] = (*phones[place][:2], label)
        text = [line.split()[-1] for _, line in read_lines(words)] if words else None
        read += filter(None, (labels, words))
        yield Recording(f"{speaker}_{name}", speaker, audio, text, phones)
