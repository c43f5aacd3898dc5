"""The model folder: model.json, weights.safetensors, ARPA files, lexicons and users' code.

model.json lists the model's parts in the order in which they are built: the encoders, and then
the steps. A part's weights are stored under its name, and a pretrained network is in a folder of
that name. `compacting.py` describes the compact form.
"""

import json
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, dropwhile
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from safetensors import SafetensorError
from safetensors.torch import load, save
from torch import nn

from cascade.caches import paused_collector
from cascade.data.config import AcousticsConfig
from cascade.data.labels import LabelSet
from cascade.data.spelling import Speller
from cascade.errors import CascadeError, located, require_readable
from cascade.features.words import LANGUAGE_ENCODER
from cascade.files import PathLike, atomic_folder, checksum, file_version
from cascade.formats.arpa import read_arpa, write_exact_arpa
from cascade.formats.detectors import BASELINE_STREAM, format_dictionary, read_dictionary
from cascade.formats.lexicon import Lexicon, format_lexicon, read_lexicon, read_stored_lexicon
from cascade.formats.ngram_archive import read_ngram_archive
from cascade.formats.text import read_text
from cascade.graphs.confidence import Calibration
from cascade.graphs.ngram import NgramModel
from cascade.model.boundary_level import BoundaryLevel
from cascade.model.cascade import Cascade, Spelling
from cascade.model.config import WORDS, LevelConfig, WordsConfig
from cascade.model.encoder import ENCODERS, Encoder
from cascade.model.encoding import FrontEnd
from cascade.model.level import Level
from cascade.model.migration import upgrade_model
from cascade.model.steps import Prune
from cascade.model.word_searches import FirstPassSearch
from cascade.model.words import Vocabulary, WordStep, in_lexicon_spelling, word_labels
from cascade.registry import source_file
from cascade.settings import validated
from cascade.text.cmudict import read_cmudict
from cascade.text.tokeniser import is_word

VERSION = 2
COMPACT_VERSION = 3  # the first in which model.json may say `compact`
BOUNDARIES_VERSION = 3  # the first that may hold a fitted boundary level
INDEX, WEIGHTS, LEXICON = "model.json", "weights.safetensors", "lexicon.txt"
WORDS_LEXICON, WORDS_LM = "words.lexicon", "words.arpa"
G2P, NGRAMS_SUFFIX, WORDS_PART = "guesser.g2p", ".ngrams", WordStep.name
_LARGE_BYTES = 2**24
_large_checksums: dict[tuple[int, ...], str] = {}  # by `file_version`
_BOUNDARIES = "boundaries"

Entry = dict[str, Any]  # a part, as model.json holds it
Value = TypeVar("Value")


class Swaps(NamedTuple):
    """What to use in place of the word models that a cascade was trained with."""

    lexicon: PathLike | None = None
    lm: PathLike | None = None
    dictionaries: Sequence[PathLike] = ()
    rescore: bool = False  # another system's lattices, in place of the search


