"""The base of every recipe, and the recipes by name."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from cascade.errors import CascadeError
from cascade.files import write_text
from cascade.formats.ctm import CtmRow, format_ctm
from cascade.formats.transcripts import format_text
from cascade.registry import Registry
from cascade.settings import Settings

SPLITS = ("train", "dev", "test")
TRAINING_TEXT, HELD_OUT_TEXT = "training_text.txt", "held_out_text.txt"  # see `Recipe.prepare`

Resource = Literal["lexicon", "word_model"]


class Recording(NamedTuple):
    """One utterance of a recipe's corpus.

    Attributes:
        key: Its id, which holds no spaces.
        speaker: Its speaker's id.
        audio: Its audio file.
        words: Its transcript, if there is one.
        phones: Each phone's start and end in seconds, and its label, if the corpus has them.
    """

    key: str
    speaker: str
    audio: Path
    words: Sequence[str] | None = None
    phones: Sequence[tuple[float, float, str]] | None = None


class Recipe:
    """Turns a corpus, as its makers lay it out, into train, dev and test sets.

    Subclass it in a file of your own, define `prepare`, and name it as the configuration's `recipe`
    in the form FILE.py:CLASS. docs/extending.md has an example.

    Args:
        options: The configuration's `recipe_options`, as an instance of `Options`.

    Attributes:
        aligned: Whether the corpus has phone times. If not, training starts from the transcripts,
            and `prepare` also writes lexicon.txt or `obtain_resource` gives one, unless letters
            are to serve as units.
    """

    class Options(Settings):
        """The recipe's settings. Subclass this, with a typed attribute and a default for each."""

    aligned = True

    def __init__(self, options: Any) -> None:
        self.options = options

    def obtain(self, folder: Path) -> None:
        """Download or make the corpus. This is called only if the run has no `--corpus`.

        Args:
            folder: An empty folder to fill. It is deleted if this fails or is interrupted.
        """
        raise CascadeError("this recipe cannot fetch its corpus; pass your copy as --corpus DIR")

    def obtain_resource(self, resource: Resource, corpus: Path, downloads: Path) -> Path | None:
        """Find or download a file that goes with the corpus, but that not every run needs.

        This is called only when a stage needs the file, the configuration names no other, and
        `prepare` wrote none. It may be called again, and should then reuse its download.

        Args:
            resource: `lexicon`, or `word_model` for an ARPA file of words.
            corpus: The folder that `prepare` was given. It may hold a copy, and is not to change.
            downloads: A folder that lasts from run to run. It may not exist yet.

        Returns:
            The file, which may be gzipped, or None if the corpus has no such thing. A failure to
            get it must raise a CascadeError, as a run with no lexicon takes letters as its units.
        """
        return None

    def prepare(self, corpus: Path, folder: Path) -> Iterable[Path] | None:
        """Write the three splits, as `write_splits` does.

        Args:
            corpus: The absolute path of `--corpus`, or of the folder that `obtain` filled.
            folder: An empty folder to fill. A lexicon.txt in it is the corpus's lexicon, and a
                words.arpa is its n-gram model of words. Where a language model learns from a
                `text`, it also gets the lines of training_text.txt, and none of held_out_text.txt.

        Returns:
            The files whose change should redo this, or None for every file of the corpus.
        """
        raise NotImplementedError

    @staticmethod
    def write_splits(folder: Path, splits: Mapping[str, Iterable[Recording]]) -> None:
        """Write a Kaldi data directory for each split.

        Args:
            folder: The folder that `prepare` was given.
            splits: The utterances of `train`, `dev` and `test`. None of these may be empty.
        """
        for split in SPLITS:
            recordings = sorted(splits.get(split, ()), key=lambda recording: recording.key)
            if not recordings:
                raise CascadeError(
                    f"no utterance belongs to the {split} set; pass the complete corpus"
                )
            tables = {
                "wav.scp": format_text({each.key: [str(each.audio)] for each in recordings}),
                "utt2spk": format_text({each.key: [each.speaker] for each in recordings}),
                "text": format_text({e.key: e.words for e in recordings if e.words is not None}),
                "phones.ctm": format_ctm(
                    CtmRow(each.key, "1", start, end - start, label)
                    for each in recordings
                    for start, end, label in each.phones or ()
                ),
            }
            for name, text in tables.items():
                if text:
                    write_text(folder / split / name, text)


def download_folder(stage_folder: Path) -> Path:
    """Name the experiment's folder of downloads, which outlasts a failed or redone stage.

    Args:
        stage_folder: The folder that `obtain` or `prepare` is given.
    """
    return stage_folder.with_name(".downloads")


RECIPES = Registry(Recipe, {})  # pyproject.toml registers those that ship with the package
