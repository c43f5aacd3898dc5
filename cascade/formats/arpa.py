"""ARPA back-off language models. Files hold base-10 logs, and models natural ones."""

import gzip
import math
from collections.abc import Iterator

import numpy as np

from cascade.errors import CascadeError
from cascade.files import PathLike, atomic_file
from cascade.formats import archive, compiled_ngram
from cascade.formats.arpa_reader import parse_arpa
from cascade.formats.ngram_archive import parse_ngram_archive
from cascade.formats.text import open_bytes
from cascade.graphs.ngram import UNKNOWN_WORDS, NgramModel

LOG_10 = math.log(10)
IMPOSSIBLE_LOG10 = -99.0
UNKNOWN_LOG10 = -100.0  # what KenLM gives an unknown word where a model has none

_ROWS_PER_WRITE = 1 << 16


def read_arpa(path: PathLike, *, add_unknown: bool = False) -> NgramModel:
    """Read a back-off n-gram model in ARPA format, or in one of cascade's binary forms.

    The form is told from the content. A file from `write_compiled_ngram` or `cascade lm compile`
    is not read into memory, but used where it lies.

    Args:
        path: A file, which may be gzipped, or `-` for standard input.
        add_unknown: Give a model without <unk> one of probability 10^-100, as KenLM does, in a
            copy that is held in memory. Otherwise scoring an unknown word with it is an error.

    Returns:
        The model, with the file's base-10 logs turned into natural ones.

    Raises:
        CascadeError: If the file is empty, cut short or malformed.
    """
    with open_bytes(path) as stream:
        if (head := stream.peek(64)).startswith(compiled_ngram.MAGIC):
            lm = compiled_ngram.parse_compiled_ngram(stream, path)
        elif head.startswith(archive.MAGIC):
            lm = parse_ngram_archive(stream, path)
        else:
            lm = parse_arpa(stream, path)
    if add_unknown and not any(word in lm for word in UNKNOWN_WORDS):
        trie = lm._arrays.with_unigram(len(lm.vocabulary), UNKNOWN_LOG10 * LOG_10)
        return NgramModel._from_trie([*lm.vocabulary, UNKNOWN_WORDS[0]], trie)
    return lm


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


def _base_10(logs: np.ndarray) -> np.ndarray:
    """Convert natural logs. A -99 that was read is written as -99 again, despite rounding."""
    impossible = np.isneginf(logs) | (logs == np.float32(IMPOSSIBLE_LOG10 * LOG_10))
    return np.where(impossible, IMPOSSIBLE_LOG10, logs.astype(float) / LOG_10)


def _format_arpa(lm: NgramModel, style: str) -> Iterator[str]:
    tables, names = list(lm.ngrams()), np.array(lm.vocabulary, object)
    counts = (f"ngram {order}={len(table.words)}\n" for order, table in enumerate(tables, 1))
    yield "\\data\\\n" + "".join(counts)
    for order, table in enumerate(tables, 1):
        yield f"\n\\{order}-grams:\n"
        for start in range(0, len(table.words), _ROWS_PER_WRITE):
            words, *logs = (array[start : start + _ROWS_PER_WRITE] for array in table)
            log_probs, backoffs = map(_base_10, logs)
            rows = zip(log_probs.tolist(), names[words].tolist(), backoffs.tolist(), strict=True)
            yield "".join(
                f"{log_prob:{style}}\t{' '.join(ngram)}"
                + (f"\t{backoff:{style}}\n" if backoff else "\n")
                for log_prob, ngram, backoff in rows
            )
    yield "\n\\end\\\n"