def require_free(path: Path) -> None:
    """Refuse a place for a new model that holds anything, which saving would delete."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise CascadeError(f"{path} exists already; name a new folder for the model, or remove it")


def save_cascade(cascade: Cascade, path: PathLike) -> None:
    """Write the model as the folder `path`, in place of any that is there."""
    with atomic_folder(path) as folder:
        weights, parts = {"spread": torch.from_numpy(cascade.front_end.spread)}, {}
        for name, part in {**cascade.encoders, **cascade.steps}.items():
            if entry := _save_part(cascade, name, part, folder):
                parts[name] = entry
            if isinstance(part, nn.Module):
                weights |= part.state_dict(prefix=f"{name}:")
        if level := cascade.boundaries:
            parts[_BOUNDARIES] = {"part": _BOUNDARIES, "classes": level.classes.tolist()}
            weights[f"{_BOUNDARIES}:weights"] = torch.from_numpy(level.weights)
        tensors = {name: weight.cpu().contiguous().clone() for name, weight in weights.items()}
        (folder / WEIGHTS).write_bytes(save(tensors))
        if lexicon := cascade.spelling.lexicon:
            (folder / LEXICON).write_text(format_lexicon(lexicon), "utf-8")
        if cascade.spelling.g2p:
            shutil.copyfile(cascade.spelling.g2p, folder / G2P)
        index = {
            "version": BOUNDARIES_VERSION if cascade.boundaries else VERSION,
            "labels": cascade.labels.to_json(),
            "acoustics": cascade.front_end.config.model_dump(mode="json"),
            "label_rules": cascade.spelling.label_rules,
            "by_letters": cascade.spelling.by_letters,
            "numbers": cascade.spelling.numbers,
            "parts": parts,
            "sha256": {
                file.relative_to(folder).as_posix(): _checksum(file)
                for file in sorted(folder.rglob("*"))
                if file.is_file()
            },
        }
        (folder / INDEX).write_text(json.dumps(index, indent=1), "utf-8")


def _save_part(cascade: Cascade, name: str, part: object, folder: Path) -> Entry | None:
    """Write its files, and return its entry. The step before a first level goes with that level.

    Every option is spelt out, so that a later change of default leaves this model alone.
    """
    if isinstance(part, Encoder):
        stem, options = _file_stem(name), part.options.model_dump(mode="json")
        for key in part._code_options:
            options[key] = _copy_code(options[key], folder / f"{stem}.{key}.py")
        part._save_files(folder / stem)
        kind = _copy_code(part._kind, folder / f"{stem}.py")
        return {"part": "encoder", "kind": kind, "options": options}
    if isinstance(part, Level):
        config = part.config.model_dump(mode="json", exclude={"prune"})
        _spell_out(part, [*config["features"], *config["phone_features"]], folder)
        if part.lm is not None and not _shares_lm(cascade, part.gives.units, part.config):
            write_exact_arpa(folder / f"{part.system}.arpa", part.lm)
        entry = {"part": "level", "max_length": part.gives.max_length, "config": config}
        return entry | ({"calibration": part.calibration._asdict()} if part.calibration else {})
    if isinstance(part, Prune):
        return {"part": "prune", "strength": part.strength, "resolution": part.resolution}
    return _save_words(part, folder) if isinstance(part, WordStep) else None


def _file_stem(part: str) -> str:
    return part.replace("/", ".")


def _checksum(file: Path) -> str:
    """Hash a file. A large one that the stages of a run link to is read only once."""
    if file.stat().st_size < _LARGE_BYTES:
        return checksum(file)
    if (version := file_version(file)) not in _large_checksums:
        _large_checksums[version] = checksum(file)
    return _large_checksums[version]


def _spell_out(level: Level, features: list[Entry], folder: Path) -> None:
    """Give a level's feature entries all their options, and their own copies of any code."""
    for number, feature in enumerate(features):
        kind = _copy_code(feature["kind"], folder / f"{level.system}.{number}.py")
        feature.update(level.families[number].options.model_dump(mode="json"), kind=kind)


def _save_words(words: WordStep, folder: Path) -> Entry:
    (folder / WORDS_LEXICON).write_text(format_lexicon(words.speller.lexicon or {}), "utf-8")
    write_exact_arpa(folder / WORDS_LM, words.lm)
    for number, entries in enumerate(words.vocabulary.dictionaries.items()):
        (folder / f"words.{number}.dictionary").write_text(format_dictionary(*entries), "utf-8")
    units = {name: dictionary.names for name, dictionary in words.gives.dictionaries.items()}
    config = words.config.model_dump(mode="json", exclude={"levels", "neural_lm"})
    if isinstance(words, FirstPassSearch) and words.scorer:
        _spell_out(words.scorer, config["features"], folder)
    else:
        config["features"] = []
    return {
        "part": "words",
        "config": config,
        "names": words.labels.names,
        "outside": words.outside,
        "units": units | {BASELINE_STREAM: ()},
    }


def _copy_code(kind: str, target: Path) -> str:
    """Copy the user's file that `kind` names, if it does, and return the kind for the copy."""
    if source := source_file(kind):
        shutil.copyfile(source, target)
        return f"{target.name}:{kind.rpartition(':')[2]}"
    return kind


def _shares_lm(cascade: Cascade, units: str, config: LevelConfig) -> bool:
    return units == "words" and cascade.words is not None and cascade.words.config.lm == config.lm


def find_model(path: PathLike) -> Path:
    """Return the model folder that `path` is, or that it holds as an experiment."""
    for folder in (Path(path), Path(path, "model")):
        if (folder / INDEX).is_file():
            return folder
    raise CascadeError(f"{path}: there is no {INDEX}; pass a finished experiment's model folder")


