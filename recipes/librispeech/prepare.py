"""Downloads LibriSpeech, and lays it out as Kaldi data directories through Lhotse's recipe."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from cascade.data.recipe import Recipe, Resource, download_folder
from cascade.errors import CascadeError

from ..download import unpack
from ..layout import entries, find_below
from . import openslr
from .parts import find_part, is_part, read_part, transcript_files

TrainingPart = Literal["train-clean-5", "train-clean-100", "train-clean-360", "train-other-500"]

DEV_STRIDE = 8
MAX_UNPACKED_BYTES = 1 << 36  # about twice the largest part

# By resource: its file, and the setting that names another.
_RESOURCES = {
    "lexicon": (openslr.LEXICON, "data.lexicon"),
    "word_model": (openslr.TRIGRAM, "words.lm.arpa"),
}


class LibriSpeech(Recipe):
    """Mini LibriSpeech or larger parts for training, an eighth of dev-clean, and test-clean."""

    class Options(Recipe.Options):
        train: tuple[TrainingPart, ...] = Field(
            ("train-clean-5",), min_length=1, description="the parts of the corpus to train on"
        )
        dev: Literal["dev-clean", "dev-other"] = Field(
            "dev-clean", description="the part of which every 8th utterance is dev"
        )
        test: Literal["test-clean", "test-other"] = Field(
            "test-clean", description="the part to test on"
        )
        mirror: str = Field(
            openslr.URL, description="the part of the address before /12/dev-clean.tar.gz"
        )

        @field_validator("train", mode="before")
        @classmethod
        def _take_one_part(cls, value: Any) -> Any:
            return (value,) if isinstance(value, str) else value

        @field_validator("mirror")
        @classmethod
        def _require_http(cls, value: str) -> str:
            if not value.startswith(("http://", "https://")):
                raise ValueError(f"this is not a web address; write one like {openslr.URL}")
            return value

    aligned = False

    @property
    def _parts(self) -> list[str]:
        return list(dict.fromkeys([*self.options.train, self.options.dev, self.options.test]))

    def obtain(self, folder: Path) -> None:
        """Download the parts that the splits need, and unpack them into `folder`."""
        try:
            archives = [
                openslr.fetch(f"{part}.tar.gz", self.options.mirror, download_folder(folder))
                for part in self._parts
            ]
        except CascadeError as error:
            raise CascadeError(f"{error}, or pass LibriSpeech as --corpus DIR") from None
        for archive in archives:
            try:
                with archive.open("rb") as stream:
                    unpack(stream, folder, MAX_UNPACKED_BYTES)
            except CascadeError as error:
                raise CascadeError(
                    f"{archive}: {error}; pass an unpacked LibriSpeech as --corpus DIR"
                ) from None

    def obtain_resource(self, resource: Resource, corpus: Path, downloads: Path) -> Path:
        """Find OpenSLR's lexicon or pruned trigram under `corpus`, or else download it."""
        name, setting = _RESOURCES[resource]

        def copy_in(folder: Path) -> Path | None:
            files = entries(folder)
            return files.get(name) or files.get(name.removesuffix(".gz"))

        folder = find_below(corpus, lambda each: copy_in(each) is not None, skip=is_part)
        if folder and (copy := copy_in(folder)):
            return copy
        try:
            return openslr.fetch(name, self.options.mirror, downloads)
        except CascadeError as error:
            raise CascadeError(f"{error}, or set {setting}") from None

    def prepare(self, corpus: Path, folder: Path) -> list[Path]:
        """Write the splits, and return the files read."""
        parts = {name: find_part(corpus, name) for name in self._parts}
        splits = {
            "train": [each for name in self.options.train for each in read_part(parts[name])],
            "dev": read_part(parts[self.options.dev])[::DEV_STRIDE],
            "test": read_part(parts[self.options.test]),
        }
        self.write_splits(folder, splits)
        # The run notices a new file under `corpus`, but not one behind a link or above it.
        outside = [p for p in parts.values() if not p.resolve().is_relative_to(corpus.resolve())]
        return [*outside, *(file for part in parts.values() for file in transcript_files(part))]
