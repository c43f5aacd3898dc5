"""Aligns a file of hypotheses with a file of references, utterance by utterance."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from cascade.errors import CascadeError, located
from cascade.evaluation.errors import Pair, Transcript, align
from cascade.evaluation.markup import Conventions
from cascade.evaluation.sides import Piece, Side, read_side
from cascade.files import PathLike
from cascade.formats.transcripts import warn_of_hidden_spaces

logger = logging.getLogger(__name__)


class Aligned(NamedTuple):
    key: str
    pairs: list[Pair]


def align_files(
    ref_path: PathLike,
    hyp_path: PathLike,
    conventions: Conventions,
    *,
    ref_format: str | None = None,
    hyp_format: str | None = None,
    skip_missing: bool = False,
) -> list[Aligned]:
    """One alignment for each utterance of the references, in their order.

    An utterance with no hypothesis is all deletions, unless `skip_missing` leaves it out.
    """
    ref_side = _read(ref_path, conventions, ref_format)
    hyp_side = _read(hyp_path, conventions, hyp_format)
    if not ref_side.pieces:
        raise CascadeError(f"{ref_path}: there are no references here; check the file")
    if hyp_side.format == "stm":
        raise CascadeError(f"{hyp_path}: STM holds references; pass it first")
    if ref_side.format == "stm" and hyp_side.format != "ctm" and hyp_side.pieces:
        raise CascadeError(f"{hyp_path}: STM references are matched by time; pass a CTM")

    refs, hyps = _by_key(ref_side, hyp_side), _by_key(hyp_side, ref_side)
    if extra := [key for key in hyps if key not in refs]:
        raise CascadeError(
            f"{hyp_path}: {len(extra)} utterance(s) are not in {ref_path}, the first being "
            f"'{extra[0]:.80}'; check that the files belong together, and that they are "
            f"{hyp_side.format} and {ref_side.format} (see --hyp-format and --ref-format)"
        )
    if missing := [key for key in refs if key not in hyps]:
        if skip_missing and not hyps:
            raise CascadeError(f"{hyp_path}: there are no hypotheses here; check the file")
        logger.warning(
            "%s: %d utterance(s) have no hypothesis, the first being '%s'; %s",
            hyp_path,
            len(missing),
            missing[0],
            "they are left out" if skip_missing else "they count as deletions (see --skip-missing)",
        )
    pair_up = _by_segment if ref_side.format == "stm" else _whole
    aligned = []
    for key in filter(hyps.__contains__, refs) if skip_missing else refs:
        for name, ref, hyp in pair_up(key, refs[key], hyps.get(key, [])):
            with located(f"{ref_path}: {name}"):
                aligned.append(Aligned(name, align(ref, hyp)))
    return aligned


def _read(path: PathLike, conventions: Conventions, file_format: str | None) -> Side:
    """Read a side, and warn where sclite's conventions may have damaged a phone set."""
    conventions = replace(conventions)  # with its tallies at zero
    side = read_side(path, conventions, file_format)
    warn_of_hidden_spaces(conventions.spellings, path)
    folded: dict[str, str] = {}
    for spelling in sorted(conventions.spellings):
        if (other := folded.setdefault(conventions.fold(spelling), spelling)) != spelling:
            logger.warning(
                "%s: tokens such as '%s' and '%s' count as the same; "
                "pass --case-sensitive to keep them apart",
                *(path, other, spelling),
            )
            break
    if conventions.bare_nothings:
        logger.warning(
            "%s: %d '@' count as nothing; pass --literal if that is a phone",
            *(path, conventions.bare_nothings),
        )
    return side


def _by_key(side: Side, other: Side) -> dict[str, list[Piece]]:
    """Pieces by recording, with the channel added where either side has more than one."""
    keyed = {}
    for recording, channels in side.pieces.items():
        several = max(len(channels), len(other.pieces.get(recording, ()))) > 1
        for channel, pieces in channels.items():
            keyed[f"{recording}-{channel}" if several and channel else recording] = pieces
    return keyed


def _whole(
    key: str, refs: list[Piece], hyps: list[Piece]
) -> Iterator[tuple[str, Transcript, Transcript]]:
    yield key, _joined(refs), _joined(hyps)


def _by_segment(
    key: str, segments: list[Piece], tokens: list[Piece]
) -> Iterator[tuple[str, Transcript, Transcript]]:
    """A segment takes tokens until one has its middle past the segment. The last takes the rest."""
    taken = 0
    for segment in segments:
        first, last = taken, segment is segments[-1]
        while taken < len(tokens) and (last or tokens[taken].time < segment.time):
            taken += 1
        if segment.transcript is not None:
            yield f"{key}-{segment.start:.2f}", segment.transcript, _joined(tokens[first:taken])


def _joined(pieces: Sequence[Piece]) -> Transcript:
    return [item for piece in pieces for item in piece.transcript or ()]
