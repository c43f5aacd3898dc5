"""Makes the compact form of an English model, which is small enough to ship in the package.

It differs from other model folders in these ways:

- Its lexicons hold only what CMUdict lacks or says otherwise. CMUdict is added as they are read.
- It decodes only the words of the n-gram's text, so that it lists none of CMUdict's others.
- Its n-gram models are archives, and they and the large weights are in half precision.
- It holds a pronunciation model.
"""

import json
import shutil
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from safetensors.torch import load, save

from cascade.data.spelling import Pronunciations
from cascade.errors import CascadeError
from cascade.files import PathLike, atomic_folder, checksum, write_text
from cascade.formats.arpa import read_arpa
from cascade.formats.lattice_record import SENTENCE_MARKERS
from cascade.formats.lexicon import Lexicon, format_lexicon, read_stored_lexicon
from cascade.formats.ngram_archive import write_ngram_archive
from cascade.formats.text import read_text
from cascade.graphs.ngram import UNKNOWN_WORDS, NgramModel, Ngrams
from cascade.graphs.pronunciation import probability_of
from cascade.model.compact_lexicon import cmudict_in_labels
from cascade.model.config import WORDS
from cascade.model.folder import (
    COMPACT_VERSION,
    G2P,
    INDEX,
    LEXICON,
    LM_SUFFIXES,
    NGRAMS_SUFFIX,
    WEIGHTS,
    WORDS_LEXICON,
    find_model,
    ngram_file,
)
from cascade.model.loading import StoredModel, Swaps, load_cascade
from cascade.model.words import WordStep
from cascade.text.g2p import train_g2p, write_g2p

_LEAST_HALVED = 4096  # values in a tensor; the smaller ones take little room
_LARGEST_HALF = torch.finfo(torch.float16).max


def write_compact(source: PathLike, target: PathLike, max_bytes: int) -> None:
    """Write the compact form of a model.

    Args:
        source: A model folder or its experiment, trained with pocketsphinx's CMUdict.
        target: The folder to write. Only an earlier compact model is replaced.
        max_bytes: The most that its files may take.

    Raises:
        CascadeError: If the model is not of that kind, or stays too large.
    """
    folder, target = find_model(source), Path(target)
    stored = StoredModel(folder, False, Swaps())
    stored.check_files()
    index = _without_folders(json.loads(read_text(folder / INDEX)))
    if stored.compact or index["version"] == 1:
        raise CascadeError(f"{folder}: this is old or compact already; pass a new experiment")
    if target.exists() and not _is_compact(target):
        raise CascadeError(f"{target} exists, and is no compact model; write to another folder")
    if any("/" in name for name in index["sha256"]):
        raise CascadeError(f"{folder}: a pretrained network has no compact form; train without it")
    dictionary, vocabulary = cmudict_in_labels(stored.front), None
    if (words_lm := ngram_file(WORDS, index["sha256"])) in index["sha256"]:
        vocabulary = _words_of_text(read_arpa(folder / words_lm))
    for entry in index["parts"].values():
        if entry["part"] == "words":
            entry["names"] = []
    with atomic_folder(target) as partial:
        for name in index["sha256"]:
            file = folder / name
            if name == WEIGHTS:
                weights = load(file.read_bytes())
                (partial / name).write_bytes(save({k: _halved(w) for k, w in weights.items()}))
            elif name in (LEXICON, WORDS_LEXICON):
                write_text(partial / name, format_lexicon(_additions(file, dictionary)))
            elif file.suffix in LM_SUFFIXES:
                lm = read_arpa(file)
                if vocabulary and _is_of_words(file.stem, list(index["parts"])):
                    lm = _restricted(lm, vocabulary)
                write_ngram_archive(partial / f"{file.stem}{NGRAMS_SUFFIX}", lm)
            else:
                shutil.copyfile(file, partial / name)
        write_g2p(partial / G2P, train_g2p(dictionary))
        checksums = {file.name: checksum(file) for file in sorted(partial.iterdir())}
        version = max(index["version"], COMPACT_VERSION)
        index |= {"version": version, "compact": True, "sha256": checksums}
        write_text(partial / INDEX, json.dumps(index, indent=1))
        if (size := sum(file.stat().st_size for file in partial.iterdir())) > max_bytes:
            raise CascadeError(
                f"{folder}: its compact form takes {size:,} bytes, past the limit of "
                f"{max_bytes:,}; train it with fewer n-gram models, a shorter text or smaller nets"
            )
        load_cascade(partial)  # a feature with a weight for each word may no longer fit


def _is_compact(folder: Path) -> bool:
    index = folder / INDEX
    try:
        return bool(json.loads(index.read_bytes())["compact"])
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _without_folders(value: Any) -> Any:
    """Cut the absolute paths among the settings down to their names. No loaded model reads them."""
    if isinstance(value, dict):
        return {key: _without_folders(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_without_folders, value))
    return Path(value).name if isinstance(value, str) and Path(value).is_absolute() else value


def _halved(weight: torch.Tensor) -> torch.Tensor:
    large = weight.dtype == torch.float32 and weight.ndim > 1 and weight.numel() >= _LEAST_HALVED
    return weight.half() if large and weight.abs().max() <= _LARGEST_HALF else weight


def _additions(path: Path, dictionary: Mapping[str, Pronunciations]) -> Lexicon:
    """Read the entries of a stored lexicon that are not the dictionary's."""
    lexicon = read_stored_lexicon(path)
    own = {
        word: ways
        for word, ways in lexicon.items()
        if set(ways) != set(dictionary.get(word, ())) or min(map(probability_of, ways)) < 1
    }
    if 2 * len(own) > len(lexicon):
        raise CascadeError(
            f"{path}: most of this differs from pocketsphinx's CMUdict; train with that lexicon"
        )
    return own


def _is_of_words(system: str, parts: list[str]) -> bool:
    """Tell whether a level, or the search, comes no earlier than the step to words."""
    later = parts[parts.index(WordStep.name) :]
    return any(name.partition("/")[2] == system for name in later)


def _words_of_text(lm: NgramModel) -> set[str]:
    """Those in no bigram were never seen, and have only a share of what smoothing set aside."""
    words = list(lm.ngrams())[min(1, lm.order - 1)].words
    return {*(lm.vocabulary[word] for word in np.unique(words)), *SENTENCE_MARKERS, *UNKNOWN_WORDS}


def _restricted(lm: NgramModel, words: Collection[str]) -> NgramModel:
    """Drop all other words. Sentences of these keep their scores, so fitted weights still hold."""
    kept = np.array([word in words for word in lm.vocabulary])
    number, tables = np.cumsum(kept, dtype=np.int32) - 1, []
    for table in lm.ngrams():
        rows = kept[table.words].all(1)
        tables.append(Ngrams(number[table.words[rows]], table.log_prob[rows], table.backoff[rows]))
    return NgramModel([word for word in lm.vocabulary if word in words], tables)
