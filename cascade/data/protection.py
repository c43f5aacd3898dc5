"""Knows which paths are a command's inputs, so that none of them is written over."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from cascade.data.alignments import is_usual_table
from cascade.data.folder import ANNOTATION_SUFFIXES, stem
from cascade.data.own_outputs import OwnOutputs
from cascade.data.reading import Reading
from cascade.data.utterance import Utterance
from cascade.errors import CascadeError
from cascade.files import PathLike, file_identity

# Subtitles are not read, but those beside the audio may well have been made by hand.
_TRANSCRIPT_SUFFIXES = (*ANNOTATION_SUFFIXES, ".srt", ".vtt")


class InputFiles:
    """The files of a corpus, and any others that a command reads.

    Args:
        sources: The files and folders that the user named as the data.
        utterances: What they hold.
        readings: The passes that read them.
        others: Such as a lexicon. None is passed over, and a folder stands for the files in it.
    """

    def __init__(
        self,
        sources: Sequence[Path] = (),
        utterances: Sequence[Utterance] = (),
        readings: Sequence[Reading] = (),
        others: Iterable[Path | None] = (),
    ) -> None:
        self._sources, self._utterances, self._readings = sources, utterances, readings
        self._others = [path for path in others if path is not None]

    def with_others(self, *others: Path | None) -> "InputFiles":
        """Add files that are read, but are not of the corpus."""
        return InputFiles(self._sources, self._utterances, self._readings, [*self._others, *others])

    @cached_property
    def _identities(self) -> set[tuple[int, int] | None]:
        paths = {*self._sources, *(each.file for each in self._utterances if each.file)}
        for path in self._others:
            paths.update(path.iterdir() if path.is_dir() else [path])
        for reading in self._readings:
            paths |= reading.files.copy()  # threads may be adding to it
            paths.update(reading.locate(name, listing) for name, listing in reading.mentioned)
        return set(map(file_identity, paths)) - {None}

    @cached_property
    def _folders(self) -> set[Path]:
        """Those in which the reader looks for transcripts, beside the folders that were named."""
        files = [path for path in self._sources if not path.is_dir()]
        files += [each.file for each in self._utterances if each.file]
        return {folder.resolve() for folder in {path.parent for path in files}}

    @cached_property
    def _names(self) -> set[str | None]:
        return {
            name
            for each in self._utterances
            for name in (each.id, each.recording, stem(each.file) if each.file else None)
        }

    def is_corpus_folder(self, folder: Path) -> bool:
        """Tell whether what is written into `folder` will lie among the corpus's files."""
        folder = folder.resolve()
        named = (path.resolve() for path in self._sources if path.is_dir())
        return folder in self._folders or any(map(folder.is_relative_to, named))

    def is_read(self, path: Path) -> bool:
        """Tell whether the command reads this file, by whatever link."""
        return path.is_file() and file_identity(path) in self._identities

    def is_label_path(self, path: Path) -> bool:
        """Tell whether a file at `path` would be among the corpus's transcripts and labels."""
        paired = path.suffix.lower() in _TRANSCRIPT_SUFFIXES and stem(path) in self._names
        return (paired or is_usual_table(path)) and self.is_corpus_folder(path.parent)

    @contextmanager
    def guard(self, outputs: Iterable[PathLike | None]) -> Iterator[None]:
        """Refuse `outputs` that are inputs, and then let the block write them.

        Those that land among the corpus's labels are recorded as ours, for a second run to replace.

        Raises:
            CascadeError: Before the block runs, if an output is an input that we did not write.
        """
        records: dict[Path, OwnOutputs] = {}
        labels = {}
        for path in (Path(each) for each in outputs if each is not None and str(each) != "-"):
            if self.is_label_path(path):
                if path.parent not in records:
                    records[path.parent] = OwnOutputs(path.parent)
                if path.is_file() and not records[path.parent].has_file(path):
                    raise CascadeError(f"{path} is among the input's labels; write to another path")
                labels[path] = file_identity(path)
            elif self.is_read(path):
                raise CascadeError(f"{path} is also an input; write to another path")
        try:
            yield
        finally:
            for path, before in labels.items():
                if path.is_file() and file_identity(path) != before:
                    records[path.parent].add_file(path)
            for record in records.values():
                record.save()
