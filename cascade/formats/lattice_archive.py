"""The product's own lattice files: exact, compressed, and indexed by utterance.

An entry holds each node's number of outgoing edges (`degree`), each edge's head less its tail
(`reach`), its label plus one and its score. Attributes are stored under `@` and their name.

Version 2 adds the names of the phones within words. A file without them is still of version 1.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from cascade.errors import CascadeError, located
from cascade.files import PathLike
from cascade.formats.archive import Archive, ArchiveStream, ArchiveWriter, Arrays, write_archive
from cascade.formats.lattice_phones import MAX_PHONE_VALUE, check_given_phones, check_phones
from cascade.formats.lazy_file import LazyFile
from cascade.graphs.checks import check_named, check_scores, checked_transitions
from cascade.graphs.lattice import MAX_INDEX, Lattice
from cascade.graphs.scales import Scales

KIND = "lattices"
VERSION = 2

_CORRUPT = "the archive is corrupt; copy it or make it again"


class ArchiveHeader(NamedTuple):
    """What all the lattices of an archive share."""

    labels: tuple[str, ...]
    frame_shift: float
    silence: tuple[int, ...]
    scored: tuple[str | None, ...]
    phones: tuple[str, ...] = ()

    @classmethod
    def checked(
        cls,
        labels: Iterable[str],
        frame_shift: float,
        silence: Iterable[int] = (),
        scored: Iterable[str | None] | None = None,
        phones: Iterable[str] = (),
    ) -> "ArchiveHeader":
        names, silent = tuple(labels), tuple(map(int, silence))
        tokens = names if scored is None else tuple(scored)
        if not 0 < frame_shift < math.inf:
            raise CascadeError(f"the frame shift is {frame_shift}; give it in seconds, above 0")
        if len(tokens) != len(names) or not all(0 <= label < len(names) for label in silent):
            raise CascadeError(f"`scored` and `silence` do not fit the {len(names)} labels")
        if not all(isinstance(name, str) for name in (*names, *filter(None, tokens))):
            raise CascadeError("labels and scoring tokens must be strings")
        units = tuple(phones)
        if len(units) > MAX_PHONE_VALUE or not all(isinstance(name, str) for name in units):
            raise CascadeError(f"the phones' names must be up to {MAX_PHONE_VALUE:,} strings")
        return cls(names, float(frame_shift), silent, tokens, units)

    @property
    def version(self) -> int:
        """The oldest version that can hold this, so that earlier releases read all they can."""
        return 2 if self.phones else 1

    def stored(self) -> dict[str, Any]:
        """The fields that a file of that version has."""
        return {name: value for name, value in self._asdict().items() if value or name != "phones"}


class LatticeWriter:
    def __init__(self, archive: ArchiveWriter, labels: int, phones: int = 0) -> None:
        self._archive, self._labels, self._phones = archive, labels, phones

    def add(self, key: str, lattice: Lattice, scales: Scales | None = None) -> None:
        """Store a lattice, with the `scales` at which its score sums `acoustic` and `lm`."""
        with located(f"utterance {key}"):
            check_named(lattice.label, self._labels)
            check_given_phones(lattice, self._phones)
        self._archive.add(key, pack_lattice(lattice, scales or Scales()))


@contextmanager
def write_lattice_archive(
    path: PathLike,
    labels: Sequence[str],
    frame_shift: float,
    silence: Iterable[int] = (),
    scored: Sequence[str | None] | None = None,
    phones: Sequence[str] = (),
) -> Iterator[LatticeWriter]:
    """Write an archive atomically.

    Args:
        path: The file to write.
        labels: `labels[y]` is the name of label y.
        frame_shift: The seconds per frame.
        silence: The labels whose runs count as one token.
        scored: `scored[y]` is the scoring token of label y, by default its name.
        phones: `phones[p]` is the name of phone p. Lattices that keep their words' phones need it.

    Yields:
        A writer, whose `add` stores one lattice.
    """
    header = ArchiveHeader.checked(labels, frame_shift, silence, scored, phones)
    with write_archive(path, KIND, header.version, header.stored(), compress=True) as archive:
        yield LatticeWriter(archive, len(labels), len(phones))


class LatticeArchive(Mapping[str, Lattice]):
    """A read-only mapping from utterance id to Lattice, over a file in the format `cascade`.

    A lattice is read when it is asked for, and any number of threads may ask at once.

    Args:
        path: The archive, such as a `.lat` file from `write_lattices`. It cannot be a pipe.

    Attributes:
        labels: `labels[y]` is the name of label y.
        frame_shift: The seconds per frame.
        silence: The labels whose runs count as one token.
        scored: `scored[y]` is the scoring token of label y, or None if it is not scored.
        phones: `phones[p]` is the name of phone p within words. It is empty if none are kept.

    Example:
        >>> import cascade
        >>> lattice = cascade.Lattice.from_segments([0], [30], [0], [-1.0])
        >>> _ = cascade.write_lattices("dev.lat", [cascade.LatticeRecord("utt1", lattice, ["yes"])])
        >>> archive = cascade.LatticeArchive("dev.lat")
        >>> list(archive), archive.labels, archive["utt1"].num_frames
        (['utt1'], ('yes',), 30)
    """

    def __init__(self, path: PathLike) -> None:
        self._archive = LazyFile(Archive, Path(path), KIND, VERSION)
        self.path = self._archive.path
        header = _header(self._archive().meta, path)
        self.labels, self.frame_shift, self.silence, self.scored, self.phones = header

    def __getitem__(self, key: str) -> Lattice:
        arrays = self._archive()[key]
        with located(f"{self.path}: utterance {key}"):
            return unpack_lattice(arrays, len(self.labels), len(self.phones))[0]

    def __contains__(self, key: object) -> bool:
        return key in self._archive()

    def __iter__(self) -> Iterator[str]:
        return iter(self._archive())

    def __len__(self) -> int:
        return len(self._archive())


def stream_lattice_archive(
    stream: BinaryIO, name: object
) -> Iterator[tuple[ArchiveHeader, str, Lattice, Scales]]:
    """Read an archive front to back, as a pipe requires."""
    archive = ArchiveStream(stream, name, KIND, VERSION)
    header = _header(archive.meta, name)
    for key, arrays in archive:
        with located(f"{name}: utterance {key}"):
            lattice, scales = unpack_lattice(arrays, len(header.labels), len(header.phones))
        yield header, key, lattice, scales


def _header(meta: dict[str, Any], name: object) -> ArchiveHeader:
    try:
        return ArchiveHeader.checked(**meta)
    except (TypeError, ValueError, OverflowError):
        raise CascadeError(f"{name}: {_CORRUPT}") from None


def _narrowed(values: np.ndarray) -> np.ndarray:
    return values.astype(np.min_scalar_type(int(values.max())))


def pack_lattice(lattice: Lattice, scales: Scales) -> Arrays:
    with np.errstate(over="ignore"):
        single = lattice.score.astype(np.float32)
    arrays = {
        "degree": _narrowed(np.bincount(lattice.tail)),
        "reach": _narrowed(lattice.head - lattice.tail),
        "label": _narrowed(lattice.label + 1),
        "score": single if np.array_equal(single, lattice.score) else lattice.score,
    }
    if lattice.time is not None:
        arrays["time"] = _narrowed(lattice.time)
    if lattice.transitions is not None:
        arrays["transitions"] = lattice.transitions
    if scales != Scales():
        arrays["scales"] = np.array(scales, np.float64)
    return arrays | {f"@{name}": values for name, values in lattice.attributes.items()}


def unpack_lattice(arrays: Arrays, labels: int, phones: int = 0) -> tuple[Lattice, Scales]:
    """The inverse of `pack_lattice`. It checks what the kernels rely on, and sorts nothing."""
    _require({"degree", "reach", "label", "score"} <= arrays.keys())
    degree, reach, label, score = (arrays[name] for name in ("degree", "reach", "label", "score"))
    time, nodes, edges = arrays.get("time"), degree.size + 1, reach.size
    attributes = {name[1:]: values for name, values in arrays.items() if name.startswith("@")}
    for counts in (degree, reach, label, *([] if time is None else [time])):
        _require(counts.dtype.kind == "u" and counts.ndim == 1 and counts.size > 0)
        _require(counts.max() <= MAX_INDEX + 1)
    _require({label.shape, score.shape, *(a.shape[:1] for a in attributes.values())} == {(edges,)})
    _require(degree.min() > 0 and degree.sum() == edges and reach.min() > 0)
    _require(reach.max() < nodes and label.max() <= labels)
    tail = np.repeat(np.arange(nodes - 1, dtype=np.int32), degree.astype(np.intp))
    head = tail + reach.astype(np.int32)
    _require(head.max() == nodes - 1 and np.bincount(head)[1:].all())
    if time is not None:
        time = time.astype(np.int32)
        _require(len(time) == nodes and (np.diff(time) >= 0).all())
    score = score.astype(np.float64, copy=False)
    check_scores(score, "score")
    transitions = arrays.get("transitions")
    if transitions is not None:
        _require(transitions.ndim == 2 or (transitions.ndim == 3 and time is not None))
        frames = 0 if time is None else int(time[-1])
        count = max(transitions.shape[-1], int(label.max()))
        transitions = checked_transitions(transitions, frames, count)
    scales = arrays.get("scales", np.array(Scales()))
    _require(scales.shape == (len(Scales()),))
    label = label.astype(np.int32) - 1
    lattice = Lattice._trusted(tail, head, label, score, time, attributes, transitions)
    if phones:
        check_phones(lattice, phones, _CORRUPT)
    return lattice, Scales(*scales.tolist())


def _require(condition: object) -> None:
    if not condition:
        raise CascadeError(_CORRUPT)
