"""Reads one side of a comparison, the references or the hypotheses, in any format it may have."""

from collections import defaultdict
from typing import NamedTuple

from cascade.errors import CascadeError, located
from cascade.evaluation.errors import Transcript
from cascade.evaluation.markup import Conventions, Mark
from cascade.files import PathLike
from cascade.formats.ctm import parse_ctm_line
from cascade.formats.fields import split_fields
from cascade.formats.stm import parse_stm_line
from cascade.formats.transcripts import PARSERS, Lines, content_lines, detect_format

FORMATS = ("trn", "text", "ctm", "stm")

_CTM_MARKS = {"<ALT_BEGIN>": Mark.OPEN, "<ALT>": Mark.OR, "<ALT_END>": Mark.CLOSE}


class Piece(NamedTuple):
    """A whole utterance, an STM segment, or a CTM's token or set of alternatives.

    `time` is a segment's end, or else the middle of a token. An ignored segment has no transcript.
    """

    transcript: Transcript | None
    start: float = 0
    time: float = 0


class Side(NamedTuple):
    """`pieces[recording][channel]` is in time order. trn and text have one channel, unnamed."""

    format: str
    pieces: dict[str, dict[str, list[Piece]]]


def read_side(path: PathLike, conventions: Conventions, file_format: str | None = None) -> Side:
    lines = content_lines(path)
    side = Side(file_format or detect_format(path, lines), defaultdict(lambda: defaultdict(list)))
    {"ctm": _add_ctm, "stm": _add_stm}.get(side.format, _add_utterances)(
        side, lines, path, conventions
    )
    for channels in side.pieces.values():
        for pieces in channels.values():
            pieces.sort(key=lambda piece: piece.start)
    return Side(side.format, {name: dict(channels) for name, channels in side.pieces.items()})


def _add_utterances(side: Side, lines: Lines, path: PathLike, conventions: Conventions) -> None:
    trn, utterances = side.format == "trn", PARSERS[side.format](lines, path)
    for (number, _), (key, tokens) in zip(lines, utterances.items(), strict=True):
        with located(f"{path}:{number}"):
            if conventions.fold(key) in side.pieces:
                raise CascadeError(
                    f"the id '{key}' differs from another only in case; pass --case-sensitive"
                )
            transcript = conventions.braced(tokens) if trn else conventions.plain(tokens)
        side.pieces[conventions.fold(key)][""].append(Piece(transcript))


def _add_stm(side: Side, lines: Lines, path: PathLike, conventions: Conventions) -> None:
    for number, line in lines:
        with located(f"{path}:{number}"):
            row = parse_stm_line(line)
            transcript = None if row.tokens is None else conventions.braced(row.tokens)
        pieces = side.pieces[conventions.fold(row.recording)][conventions.fold(row.channel)]
        pieces.append(Piece(transcript, row.start, row.end))


def _add_ctm(side: Side, lines: Lines, path: PathLike, conventions: Conventions) -> None:
    items: list[str | Mark] = []
    spans: list[tuple[float, float]] = []
    depth = 0
    for number, line in lines:
        with located(f"{path}:{number}"):
            fields = split_fields(line)
            mark = _CTM_MARKS.get("".join(fields[4:5]).upper())
            depth += (mark is Mark.OPEN) - (mark is Mark.CLOSE)
            if mark or (depth and fields[2:] == ["*", "*", "@"]):
                items.append(mark or fields[4])
            else:
                row = parse_ctm_line(line)
                items.append(row.token)
                spans.append((row.start, row.start + row.duration / 2))
            if depth > 0 and number != lines[-1][0]:
                continue
            transcript = conventions.marked(items)
        if spans:
            starts, middles = zip(*spans, strict=True)
            pieces = side.pieces[conventions.fold(fields[0])][conventions.fold(fields[1])]
            pieces.append(Piece(transcript, min(starts), max(middles)))
        items, spans = [], []
