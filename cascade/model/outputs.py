"""Decodes many utterances into Kaldi text, CTM, JSON lines or TextGrids, and lattices."""

import json
import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from cascade.data.inputs import blamed, utterance_features
from cascade.data.utterance import Utterance
from cascade.errors import CascadeError
from cascade.files import PathLike, atomic_file, write_text
from cascade.formats.ctm import CtmRow, format_ctm
from cascade.formats.lattices import LatticeRecord, write_lattices
from cascade.formats.textgrid import format_textgrid
from cascade.formats.transcripts import format_text, format_trn
from cascade.model.cascade import Cascade
from cascade.model.decoding import Decoding, TimedSegment, decoded
from cascade.model.threads import single_threaded_libraries
from cascade.parallel import ordered_map

Result = TypeVar("Result")
_Writer = Callable[[str, Decoding], object]

log = logging.getLogger(__name__)


def ctm_lines(key: str, segments: Sequence[TimedSegment]) -> str:
    return format_ctm(CtmRow(key, "1", start, end - start, label) for start, end, label in segments)


def _json_line(key: str, decoding: Decoding) -> str:
    segments = [segment._asdict() for segment in decoding.segments]
    entry = {"id": key, "tokens": decoding.tokens, "score": decoding.score, "segments": segments}
    return json.dumps(entry, ensure_ascii=False) + "\n"


_FORMATS: dict[str, Callable[[str, Decoding], str]] = {
    "text": lambda key, decoding: format_text({key: decoding.tokens}),
    "trn": lambda key, decoding: format_trn({key: decoding.tokens}),
    "ctm": lambda key, decoding: ctm_lines(key, decoding.segments),
    "json": _json_line,
    "textgrid": lambda _, decoding: format_textgrid({"phones": decoding.segments}, 0),
}


class Attempts:
    """Work on utterances that goes on past the bad ones."""

    def __init__(self, utterances: Sequence[Utterance], jobs: int) -> None:
        self._utterances, self._jobs = utterances, jobs
        self._failures: list[CascadeError] = []

    def map(self, work: Callable[[Utterance], Result]) -> Iterator[tuple[str, Result]]:
        """Each good utterance's id and result. If there is none, the first failure is raised."""

        def attempt(utterance: Utterance) -> tuple[str, Result | CascadeError]:
            try:
                return utterance.id, work(utterance)
            except CascadeError as error:
                return utterance.id, error

        for key, result in ordered_map(attempt, self._utterances, self._jobs):
            if isinstance(result, CascadeError):
                self._failures.append(result)
            else:
                yield key, result
        if len(self._failures) == len(self._utterances):
            raise next(iter(self._failures), CascadeError("the input is empty; check it"))

    def report(self, done: str) -> None:
        for failure in self._failures:
            log.warning("%s", failure)
        if self._failures:
            raise CascadeError(
                f"{len(self._failures)} of {len(self._utterances)} utterances could not be {done}, "
                "and the rest were written; correct or remove those above"
            )


def textgrid_path(folder: PathLike, key: str) -> Path:
    return Path(folder, f"{key.replace('/', '%2F')}.TextGrid")


def decode_to_files(
    cascade: Cascade,
    utterances: Sequence[Utterance],
    output: str,
    format: str,
    lattices: str | None,
    jobs: int,
) -> None:
    """An utterance that cannot be decoded is reported, and raises once the rest are written."""
    if output == lattices:
        raise CascadeError(f"the text and the lattices would both go to {output}; change --output")
    labels, attempts = cascade.labels, Attempts(utterances, jobs)
    header = labels.names, cascade.acoustics.frame_shift, labels.silence, labels.scored

    def decoding(utterance: Utterance) -> Decoding:
        features = utterance_features(utterance, cascade.acoustics)
        with blamed(utterance.place, utterance):
            return decoded(cascade, features, lattices is not None)

    def records(write: _Writer) -> Iterator[LatticeRecord]:
        for key, found in attempts.map(decoding):
            write(key, found)
            if found.lattice is not None:
                yield LatticeRecord(key, found.lattice, *header)

    with single_threaded_libraries(), _writer(output, format, len(utterances)) as write:
        if lattices is None:
            deque(records(write), maxlen=0)
        else:
            write_lattices(lattices, records(write))
    attempts.report("decoded")


@contextmanager
def _writer(path: str, format: str, count: int) -> Iterator[_Writer]:
    render = _FORMATS[format]
    one_file = path == "-" or path.lower().endswith(".textgrid")
    if format == "textgrid" and not one_file:
        yield lambda key, decoding: write_text(textgrid_path(path, key), render(key, decoding))
    elif format == "textgrid" and count > 1:
        raise CascadeError(f"a TextGrid holds one utterance, not {count}; pass --output FOLDER")
    else:
        with atomic_file(path) as stream:
            yield lambda key, decoding: stream.write(render(key, decoding).encode())
