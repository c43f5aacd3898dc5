"""ARPA back-off language models. Files hold base-10 logs, and models natural ones."""

import gzip
import logging
import math
import re
from collections.abc import Iterator

import numpy as np

from cascade.errors import CascadeError, located
from cascade.files import PathLike, atomic_file
from cascade.formats.blocks import read_blocks
from cascade.formats.field_array import FieldArray
from cascade.graphs.ngram import MAX_ORDER, UNKNOWN_WORDS, NgramModel, Ngrams

LOG_10 = math.log(10)
IMPOSSIBLE_LOG10 = -99.0
UNKNOWN_LOG10 = -100.0  # what KenLM gives an unknown word where a model has none

_MARKER = re.compile(rb"\\(data\\|end\\|\d{1,9}-grams:)[ \t]*\n")
_COUNT = re.compile(rb"ngram\s+(\d{1,9})\s*=\s*(\d{1,18})")
_OTHER_FORMATS = re.compile(rb"\s*([iq]ARPA)\s")
_BINARY_HEADS = (
    b"mmap lm ",
    b"Trie Language Model",
    b"\x11\0\0\0Darpa Trigram LM",
    b"SRILM_BINARY",
)
_LARGEST_LOG10 = 1e30  # so that sums stay finite in float32
_ROWS_PER_WRITE = 1 << 16

logger = logging.getLogger(__name__)


def read_arpa(path: PathLike, *, add_unknown: bool = False) -> NgramModel:
    """Read a back-off n-gram model in ARPA format.

    Args:
        path: A file, which may be gzipped, or `-` for standard input.
        add_unknown: Give a model without <unk> one of probability 10^-100, as KenLM does.
            Otherwise scoring an unknown word with such a model is an error.

    Returns:
        The model, with the file's base-10 logs turned into natural ones.

    Raises:
        CascadeError: If the file is empty, cut short or malformed.
    """
    reader = _Reader(path)
    for number, marker, body in _pieces(path):
        if marker == b"end\\" and reader.started:
            break
        if marker:
            reader.open_section(number, marker)
        else:
            reader.read(number, body)
    else:
        if reader.started:
            raise CascadeError(f"{path}: it stops before \\end\\; copy the whole file again")
        raise CascadeError(f"{path}: no line reads \\data\\; pass a language model in ARPA format")
    vocabulary, ngrams = reader.finish()
    if add_unknown and not any(word in vocabulary for word in UNKNOWN_WORDS):
        _, log_prob, backoff = ngrams[0]
        vocabulary.append(UNKNOWN_WORDS[0])
        words = np.arange(len(vocabulary))[:, None]
        ngrams[0] = Ngrams(
            words, np.append(log_prob, UNKNOWN_LOG10 * LOG_10), np.append(backoff, 0)
        )
    with located(path):
        return NgramModel(vocabulary, ngrams)


def _pieces(path: PathLike) -> Iterator[tuple[int, bytes, bytes]]:
    """Yield (line number, marker, b"") for a marker line, and (number, b"", lines) between them."""
    number = 1
    for block in read_blocks(path):
        if number == 1:
            _refuse_other_formats(path, block)
        taken = 0
        for match in _MARKER.finditer(block):
            line_start = block.rfind(b"\n", 0, match.start()) + 1
            if not block[line_start : match.start()].strip():
                yield number, b"", block[taken:line_start]
                number += block.count(b"\n", taken, line_start)
                yield number, match[1], b""
                number, taken = number + 1, match.end()
        yield number, b"", block[taken:]
        number += block.count(b"\n", taken)


def _refuse_other_formats(path: PathLike, head: bytes) -> None:
    if match := _OTHER_FORMATS.match(head):
        raise CascadeError(
            f"{path}: this is IRSTLM's {match[1].decode()} format, whose numbers are not ARPA's; "
            "convert it with `compile-lm --text=yes`"
        )
    if head.startswith(_BINARY_HEADS):
        raise CascadeError(
            f"{path}: this is a binary model of KenLM, Sphinx or SRILM; pass its ARPA text"
        )