def load_cascade(
    path: PathLike, *, trust_code: bool = False, swaps: Swaps | None = None, phones: bool = False
) -> Cascade:
    """Load what `find_model` finds. With `phones`, its parts for words are not even built."""
    folder = find_model(path)
    stored = StoredModel(folder, trust_code, swaps or Swaps())
    if any(swaps or ()) and WORDS_PART not in stored.parts:
        raise CascadeError(f"{folder}: this decodes phones, and has no word models to replace")
    return stored.add_parts(stored.front, stored.phone_parts() if phones else stored.parts)


def cmudict_in_labels(cascade: Cascade) -> Lexicon:
    """Read CMUdict, through the model's label rules if its phones are not the model's."""
    dictionary = read_cmudict()
    ways = chain.from_iterable(dictionary.values())
    if set(cascade.labels.names).issuperset(chain.from_iterable(ways)):
        return dictionary
    return Speller(dictionary, cascade.label_rules(), "CMUdict").lexicon or {}


def _speller_of(lm: NgramModel, known: Speller, cascade: Cascade) -> Speller:
    """Keep only the words of `lm`, and guess any that this release of the dictionary lacks."""
    lexicon = known.lexicon or {}
    entries = {word: lexicon[word] for word in lm.vocabulary if word in lexicon}
    if others := [word for word in lm.vocabulary if word not in lexicon and is_word(word)]:
        known, _ = known.completed([others], cascade.spelling.g2p, cascade.labels)
        for entry in filter(None, map(known.entry, others)):
            if not known.is_unknown_speech(entry):
                entries[entry] = known.pronunciations(entry)
    return Speller(entries, None, "the model's lexicon")


class StoredModel:
    """A model folder whose files have been checked, and whose parts can be built one by one.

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
            require_readable(index["version"], max(VERSION, COMPACT_VERSION, BOUNDARIES_VERSION))
            self.compact = bool(index.get("compact"))
            for name, expected in index["sha256"].items():
                if not (folder / name).is_file() or _checksum(folder / name) != expected:
                    raise CascadeError(
                        f"{name} is missing, truncated or corrupt; copy the model again"
                    )
            self._checksums: dict[str, str] = index["sha256"]
            self._weights = load((folder / WEIGHTS).read_bytes())
            if self.compact:
                halves = {k: w for k, w in self._weights.items() if w.dtype == torch.float16}
                self._weights |= {name: weight.float() for name, weight in halves.items()}
            if index["version"] == 1:
                index["parts"], self._weights = upgrade_model(index, self._weights)
                index |= {"label_rules": {}, "by_letters": False}
            self.parts: dict[str, Entry] = index["parts"]
            acoustics = validated(AcousticsConfig, index["acoustics"])
            g2p = folder.absolute() / G2P if G2P in self._checksums else None
            rules, numbers = index["label_rules"], index.get("numbers")
            spelling = Spelling(None, rules, index["by_letters"], numbers, g2p)
            front_end = FrontEnd(acoustics, self._weights["spread"].numpy())
            front = Cascade(LabelSet.from_json(index["labels"]), front_end, spelling)
            self._dictionary = cmudict_in_labels(front) if self.compact else {}
            lexicon = self._lexicon(LEXICON) if LEXICON in self._checksums else None
            self.front = replace(front, spelling=spelling._replace(lexicon=lexicon))

    def _lexicon(self, name: str) -> Lexicon:
        return self._dictionary | read_stored_lexicon(self._folder / name)

    def _ngram_file(self, system: str) -> str:
        return system + (NGRAMS_SUFFIX if self.compact else ".arpa")

    def _ngrams(self, name: str) -> NgramModel:
        read = read_ngram_archive if name.endswith(NGRAMS_SUFFIX) else read_arpa
        return read(self._folder / name)

    def phone_parts(self) -> list[str]:
        """Name all parts but the step to words, the levels after it, and their neural model."""
        steps = ("words", "level", "prune")
        later = dropwhile(lambda name: name != WORDS_PART, self.parts)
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
        cascade = cascade.with_encoder(name, kind, options | code, self._folder / _file_stem(name))
        self._load_weights(cascade.encoders[name], name)
        return cascade

    def _add_level(self, cascade: Cascade, name: str) -> Cascade:
        entry, system, lm = self.parts[name], name.removeprefix("levels/"), None
        stored = self._with_code(entry["config"], "features", "phone_features")
        config, words = validated(LevelConfig, stored), cascade.words
        if config.lm and words and (self._swaps.lm or _shares_lm(cascade, "words", config)):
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
                speller = _speller_of(lm, speller, cascade)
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
