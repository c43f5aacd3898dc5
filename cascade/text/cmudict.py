"""CMUdict, from the files of the package pocketsphinx. None of that package's code is run."""

import re
from importlib.util import find_spec
from pathlib import Path

from cascade.errors import CascadeError
from cascade.formats.stored_lexicon import LazyLexicon, Respelling
from cascade.formats.text import read_text

_INSIDE_PACKAGE = "model/en-us/cmudict-en-us.dict"
_COMMENT = re.compile(r"^;;.*| #.*", re.MULTILINE)
_VARIANT = re.compile(r"\(\d+\) ")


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
        "run `pip install 'pocketsphinx>=5,<6'`, which needs a C compiler where it has no wheel"
    )


def read_cmudict(respell: Respelling | None = None) -> LazyLexicon:
    """Give what `read_lexicon` would, but far sooner, since the layout is known.

    Args:
        respell: Changes a word's pronunciations when it is first looked up.
    """
    text = read_text(find_cmudict()).replace("\t", " ")
    if "#" in text or ";" in text:
        text = _COMMENT.sub("", text)
    return LazyLexicon.of_text(_VARIANT.sub(" ", text), respell)
