"""An n-gram model as a compressed tree in half precision: far smaller than ARPA, and quicker."""

from typing import BinaryIO

import numpy as np

from cascade.errors import CascadeError
from cascade.files import PathLike
from cascade.formats.archive import ArchiveStream, Arrays, write_archive
from cascade.graphs.ngram import NgramModel
from cascade.graphs.ngram_trie import Trie

_KIND, _VERSION = "n-grams", 1


def write_ngram_archive(path: PathLike, lm: NgramModel) -> None:
    """Write a model atomically. Its logs are rounded to about one part in 2,000.

    Each order is an entry. It holds the n-grams' last words in sorted order, and how many of them
    continue each n-gram of the order below.
    """
    first_child, word, log_prob, backoff = lm._trie()
    children, parents = np.diff(first_child), slice(0, 1)
    with write_archive(path, _KIND, _VERSION, {"words": lm.vocabulary}, compress=True) as archive:
        for order in range(1, lm.order + 1):
            own = slice(parents.stop, first_child[parents.stop])
            logs = {"log_prob": log_prob[own], "backoff": backoff[own]}
            with np.errstate(over="ignore"):  # a log that is out of range means "never"
                logs = {name: values.astype(np.float16) for name, values in logs.items()}
            archive.add(str(order), {"counts": children[parents], "word": word[own], **logs})
            parents = own


def parse_ngram_archive(stream: BinaryIO, name: object) -> NgramModel:
    """Read what `write_ngram_archive` wrote, from the start of an open file called `name`.

    Raises:
        CascadeError: If the file is damaged, or from a later release.
    """
    archive = ArchiveStream(stream, name, _KIND, _VERSION)
    orders = [arrays for _, arrays in archive]
    try:
        vocabulary, trie = archive.meta["words"], _joined(orders)
        if not trie.is_sound(len(vocabulary)) or len(set(vocabulary)) < len(vocabulary):
            raise ValueError("the n-grams do not form a tree")
    except (LookupError, TypeError, ValueError):
        raise CascadeError(f"{name}: the n-gram model is corrupt; copy it again") from None
    return NgramModel._from_trie(vocabulary, trie)


def _joined(orders: list[Arrays]) -> Trie:
    def column(name: str, dtype: type, first: int, *rest: np.ndarray) -> np.ndarray:
        return np.concatenate([[first], *(each[name] for each in orders), *rest], dtype=dtype)

    children = column("counts", np.int32, 1, np.zeros(len(orders[-1]["word"]), np.int32))
    logs = (column(name, np.float32, 0) for name in ("log_prob", "backoff"))
    first_child, word = np.cumsum(children, out=children), column("word", np.int32, 0)
    return Trie(first_child, word, next(logs), next(logs), None, np.zeros(0, np.int32), len(orders))
