"""CMUdict, from the files of the package pocketsphinx. None of that package's code is run."""

from importlib.util import find_spec
from pathlib import Path

from cascade.errors import CascadeError
from cascade.formats.lexicon import VARIANT, Lexicon
from cascade.formats.text import read_text

_INSIDE_PACKAGE = "model/en-us/cmudict-en-us.dict"


def find_cmudict() -> Path:
    """Return the dictionary's path.

    Raises:
        CascadeError: If pocketsphinx is not installed, or has no such file.
    """
    package = find_spec("pocketsphinx")
    for folder in (package and package.submodule_search_locations) or ():
        if (path := Path(folder, _INSIDE_PACKAGE)).is_file():
            return path
    raise CascadeError(
        "the English dictionary is missing, as it comes with the package pocketsphinx; "
        "run `pip install 'pocketsphinx>=5,<6'`"
    )


def read_cmudict() -> Lexicon:
    """Read it as `read_lexicon` would, but several times as fast, since its layout is known."""
    entries: Lexicon = {}
    for line in read_text(find_cmudict()).splitlines():
        word, *phones = line.partition(" #")[0].split() or [""]
        if phones and not word.startswith(";;"):
            word = VARIANT.sub("", word) if word.endswith(")") else word
            entries.setdefault(word, []).append(tuple(phones))
    return entries
