"""From labels to scoring tokens, for a path and for a whole lattice.

`tokens[y]` is the token of label y, or None if it is not scored. A run of one label in
`merge_repeats`, such as the tiles of a long pause, counts once.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from cascade._kernels import compose as kernels
from cascade.errors import CascadeError
from cascade.graphs.lattice import MAX_INDEX, Lattice
from cascade.graphs.path import EPSILON, Path


class TokenSpan(NamedTuple):
    start: int
    end: int
    token: str


def token_spans(
    path: Path, tokens: Sequence[str | None], merge_repeats: Collection[int] = ()
) -> list[TokenSpan]:
    spans: list[TokenSpan] = []
    previous = EPSILON
    for start, end, label in path.segments:
        token = tokens[label]
        if token is not None and label == previous and label in merge_repeats:
            spans[-1] = spans[-1]._replace(end=end)
        elif token is not None:
            spans.append(TokenSpan(start, end, token))
        previous = label
    return spans


def token_lattice(
    lattice: Lattice, tokens: Sequence[str | None], merge_repeats: Collection[int] = ()
) -> tuple[Lattice, list[str]]:
    """The same paths with one labelled edge per token, and the tokens that those labels stand for.

    The only attribute, `origin`, maps edges back to those of `lattice`.
    """
    if lattice.label.max() >= len(tokens):
        raise CascadeError(
            f"the lattice has label {lattice.label.max()}, but only {len(tokens)} labels have "
            "tokens; pass the table that it was made with"
        )
    plain = lattice._replace(attributes={"origin": np.arange(len(lattice))}).without_transitions()
    label = plain.label
    merges = np.zeros(len(tokens), np.uint8)
    merges[[label for label in merge_repeats if tokens[label] is not None]] = True
    if merges.any():
        composed = kernels.compose(
            plain.tail, plain.head, plain.label, plain.num_nodes,
            None, np.full(len(tokens), -1, np.int32), 0, -1, merges, 1, MAX_INDEX,
        )  # fmt: skip
        if composed is None:
            raise CascadeError("the lattice is too large to expand; prune it harder")
        plain = plain._split(*composed)
        label = np.where(composed[1]["last_label"][plain.tail] == plain.label, EPSILON, plain.label)
    numbers: dict[str, int] = {}
    token_of = np.full(len(tokens) + 1, EPSILON, np.int32)
    for used in np.flatnonzero(np.bincount(label + 1)[1:]).tolist():
        if (token := tokens[used]) is not None:
            token_of[used] = numbers.setdefault(token, len(numbers))
    attributes = {"origin": plain.attributes["origin"]}
    return plain._replace(label=token_of[label], attributes=attributes), list(numbers)
