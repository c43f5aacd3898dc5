"""Make the tutorials' corpus in the new folder FOLDER: synthetic speech in an invented language."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import click
import numpy as np
import soundfile

from cascade.files import atomic_folder, write_text
from cascade.formats.textgrid import format_textgrid

from .language import PHONES, SILENCE, lexicon, sentence
from .synthesiser import SAMPLE_RATE, Voice, speak

SPEAKERS = {"train": 16, "dev": 3, "test": 3}
UTTERANCES_PER_SPEAKER, WRITTEN_SENTENCES = 5, 500

# The nearest of CMUdict's phones, so that the model `english` can align this language.
_VOWELS = {"i": "IH", "ii": "IY", "e": "EH", "a": "AH", "aa": "AA", "o": "AO", "u": "UW"}
ARPABET = {phone: phone.upper() for phone in PHONES} | _VOWELS | {SILENCE: ""}


def write_practice_corpus(folder: Path) -> None:
    """Write speech with its transcripts, its true boundaries, two lexicons and some text."""
    rng = np.random.default_rng(0)
    for split, speakers in SPEAKERS.items():
        for number in range(1, speakers + 1):
            _write_speaker(folder, split, f"{split}{number}", rng)
    words = lexicon().items()
    _write_lines(folder / "lexicon.txt", ([word, *phones] for word, phones in words))
    _write_lines(
        folder / "arpabet.txt",
        ([word, *(ARPABET[phone] for phone in phones)] for word, phones in words),
    )
    written = (sentence(rng)[1] for _ in range(WRITTEN_SENTENCES))
    _write_lines(
        folder / "phone_text.txt", ([p for p in phones if p != SILENCE] for phones in written)
    )


def _write_speaker(folder: Path, split: str, speaker: str, rng: np.random.Generator) -> None:
    """Write one new voice's utterances."""
    speech, truth = folder / "speech" / split / speaker, folder / "truth" / split
    speech.mkdir(parents=True)
    truth.mkdir(parents=True, exist_ok=True)
    voice = Voice.draw(rng)
    for number in range(1, UTTERANCES_PER_SPEAKER + 1):
        key = f"{speaker}-{number}"
        words, phones = sentence(rng)
        samples, bounds = speak(phones, voice, rng)
        soundfile.write(speech / f"{key}.wav", samples, SAMPLE_RATE)
        _write_lines(speech / f"{key}.lab", [words])
        times = (bounds / SAMPLE_RATE).tolist()
        tier = list(zip(times, times[1:], (ARPABET[phone] for phone in phones), strict=False))
        write_text(truth / f"{key}.TextGrid", format_textgrid({"phones": tier}, times[-1]))


def _write_lines(path: Path, lines: Iterable[Sequence[str]]) -> None:
    write_text(path, "".join(f"{' '.join(line)}\n" for line in lines))


@click.command(help=__doc__)
@click.argument("folder", type=Path)
def main(folder: Path) -> None:
    if folder.exists():
        raise SystemExit(f"error: {folder} is already there; use it, or name a new folder")
    try:
        with atomic_folder(folder) as partial:
            write_practice_corpus(partial)
    except OSError as error:
        raise SystemExit(f"error: {folder}: {error.strerror}; name another folder") from None
    click.echo(f"the synthetic corpus is in {folder}")


if __name__ == "__main__":
    main()
