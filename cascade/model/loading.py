"""Reads the folder that `folder.py` describes, in any version, and builds the model's parts."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import dropwhile
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from safetensors import SafetensorError
from safetensors.torch import load
from torch import nn

from cascade.caches import paused_collector
from cascade.data.config import AcousticsConfig
from cascade.data.labels import LabelSet
from cascade.data.spelling import Speller
from cascade.errors import CascadeError, located, require_readable
from cascade.features.words import LANGUAGE_ENCODER
from cascade.files import PathLike
from cascade.formats.arpa import read_arpa
from cascade.formats.detectors import read_dictionary
from cascade.formats.lexicon import read_lexicon
from cascade.formats.stored_lexicon import LazyLexicon, open_stored_lexicon
from cascade.formats.text import read_text
from cascade.graphs.confidence import Calibration
from cascade.graphs.ngram import NgramModel
from cascade.model.boundary_level import BoundaryLevel
from cascade.model.cascade import Cascade, Spelling
from cascade.model.compact_lexicon import cmudict_in_labels, speller_of_ngram
from cascade.model.config import WORDS, LevelConfig, WordsConfig
from cascade.model.encoder import ENCODERS
from cascade.model.encoding import FrontEnd
from cascade.model.folder import (
    G2P,
    INDEX,
    LEXICON,
    LM_SUFFIXES,
    NEWEST_VERSION,
    WEIGHTS,
    WORDS_LEXICON,
    Entry,
    file_stem,
    find_model,
    model_checksum,
    ngram_file,
)
from cascade.model.migration import upgrade_model
from cascade.model.steps import Prune
from cascade.model.word_searches import FirstPassSearch
from cascade.model.words import Vocabulary, WordStep, in_lexicon_spelling, word_labels
from cascade.registry import source_file
from cascade.settings import validated

_CHECKED_WHEN_READ = (*LM_SUFFIXES, LEXICON, WORDS_LEXICON)

Value = TypeVar("Value")


class Swaps(NamedTuple):
    """What to use in place of the word models that a cascade was trained with."""

    lexicon: PathLike | None = None
    lm: PathLike | None = None
    dictionaries: Sequence[PathLike] = ()
    rescore: bool = False  # another system's lattices, in place of the search


def load_cascade(
    path: PathLike, *, trust_code: bool = False, swaps: Swaps | None = None, phones: bool = False
) -> Cascade:
    """Load what `find_model` finds. With `phones`, its parts for words are not even built."""
    folder = find_model(path)
    stored = StoredModel(folder, trust_code, swaps or Swaps())
    if any(swaps or ()) and WordStep.name not in stored.parts:
        raise CascadeError(f"{folder}: this decodes phones, and has no word models to replace")
    return stored.add_parts(stored.front, stored.phone_parts() if phones else stored.parts)


class StoredModel:
    """A model folder whose parts can be built one by one. No file is read before it is checked.

    Args:
        folder: The model folder.
        trust_code: Whether to run the Python files that it holds.
        swaps: The word models to use in place of its own.
        read_before: A run builds its parts many times, and keeps their large files here once read.

    Attributes:
        front: The model without its encoders and steps.
        parts: The entry of each part, by name.
        compact: Whether it is in the compact form.
    """

    def __init__(
        self,
        folder: Path,
        trust_code: bool,
        swaps: Swaps,
        read_before: dict[tuple[str, ...], Any] | None = None,
    ) -> None:
        self._folder, self._trust_code, self._swaps = folder, trust_code, swaps
        self._read_before = {} if read_before is None else read_before
        text = read_text(folder / INDEX)
        with self._reading():
            index = json.loads(text)
            require_readable(index["version"], NEWEST_VERSION)
            self.compact = bool(index.get("compact"))
            self._checksums: dict[str, str] = index["sha256"]
            for name in self._checksums:
                # These are large, and aligning reads few of them, so they are hashed when read.
                if not (name.endswith(_CHECKED_WHEN_READ) and (folder / name).is_file()):
                    self._checked(name)
            self._weights = load((folder / WEIGHTS).read_bytes())
            if self.compact:
                halves = {k: w for k, w in self._weights.items() if w.dtype == torch.float16}
                self._weights |= {name: weight.float() for name, weight in halves.items()}
            if index["version"] == 1:
                index, self._weights = upgrade_model(index, self._weights)
            self.parts: dict[str, Entry] = index["parts"]
            acoustics = validated(AcousticsConfig, index["acoustics"])
            g2p = folder.absolute() / G2P if G2P in self._checksums else None
            rules, numbers = index["label_rules"], index.get("numbers")
            spelling = Spelling(None, rules, index["by_letters"], numbers, g2p)
            front_end = FrontEnd(acoustics, self._weights["spread"].numpy())
            front = Cascade(LabelSet.from_json(index["labels"]), front_end, spelling)
            self._dictionary = cmudict_in_labels(front) if self.compact else None
            lexicon = self._lexicon(LEXICON) if LEXICON in self._checksums else None
            self.front = replace(front, spelling=spelling._replace(lexicon=lexicon))

    def check_files(self) -> None:
        """Check every file now, for a caller that reads them itself."""
        with self._reading():
            for name in self._checksums:
                self._checked(name)

    def _checked(self, name: str) -> Path:
        file = self._folder / name
        if not file.is_file() or model_checksum(file) != self._checksums[name]:
            raise CascadeError(f"{name} is missing, truncated or corrupt; copy the model again")
        return file

    def _lexicon(self, name: str) -> LazyLexicon:
        own = open_stored_lexicon(self._checked(name))
        return own if self._dictionary is None else self._dictionary | own

    def _ngram_file(self, system: str) -> str:
        return ngram_file(system, self._checksums)

    def _ngrams(self, name: str) -> NgramModel:
        return read_arpa(self._checked(name))

    def phone_parts(self) -> list[str]:
        """Name all parts but the step to words, the levels after it, and their neural model."""
        steps = ("words", "level", "prune")
        later = dropwhile(lambda name: name != WordStep.name, self.parts)
        with self._reading():
            of_words = {name for name in later if self.parts[name]["part"] in steps}
        return [name for name in self.parts if name not in (*of_words, LANGUAGE_ENCODER)]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        faults = ValueError, LookupError, TypeError, AttributeError, RuntimeError, SafetensorError
        with located(self._folder), paused_collector():
            try:
                yield
            except CascadeError:
                raise
            except faults:
                raise CascadeError(f"{INDEX} is corrupt; copy the model again") from None

    def _once(self, read: Callable[[], Value], *files: str) -> Value:
        """Call `read`, unless it has been called for files with these contents."""
        key = tuple(self._checksums[name] for name in files)
        if key not in self._read_before:
            self._read_before[key] = read()
        return self._read_before[key]

    def add_parts(self, cascade: Cascade, names: Iterable[str]) -> Cascade:
        """Return `cascade` with these stored parts added, weights and all."""
        with self._reading():
            for name in names:
                cascade = getattr(self, f"_add_{self.parts[name]['part']}")(cascade, name)
        return cascade

    def _add_encoder(self, cascade: Cascade, name: str) -> Cascade:
        kind, options = self._trusted(self.parts[name]["kind"]), self.parts[name]["options"]
        code = {key: self._trusted(options[key]) for key in ENCODERS.find(kind)._code_options}
        cascade = cascade.with_encoder(name, kind, options | code, self._folder / file_stem(name))
        self._load_weights(cascade.encoders[name], name)
        return cascade

    def _add_level(self, cascade: Cascade, name: str) -> Cascade:
        entry, system, lm = self.parts[name], name.removeprefix("levels/"), None
        stored = self._with_code(entry["config"], "features", "phone_features")
        config, words = validated(LevelConfig, stored), cascade.words
        if config.lm and words and (self._swaps.lm or words.shares_lm(config)):
            lm = words.lm
        elif config.lm:
            file = self._ngram_file(system)
            lm = self._once(lambda: self._ngrams(file), file)
            lm = in_lexicon_spelling(lm, words.speller) if words else lm
        cascade = cascade.with_level(system, config, lm, entry["max_length"])
        level = cascade.levels[system]
        if "calibration" in entry:
            level.calibration = Calibration(**entry["calibration"])
        if words and self._swaps.lm and any(family.reads_ngram for family in level.families):
            raise CascadeError("a feature has a weight for each n-gram; to swap models, use `lm`")
        try:
            self._load_weights(level, name)
        except RuntimeError:
            if not self._swaps.lexicon:
                raise
            raise CascadeError(
                "a feature of this model has weights for a fixed vocabulary; add no new words"
            ) from None
        return cascade

    def _add_prune(self, cascade: Cascade, name: str) -> Cascade:
        entry, level = self.parts[name], cascade.levels[name.removeprefix("lattices/")]
        return cascade.with_steps(Prune(level, entry["strength"], entry["resolution"]))

    def _add_boundaries(self, cascade: Cascade, name: str) -> Cascade:
        classes = np.array(self.parts[name]["classes"], np.intp)
        level = BoundaryLevel(classes, self._weights[f"{name}:weights"].numpy())
        if not level.fits(len(cascade.labels)):
            raise ValueError("the shapes do not match")
        return replace(cascade, boundaries=level)

    def _add_words(self, cascade: Cascade, name: str) -> Cascade:
        entry, files = self.parts[name], (WORDS_LEXICON, self._ngram_file(WORDS))
        vocabulary = self._once(lambda: self._vocabulary(cascade, entry), *files)
        config = validated(WordsConfig, self._with_code(entry["config"], "features"))
        cascade = cascade.with_words(config, vocabulary, self._swaps.rescore)
        if isinstance(cascade.words, FirstPassSearch):
            self._load_weights(cascade.words, name)
        return cascade

    def _vocabulary(self, cascade: Cascade, entry: Entry) -> Vocabulary:
        folder, swaps = self._folder, self._swaps
        lm = read_arpa(swaps.lm) if swaps.lm else self._ngrams(self._ngram_file(WORDS))
        if swaps.lexicon:
            speller = Speller(read_lexicon(swaps.lexicon), cascade.label_rules(), swaps.lexicon)
        else:
            speller = Speller(self._lexicon(WORDS_LEXICON), None, folder / WORDS_LEXICON)
            if self.compact:
                speller = speller_of_ngram(lm, speller, cascade)
        files = [*sorted(folder.glob("words.*.dictionary")), *swaps.dictionaries]
        return Vocabulary(
            speller,
            word_labels(speller, cascade.labels, entry["names"]),
            in_lexicon_spelling(lm, speller),
            entry["outside"],
            entry["units"],
            dict(map(read_dictionary, files)),
        )

    def _load_weights(self, part: nn.Module, name: str) -> None:
        prefix, stored = f"{name}:", self._weights.items()
        part.load_state_dict({k.removeprefix(prefix): w for k, w in stored if k.startswith(prefix)})
        part.eval()

    def _with_code(self, config: Entry, *keys: str) -> Entry:
        """Point the features under these keys at the model's own files, where they name any."""
        return config | {
            key: [each | {"kind": self._trusted(each["kind"])} for each in config.get(key, ())]
            for key in keys
        }

    def _trusted(self, kind: str) -> str:
        """Return the kind, with the path of the model's own file if it names one."""
        if (source := source_file(kind)) and not self._trust_code:
            raise CascadeError(
                f"this model runs its own Python file, {source}; read it, and if you trust "
                "it pass --trust-code (trust_code=True in Python)"
            )
        return str(self._folder / kind) if source else kind
