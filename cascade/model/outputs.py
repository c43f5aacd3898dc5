"""Decodes many utterances into Kaldi text, CTM, JSON lines or TextGrids, and lattices."""

import json
import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from cascade.data.inputs import blamed, utterance_features
from cascade.data.utterance import Utterance
from cascade.errors import CascadeError
from cascade.files import atomic_file, write_text
from cascade.formats.ctm import CtmRow, format_ctm
from cascade.formats.lattices import LatticeRecord, write_lattices
from cascade.formats.textgrid import format_textgrid
from cascade.formats.transcripts import format_text, format_trn
from cascade.model.cascade import Cascade
from cascade.model.decoding import Decoding, TimedSegment, decoded
from cascade.model.threads import single_threaded_libraries
from cascade.parallel import ordered_map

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
    labels, shift, failures = cascade.labels, cascade.acoustics.frame_shift, []

    def attempt(utterance: Utterance) -> Decoding | CascadeError:
        try:
            features = utterance_features(utterance, cascade.acoustics)
            with blamed(utterance.place, utterance):
                return decoded(cascade, features, lattices is not None)
        except CascadeError as error:
            return error

    def decodings(write: _Writer) -> Iterator[tuple[str, Decoding]]:
        for utterance, result in zip(
            utterances, ordered_map(attempt, utterances, jobs), strict=True
        ):
            if isinstance(result, CascadeError):
                failures.append(result)
            else:
                write(utterance.id, result)
                yield utterance.id, result
        if len(failures) == len(utterances):
            raise (
                failures[0] if failures else CascadeError("the input lists no utterance; check it")
            )

    with single_threaded_libraries(), _writer(output, format, len(utterances)) as write:
        if lattices is None:
            deque(decodings(write), maxlen=0)
        else:
            records = (
                LatticeRecord(
                    key, found.lattice, labels.names, shift, labels.silence, labels.scored
                )
                for key, found in decodings(write)
                if found.lattice is not None
            )
            write_lattices(lattices, records)
    for failure in failures:
        log.warning("%s", failure)
    if failures:
        raise CascadeError(
            f"{len(failures)} of {len(utterances)} utterances could not be decoded, and the rest "
            "were written; correct or remove those above"
        )


@contextmanager
def _writer(path: str, format: str, count: int) -> Iterator[_Writer]:
    render = _FORMATS[format]
    one_file = path == "-" or path.lower().endswith(".textgrid")
    if format == "textgrid" and not one_file:
        yield lambda key, decoding: write_text(
            Path(path, f"{key.replace('/', '%2F')}.TextGrid"), render(key, decoding)
        )
    elif format == "textgrid" and count > 1:
        raise CascadeError(f"a TextGrid holds one utterance, not {count}; pass --output FOLDER")
    else:
        with atomic_file(path) as stream:
            yield lambda key, decoding: stream.write(render(key, decoding).encode())
