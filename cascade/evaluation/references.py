"""Pairs a stream of lattices with reference transcripts, and accounts for those left unpaired."""

import logging
from collections.abc import Mapping, Sequence

from cascade.errors import CascadeError


class References:
    """Transcripts by utterance. `name` says in messages where they came from."""

    def __init__(self, transcripts: Mapping[str, Sequence[str]], name: object) -> None:
        self._waiting, self._name = dict(transcripts), name
        self._lacking: list[str] = []
        self._paired = 0

    def take(self, key: str) -> Sequence[str] | None:
        tokens = self._waiting.pop(key, None)
        if tokens is None:
            self._lacking.append(key)
        else:
            self._paired += 1
        return tokens

    def report(self, *, partial: bool = False) -> None:
        """Warn of what went unscored. With `partial`, only some lattices were meant to be read."""
        if not self._paired:
            example = f", such as '{self._lacking[0]}'" if self._lacking else ""
            raise CascadeError(
                f"{self._name} has none of the lattices' utterances{example}; "
                "pass the transcripts of this set"
            )
        for keys, lack in (
            (self._lacking, "lattices have no transcript"),
            ([] if partial else list(self._waiting), "transcripts have no lattice"),
        ):
            if keys:
                logging.getLogger(__name__).warning(
                    "%s: %d %s and are not scored, such as %s", self._name, len(keys), lack, keys[0]
                )
