"""Where a model folder is, and what its files are called.

It holds model.json, weights.safetensors, n-gram models, lexicons and users' code. model.json lists
the model's parts in the order in which they are built: the encoders, and then the steps. A part's
weights are stored under its name, and a pretrained network is in a folder of that name.

`storage.py` writes such a folder, `loading.py` reads it, and `compacting.py` makes it smaller.
"""

from collections.abc import Container
from pathlib import Path
from typing import Any

from cascade.errors import CascadeError
from cascade.files import PathLike, checksum, file_version
from cascade.formats import compiled_ngram

VERSION = 2
COMPACT_VERSION = 3  # the first in which model.json may say `compact`
BOUNDARIES_VERSION = 3  # the first that may hold a fitted boundary level
COMPILED_VERSION = 4  # the first that may hold a compiled n-gram model
NEWEST_VERSION = max(VERSION, COMPACT_VERSION, BOUNDARIES_VERSION, COMPILED_VERSION)

INDEX, WEIGHTS, LEXICON = "model.json", "weights.safetensors", "lexicon.txt"
WORDS_LEXICON, G2P = "words.lexicon", "guesser.g2p"
ARPA_SUFFIX, NGRAMS_SUFFIX, COMPILED_SUFFIX = ".arpa", ".ngrams", compiled_ngram.SUFFIX
LM_SUFFIXES = ARPA_SUFFIX, NGRAMS_SUFFIX, COMPILED_SUFFIX
BOUNDARIES_PART = "boundaries"

ENGLISH = "english"  # the name that stands for the bundled model
BUNDLED_ENGLISH = Path(__file__).parents[1] / "bundled" / ENGLISH

Entry = dict[str, Any]  # a part, as model.json holds it

EXPERIMENT_MARK = ".experiment"  # a run puts this file in its folder before anything else
_LARGE_BYTES = 2**24
_large_checksums: dict[tuple[int, ...], str] = {}  # by `file_version`


def find_model(path: PathLike) -> Path:
    """Return the model folder that `path` is, or that it holds as an experiment.

    The name `english` gives the bundled model, unless the user has a model or an experiment of
    that name. A folder of recordings that happens to be called so does not count.

    Raises:
        CascadeError: If there is no finished model.
    """
    path = Path(path)
    for folder in (path, path / "model"):
        if (folder / INDEX).is_file():
            return folder
    if path == Path(ENGLISH) and not any((path / n).exists() for n in (WEIGHTS, EXPERIMENT_MARK)):
        if (BUNDLED_ENGLISH / INDEX).is_file():
            return BUNDLED_ENGLISH
        raise CascadeError(
            f"{ENGLISH}: this installation lacks the bundled model; reinstall segmental-cascade"
        )
    other = "" if path.exists() else f", or `{ENGLISH}` for the bundled model"
    raise CascadeError(
        f"{path}: there is no {INDEX}; pass a finished experiment's model folder{other}"
    )


def require_free(path: Path) -> None:
    """Refuse a place for a new model that holds anything, which saving would delete."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise CascadeError(f"{path} exists already; name a new folder for the model, or remove it")


def file_stem(part: str) -> str:
    """Give what the names of an encoder's own files start with."""
    return part.replace("/", ".")


def ngram_file(system: str, files: Container[str]) -> str:
    """Name the one of a model's `files` that holds a system's n-gram, in whichever form."""
    names = [system + suffix for suffix in LM_SUFFIXES]
    return next((name for name in names if name in files), names[0])


def model_checksum(file: Path) -> str:
    """Hash a file. A large one that the stages of a run link to is read only once.

    A compiled n-gram model is not read, since it states its checksum and verifies that itself.
    """
    if file.suffix == COMPILED_SUFFIX:
        return compiled_ngram.compiled_checksum(file)
    if file.stat().st_size < _LARGE_BYTES:
        return checksum(file)
    if (version := file_version(file)) not in _large_checksums:
        _large_checksums[version] = checksum(file)
    return _large_checksums[version]
