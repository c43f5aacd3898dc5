"""Reads the text of an ARPA file. A kernel parses the n-grams, and this explains any fault."""

import io
import logging
import re
from collections import Counter

import numpy as np

from cascade._kernels.arpa_lines import LARGEST_LOG10, ArpaLines
from cascade.errors import CascadeError, located
from cascade.formats.blocks import read_blocks
from cascade.formats.field_array import FieldArray
from cascade.graphs.ngram import MAX_ORDER, NgramModel
from cascade.graphs.ngram_trie import Ngrams, TrieBuilder

_MARKER = re.compile(rb"\s*\\(data\\|end\\|\d{1,9}-grams:)[ \t]*")
_COUNT = re.compile(rb"ngram\s+(\d{1,9})\s*=\s*(\d{1,18})")
_OTHER_FORMATS = re.compile(rb"\s*([iq]ARPA)\s")
_BINARY_HEADS = (
    b"mmap lm ",
    b"Trie Language Model",
    b"\x11\0\0\0Darpa Trigram LM",
    b"SRILM_BINARY",
)
_TRUSTED_WORDS = 1 << 22  # a larger declared vocabulary gets its room only as the words come

logger = logging.getLogger(__name__)


def parse_arpa(stream: io.BufferedReader, name: object) -> NgramModel:
    """Read ARPA text from the start of an open file called `name`."""
    reader = _Reader(name)
    for block in read_blocks(stream, name):
        if reader.line_number == 1:
            _refuse_other_formats(name, block)
        if reader.read(block):
            return reader.finish()
    if reader.started:
        raise CascadeError(f"{name}: it stops before \\end\\; copy the whole file again")
    raise CascadeError(f"{name}: no line reads \\data\\; pass a language model in ARPA format")


def _refuse_other_formats(name: object, head: bytes) -> None:
    if match := _OTHER_FORMATS.match(head):
        raise CascadeError(
            f"{name}: this is IRSTLM's {match[1].decode()} format, whose numbers are not ARPA's; "
            "convert it with `compile-lm --text=yes`"
        )
    if head.startswith(_BINARY_HEADS):
        raise CascadeError(
            f"{name}: this is a binary model of KenLM, Sphinx or SRILM; pass its ARPA text"
        )


class _Reader:
    """Collects the header and then each order's n-grams, a block of lines at a time."""

    def __init__(self, name: object) -> None:
        self.started = False  # whether \data\ has been seen
        self.line_number = 1  # of the next line
        self._name = name
        self._vocabulary: list[str] = []
        self._lines, self._builder = ArpaLines(0), TrieBuilder(self._vocabulary)
        self._declared: dict[int, int] = {}
        self._listed: Counter[int] = Counter()
        self._order = 0  # of the open section
        self._above_one = self._unused_backoffs = 0

    def read(self, block: bytes) -> bool:
        """Read whole lines, and tell whether they held the model's end."""
        start = 0
        while start < len(block):
            if self._order and (start := self._read_ngrams(block, start)) == len(block):
                break
            end = block.index(b"\n", start)
            line, start = block[start:end], end + 1
            marker = match[1] if (match := _MARKER.fullmatch(line)) else None
            if not self.started:
                self.started = marker == b"data\\"
            elif marker == b"end\\":
                return True
            elif marker:
                self._open_section(marker)
            elif self._order:
                raise self._error(self._fault(line))
            elif line.strip():
                self._declare(line.strip())
            self.line_number += 1
        return False

    def _error(self, message: str) -> CascadeError:
        return CascadeError(f"{self._name}:{self.line_number}: {message}")

    def _declare(self, line: bytes) -> None:
        match, order = _COUNT.fullmatch(line), len(self._declared) + 1
        if not match or int(match[1]) != order:
            raise self._error(f"write 'ngram {order}=COUNT' here, not {_shown(line)}")
        if order > MAX_ORDER:
            raise self._error(f"the order passes the limit of {MAX_ORDER}; use a lower one")
        self._declared[order] = int(match[2])

    def _open_section(self, marker: bytes) -> None:
        order = int(marker.partition(b"-")[0]) if marker[:1].isdigit() else 0
        if order <= self._order or order not in self._declared:
            raise self._error(
                f"\\{marker.decode()} is out of place; after one \\data\\, list each order that "
                "it declares once, in rising order"
            )
        if order == 1:
            self._lines = ArpaLines(min(self._declared[1], _TRUSTED_WORDS))
        self._finish_orders(order - 1)
        self._order = order

    def _finish_orders(self, last: int) -> None:
        with located(self._name):
            while self._builder.finished_orders < last:
                self._builder.finish_order()

    def _read_ngrams(self, block: bytes, start: int) -> int:
        """Read up to the first line that is not blank or a sound n-gram, and return its place."""
        end, lines, columns = self._lines.parse(block, start, self._order)
        if self._order == 1:
            self._add_words(block[start:end])
        ngrams = Ngrams(*columns)
        self._builder.add(ngrams)
        self.line_number += lines
        self._listed[self._order] += len(ngrams.words)
        self._above_one += int(np.count_nonzero(ngrams.log_prob > 0))
        if self._order == len(self._declared):
            self._unused_backoffs += int(np.count_nonzero(ngrams.backoff))
        return end

    def _add_words(self, unigrams: bytes) -> None:
        """Decode the words that the kernel has just found in these lines."""
        try:
            words = self._lines.words_from(len(self._vocabulary)).decode()
        except UnicodeDecodeError:
            try:
                unigrams.decode()
            except UnicodeDecodeError as error:
                self.line_number += unigrams.count(b"\n", 0, error.start)
            raise self._error("this is not UTF-8 or UTF-16 text; save it as UTF-8") from None
        self._vocabulary += words.split("\n")[:-1]

    def _fault(self, line: bytes) -> str:
        """Say why the kernel did not take this line for an n-gram."""
        order, fields = self._order, line.split()
        if not order < len(fields) <= order + 2:
            return (
                f"the line has {len(fields)} field(s); write a {order}-gram as a log-probability, "
                f"{order} word(s) and perhaps a back-off"
            )
        for field in (fields[0], *fields[order + 1 :]):
            if not FieldArray.of(field)[0].reals_or_nan()[0] < LARGEST_LOG10:
                return (
                    f"{_shown(field)} stands where a base-10 log should; check "
                    f"that the line holds a {order}-gram, and correct it"
                )
        if order == 1:
            return f"the 1-gram {_shown(fields[1])} is listed twice; keep one"
        known = set(map(str.encode, self._vocabulary))
        word = next(word for word in fields[1:] if word not in known)
        return f"the word {_shown(word)} is not among the 1-grams; add it there"

    def finish(self) -> NgramModel:
        """Check the n-grams against the header, and make the model."""
        name = self._name
        if not self._vocabulary:
            raise CascadeError(f"{name}: the model has no 1-grams; pass a complete one")
        for order, declared in self._declared.items():
            listed = self._listed[order]
            counts = f"{name}: {declared:,} {order}-grams are declared, but {listed:,} are listed"
            if listed > declared:
                raise CascadeError(f"{counts}; correct the count")
            if listed < declared:
                logger.warning("%s", counts)
        if self._above_one:
            logger.warning("%s: %d n-gram(s) have a probability above 1", name, self._above_one)
        if unused := self._unused_backoffs:
            logger.warning("%s: ignoring %d back-off(s) at the top order", name, unused)
        self._finish_orders(len(self._declared))
        with located(name):
            return NgramModel._from_trie(self._vocabulary, self._builder.trie())


def _shown(text: bytes) -> str:
    return repr(text[:60].decode(errors="replace"))
