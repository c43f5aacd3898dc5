"""Lays out mini LibriSpeech and Common Voice 1's valid-dev as one corpus. Nothing is downloaded."""

from collections.abc import Iterable
from pathlib import Path

from pydantic import Field

from cascade.data.recipe import HELD_OUT_TEXT, TRAINING_TEXT, Recipe, Recording, Resource
from cascade.errors import CascadeError
from cascade.files import write_text
from cascade.text.cmudict import find_cmudict

from ..layout import require_folder
from ..librispeech.parts import find_part, read_part, transcript_files
from ..librispeech.prepare import DEV_STRIDE
from .common_voice import find_table, read_clips, sentence, split_by_sentence

_WANTED = "a folder above both LibriSpeech and Common Voice's cv-valid-dev"


class English(Recipe):
    """Trains on both corpora and chooses on both. Test is held-out Common Voice sentences."""

    class Options(Recipe.Options):
        dev_clips: int = Field(
            150, ge=1, description="how many Common Voice clips are held out to choose on"
        )
        test_clips: int = Field(250, ge=1, description="how many are held out to test on")

    aligned = False

    def obtain(self, folder: Path) -> None:
        raise CascadeError(f"this recipe downloads nothing; pass as --corpus {_WANTED}")

    def obtain_resource(self, resource: Resource, corpus: Path, downloads: Path) -> Path | None:
        """Give the dictionary that the bundled model will use."""
        return find_cmudict() if resource == "lexicon" else None

    def prepare(self, corpus: Path, folder: Path) -> list[Path]:
        """Write the splits and Common Voice's sentences, and return the files read."""
        table = find_table(require_folder(corpus, _WANTED))
        parts = [
            find_part(corpus, name, can_download=False) for name in ("train-clean-5", "dev-clean")
        ]
        books, dev_books = map(read_part, parts)
        sizes = self.options.dev_clips, self.options.test_clips
        dev, test, train = split_by_sentence(read_clips(table), sizes, books)
        if not train:
            raise CascadeError(f"{table}: no clip is left to train on; pass the complete table")
        dev_books = dev_books[:: 2 * DEV_STRIDE]
        self.write_splits(folder, {"train": books + train, "dev": dev_books + dev, "test": test})
        _write_sentences(folder / TRAINING_TEXT, train)
        _write_sentences(folder / HELD_OUT_TEXT, dev + test)
        return [table, *parts, *(file for part in parts for file in transcript_files(part))]


def _write_sentences(path: Path, clips: Iterable[Recording]) -> None:
    """Write each sentence once, however many people read it."""
    write_text(path, "".join(f"{text}\n" for text in sorted(set(map(sentence, clips)))))
