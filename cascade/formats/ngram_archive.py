"""An n-gram model as a compressed tree in half precision: far smaller than ARPA, and quicker."""

import numpy as np

from cascade.errors import CascadeError
from cascade.files import PathLike
from cascade.formats.archive import ArchiveStream, write_archive
from cascade.formats.text import open_bytes
from cascade.graphs.ngram import NgramModel, Ngrams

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


def read_ngram_archive(path: PathLike) -> NgramModel:
    """Read what `write_ngram_archive` wrote.

    Raises:
        CascadeError: If the file is of another kind, of a later version, or damaged.
    """
    with open_bytes(path) as stream:
        archive = ArchiveStream(stream, path, _KIND, _VERSION)
        orders = [arrays for _, arrays in archive]
    words, tables = np.zeros((1, 0), np.int32), []
    try:
        for arrays in orders:
            words = np.column_stack([words.repeat(arrays["counts"], 0), arrays["word"]])
            logs = (arrays[name].astype(np.float32) for name in ("log_prob", "backoff"))
            tables.append(Ngrams(words, *logs))
        return NgramModel(archive.meta["words"], tables)
    except (KeyError, TypeError, ValueError, CascadeError):
        raise CascadeError(f"{path}: the n-gram model is corrupt; copy it again") from None
