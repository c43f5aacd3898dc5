"""The step from phones to words in a model folder, and what may replace its files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cascade.data.labels import LabelSet
from cascade.data.spelling import Speller
from cascade.files import PathLike
from cascade.formats.arpa import read_arpa, write_arpa
from cascade.formats.detectors import BASELINE_STREAM, format_dictionary, read_dictionary
from cascade.formats.lexicon import format_lexicon, read_lexicon
from cascade.model.config import WordsConfig
from cascade.model.words import Detectors, Words, word_labels
from cascade.settings import validated

_LEXICON, _LM = "words.lexicon", "words.arpa"


class Swaps(NamedTuple):
    """Files to use in place of those that a model was trained with."""

    lexicon: PathLike | None = None
    lm: PathLike | None = None
    dictionaries: Sequence[PathLike] = ()


def save_words(words: Words, folder: Path) -> dict[str, Any]:
    """Write its files, and return its part of the index."""
    (folder / _LEXICON).write_text(format_lexicon(words.speller.lexicon or {}), "utf-8")
    write_arpa(folder / _LM, words.lm)
    for number, entries in enumerate(words.detectors.dictionaries.items()):
        (folder / f"words.{number}.dictionary").write_text(format_dictionary(*entries), "utf-8")
    units = {name: dictionary.names for name, dictionary in words.dictionaries.items()}
    return {
        "config": words.config.model_dump(mode="json", exclude={"levels"}),
        "names": words.labels.names,
        "outside": words.outside,
        "units": units | {BASELINE_STREAM: ()},
    }


def load_words(index: dict[str, Any], folder: Path, phones: LabelSet, swaps: Swaps) -> Words:
    lexicon = swaps.lexicon or folder / _LEXICON
    speller = Speller(read_lexicon(lexicon), None, lexicon)
    files = [*sorted(folder.glob("words.*.dictionary")), *swaps.dictionaries]
    return Words(
        validated(WordsConfig, index["config"]),
        phones,
        speller,
        word_labels(speller, phones, index["names"]),
        read_arpa(swaps.lm or folder / _LM),
        Detectors(index["outside"], index["units"], dict(map(read_dictionary, files))),
    )
