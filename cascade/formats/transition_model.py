"""The TransitionModel that opens a Kaldi model, which says what each transition-id means."""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from cascade.errors import CascadeError
from cascade.files import PathLike
from cascade.formats.text import decode_lines, open_bytes

Topology = list[list[int]]  # for each HMM state, the states that its transitions lead to
States = list[tuple[int, int]]  # for each transition-state, its phone and its HMM state

_MAX_TRANSITIONS = 1 << 22


@dataclass(frozen=True)
class TransitionModel:
    """Arrays indexed by transition-id, which counts from 1."""

    phone: np.ndarray
    state: np.ndarray
    is_loop: np.ndarray
    is_final: np.ndarray

    def split_to_phones(self, ids: np.ndarray) -> np.ndarray:
        """(N, 2) phones and lengths in frames. A phone said twice stays two."""
        mismatch = CascadeError(
            "these are not transition-ids of this model; set data.transition_model to the model "
            "that made the alignments"
        )
        if not len(ids) or ids.min() < 1 or ids.max() >= len(self.phone):
            raise mismatch
        phone, state, loop = self.phone[ids], self.state[ids], self.is_loop[ids]
        leaving = np.flatnonzero(~loop)
        # Kaldi usually reorders a state's self-loops to follow the transition that leaves it.
        reordered = (loop & (state != np.append(state[1:], -1))).any()
        final = self.is_final[ids[leaving]]
        if not len(final) or not final[-1]:
            raise mismatch
        ends = (np.append(leaving[1:], len(ids)) if reordered else leaving + 1)[final]
        lengths = np.diff(ends, prepend=0)
        if (np.repeat(phone[ends - 1], lengths) != phone).any():
            raise mismatch
        return np.column_stack([phone[ends - 1], lengths])


def read_transition_model(path: PathLike) -> TransitionModel:
    """Reads no further than the table, so the acoustic model after it may be of any kind."""
    with open_bytes(path) as stream:
        try:
            if stream.peek(2).startswith(b"\0B"):
                return _build(*_read_binary(stream))
            lines = (line for _, line in decode_lines(stream, path))
            return _build(*_read_text(word for line in lines for word in line.split()))
        except (ValueError, LookupError, OverflowError, StopIteration, struct.error):
            raise CascadeError(
                f"{path}: this does not start with a whole Kaldi TransitionModel; "
                "pass the final.mdl that made the alignments"
            ) from None


def _build(topologies: dict[int, Topology], states: States) -> TransitionModel:
    rows = [(0, 0, 0, 0)]
    for number, (phone, state) in enumerate(states):
        topology = topologies[phone]
        rows += [(phone, number, to == state, to == len(topology) - 1) for to in topology[state]]
        _check(len(rows) < _MAX_TRANSITIONS)
    table = np.array(rows, np.int32)
    return TransitionModel(table[:, 0], table[:, 1], table[:, 2] > 0, table[:, 3] > 0)


def _check(holds: bool) -> None:
    if not holds:
        raise ValueError


def _read_binary(stream: io.BufferedReader) -> tuple[dict[int, Topology], States]:
    def integers(count: int) -> list[int]:
        sized = list(struct.iter_unpack("<Bi", stream.read(5 * count)))
        _check(len(sized) == count and all(size == 4 for size, _ in sized))
        return [value for _, value in sized]

    def length() -> int:
        (count,) = integers(1)
        _check(0 <= count < _MAX_TRANSITIONS)
        return count

    def expect(text: bytes) -> None:
        _check(stream.read(len(text)) == text)

    expect(b"\0B<TransitionModel> <Topology> ")
    phones, entry_of = (np.frombuffer(stream.read(4 * length()), "<i4") for _ in range(2))
    (count,) = integers(1)
    classes = 1
    if count == -1:  # marks topologies whose self-loops have a pdf class of their own
        count, classes = length(), 2
    entries: list[Topology] = []
    for _ in range(count):
        entries.append([])
        for _ in range(length()):
            integers(classes)
            entries[-1].append(integers(2 * length())[::2])  # the rest are probabilities
    expect(b"</Topology> <T")
    tuples = stream.read(1) == b"u"
    expect(b"ples> " if tuples else b"iples> ")
    width = 4 if tuples else 3
    table = integers(width * length())
    expect(b"</T")
    topologies = {int(phone): entries[entry_of[phone]] for phone in phones}
    return topologies, list(zip(table[::width], table[1::width], strict=True))


def _read_text(words: Iterator[str]) -> tuple[dict[int, Topology], States]:
    _check(next(words) == "<TransitionModel>")
    topologies: dict[int, Topology] = {}
    text = " ".join(takewhile(lambda word: word != "</Topology>", words))
    for entry in text.split("<ForPhones>")[1:]:
        phones, *states = re.split("</ForPhones> <State>|<State>", entry)
        topology = [list(map(int, re.findall(r"<Transition> (\d+)", state))) for state in states]
        topologies |= dict.fromkeys(map(int, phones.split()), topology)
    width = {"<Triples>": 3, "<Tuples>": 4}[next(words)]
    table = [int(next(words)) for _ in range(width * int(next(words)))]
    return topologies, list(zip(table[::width], table[1::width], strict=True))