class _Reader:
    """Collects the header and then each order's n-grams, a block of lines at a time."""

    def __init__(self, path: PathLike) -> None:
        self.started = False
        self._path = path
        self._ids: dict[str, int] = {}
        self._table = FieldArray.of(b"")[0].table()  # the same ids, once the 1-grams are read
        self._declared: dict[int, int] = {}
        self._blocks: dict[int, list[Ngrams]] = {}
        self._order = 0  # of the open section

    def _error(self, number: int, message: str) -> CascadeError:
        return CascadeError(f"{self._path}:{number}: {message}")

    def open_section(self, number: int, marker: bytes) -> None:
        if not self.started:
            self.started = marker == b"data\\"
            return
        order = int(marker.partition(b"-")[0]) if marker[:1].isdigit() else 0
        if order <= self._order or order not in self._declared:
            raise self._error(
                number,
                f"\\{marker.decode()} is out of place; after one \\data\\, list each order that "
                "it declares once, in rising order",
            )
        if self._order == 1:
            self._table = FieldArray.of("\n".join(self._ids).encode())[0].table()
        self._order = order

    def read(self, number: int, lines: bytes) -> None:
        if self._order:
            self._blocks[self._order].append(self._parse_ngrams(number, lines))
        elif self.started:
            for offset, line in enumerate(lines.split(b"\n")):
                if line.strip():
                    self._declare(number + offset, line.strip())

    def _declare(self, number: int, line: bytes) -> None:
        match, order = _COUNT.fullmatch(line), len(self._declared) + 1
        if not match or int(match[1]) != order:
            raise self._error(number, f"write 'ngram {order}=COUNT' here, not {_shown(line)}")
        if order > MAX_ORDER:
            raise self._error(number, f"the order passes the limit of {MAX_ORDER}; use a lower one")
        self._declared[order] = int(match[2])
        empty = np.zeros(0, np.float32)
        self._blocks[order] = [Ngrams(np.zeros((0, order), np.int32), empty, empty)]

    def _parse_ngrams(self, first_number: int, lines: bytes) -> Ngrams:
        order = self._order
        fields, widths = FieldArray.of(lines)
        numbers, widths = first_number + np.flatnonzero(widths), widths[widths > 0]
        for row in np.flatnonzero((widths <= order) | (widths > order + 2))[:1]:
            raise self._error(
                numbers[row],
                f"the line has {widths[row]} field(s); write a {order}-gram as a log-probability, "
                f"{order} word(s) and perhaps a back-off",
            )
        starts, backs_off = np.cumsum(widths) - widths, widths == order + 2
        log_prob = self._parse_logs(fields[starts], numbers)
        backoff = np.zeros_like(log_prob)
        last = fields[starts[backs_off] + order + 1]
        backoff[backs_off] = self._parse_logs(last, numbers[backs_off])
        names = fields[(starts[:, None] + np.arange(1, order + 1)).ravel()]
        if order == 1:
            return Ngrams(self._add(names, numbers)[:, None], log_prob, backoff)
        words = self._table.find(lines, names.start, names.end)
        for place in np.flatnonzero(words < 0)[:1]:
            word = _shown(names.texts()[place])
            raise self._error(
                numbers[place // order], f"the word {word} is not among the 1-grams; add it there"
            )
        return Ngrams(words.reshape(-1, order), log_prob, backoff)

    def _parse_logs(self, fields: FieldArray, numbers: np.ndarray) -> np.ndarray:
        values = fields.reals_or_nan()
        for row in np.flatnonzero(~(values < _LARGEST_LOG10))[:1]:
            raise self._error(
                numbers[row],
                f"{_shown(fields.texts()[row])} stands where a base-10 log should; check "
                f"that the line holds a {self._order}-gram, and correct it",
            )
        values[values < -_LARGEST_LOG10] = -np.inf
        return (values * LOG_10).astype(np.float32)

    def _add(self, names: FieldArray, numbers: np.ndarray) -> np.ndarray:
        """Give new words their ids."""
        for name, number in zip(names.texts(), numbers.tolist(), strict=True):
            try:
                word = name.decode()
            except UnicodeDecodeError:
                raise self._error(
                    number, "this is not UTF-8 or UTF-16 text; save it as UTF-8"
                ) from None
            if word in self._ids:
                raise self._error(number, f"the 1-gram {word[:60]!r} is listed twice; keep one")
            self._ids[word] = len(self._ids)
        return np.arange(len(self._ids) - len(names), len(self._ids), dtype=np.int32)

    def finish(self) -> tuple[list[str], list[Ngrams]]:
        """The vocabulary and the n-grams, once they are checked against the header."""
        if not self._ids:
            raise CascadeError(f"{self._path}: the model has no 1-grams; pass a complete one")
        ngrams = []
        for order, declared in self._declared.items():
            table = Ngrams(*map(np.concatenate, zip(*self._blocks.pop(order), strict=True)))
            ngrams.append(table)
            counts = (
                f"{self._path}: {declared:,} {order}-grams are declared, but {len(table.words):,}"
            )
            if len(table.words) > declared:
                raise CascadeError(f"{counts} are listed; correct the count")
            if len(table.words) < declared:
                logger.warning("%s are listed", counts)
        if positive := sum(np.count_nonzero(table.log_prob > 0) for table in ngrams):
            logger.warning("%s: %d n-gram(s) have a probability above 1", self._path, positive)
        if unused := np.count_nonzero(ngrams[-1].backoff):
            logger.warning("%s: ignoring %d back-off(s) at the top order", self._path, unused)
        return list(self._ids), ngrams


def _shown(text: bytes) -> str:
    return repr(text[:60].decode(errors="replace"))


def write_arpa(path: PathLike, lm: NgramModel) -> None:
    """Write a back-off n-gram model in ARPA format, atomically.

    Args:
        path: The file to write, which is gzipped if its name ends in `.gz`.
        lm: The model. No word may hold a space.

    Example:
        >>> import cascade
        >>> cascade.write_arpa("lm.arpa.gz", cascade.estimate_ngram([["a", "b"]], order=2))
        >>> cascade.read_arpa("lm.arpa.gz").order
        2
    """
    _write(path, lm, ".7g")


def write_exact_arpa(path: PathLike, lm: NgramModel) -> None:
    """Write as `write_arpa` does, with enough digits to read back the very same model."""
    _write(path, lm, ".9g")


def _write(path: PathLike, lm: NgramModel, style: str) -> None:
    for word in lm.vocabulary:
        if word.encode().split() != [word.encode()]:
            raise CascadeError(f"{path}: ARPA cannot hold the word {word!r}; remove its spaces")
    with atomic_file(path) as stream:
        for text in _format_arpa(lm, style):
            # Gzip members that follow each other read as one file.
            compressed = str(path).endswith(".gz")
            stream.write(gzip.compress(text.encode(), 6, mtime=0) if compressed else text.encode())


def _format_arpa(lm: NgramModel, style: str) -> Iterator[str]:
    tables, names = list(lm.ngrams()), np.array(lm.vocabulary, object)
    counts = (f"ngram {order}={len(table.words)}\n" for order, table in enumerate(tables, 1))
    yield "\\data\\\n" + "".join(counts)
    for order, table in enumerate(tables, 1):
        yield f"\n\\{order}-grams:\n"
        for start in range(0, len(table.words), _ROWS_PER_WRITE):
            words, *logs = (array[start : start + _ROWS_PER_WRITE] for array in table)
            log_probs, backoffs = np.nan_to_num(
                np.divide(logs, LOG_10, dtype=float), neginf=IMPOSSIBLE_LOG10
            )
            rows = zip(log_probs.tolist(), names[words].tolist(), backoffs.tolist(), strict=True)
            yield "".join(
                f"{log_prob:{style}}\t{' '.join(ngram)}"
                + (f"\t{backoff:{style}}\n" if backoff else "\n")
                for log_prob, ngram, backoff in rows
            )
    yield "\n\\end\\\n"
