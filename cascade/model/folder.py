"""Where a model folder is, and what its files are called.

It holds model.json, weights.safetensors, n-gram models, lexicons and users' code. model.json lists
the model's parts in the order in which they are built: the encoders, and then the steps. A part's
weights are stored under its name, and a pretrained network is in a folder of that name.

`storage.py` writes such a folder, `loading.py` reads it, and `compacting.py` makes it smaller.
"""

from pathlib import Path
from typing import Any

from cascade.errors import CascadeError
from cascade.files import PathLike, checksum, file_version

VERSION = 2
COMPACT_VERSION = 3  # the first in which model.json may say `compact`
BOUNDARIES_VERSION = 3  # the first that may hold a fitted boundary level
NEWEST_VERSION = max(VERSION, COMPACT_VERSION, BOUNDARIES_VERSION)

INDEX, WEIGHTS, LEXICON = "model.json", "weights.safetensors", "lexicon.txt"
WORDS_LEXICON, WORDS_LM = "words.lexicon", "words.arpa"
G2P, NGRAMS_SUFFIX = "guesser.g2p", ".ngrams"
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


def model_checksum(file: Path) -> str:
    """Hash a file. A large one that the stages of a run link to is read only once."""
    if file.stat().st_size < _LARGE_BYTES:
        return checksum(file)
    if (version := file_version(file)) not in _large_checksums:
        _large_checksums[version] = checksum(file)
    return _large_checksums[version]
