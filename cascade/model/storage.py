"""Writes a model as the folder that `folder.py` describes."""

import json
import shutil
from pathlib import Path

import torch
from safetensors.torch import save
from torch import Tensor, nn

from cascade.files import PathLike, atomic_folder
from cascade.formats.arpa import write_exact_arpa
from cascade.formats.compiled_ngram import (
    MappedNgramModel,
    link_compiled_ngram,
    write_compiled_ngram,
)
from cascade.formats.detectors import BASELINE_STREAM, format_dictionary
from cascade.formats.lexicon import format_lexicon
from cascade.graphs.ngram import NgramModel
from cascade.model.boundary_level import BoundaryLevel
from cascade.model.cascade import Cascade
from cascade.model.config import WORDS
from cascade.model.encoder import Encoder
from cascade.model.folder import (
    ARPA_SUFFIX,
    BOUNDARIES_PART,
    BOUNDARIES_VERSION,
    COMPILED_SUFFIX,
    COMPILED_VERSION,
    G2P,
    INDEX,
    LEXICON,
    VERSION,
    WEIGHTS,
    WORDS_LEXICON,
    Entry,
    file_stem,
    model_checksum,
)
from cascade.model.level import Level
from cascade.model.steps import Prune
from cascade.model.word_searches import FirstPassSearch
from cascade.model.words import WordStep
from cascade.registry import source_file


def save_cascade(cascade: Cascade, path: PathLike) -> None:
    """Write the model as the folder `path`, in place of any that is there."""
    with atomic_folder(path) as folder:
        weights, parts = {"spread": torch.from_numpy(cascade.front_end.spread)}, dict[str, Entry]()
        for name, part in {**cascade.encoders, **cascade.steps}.items():
            if entry := _save_part(cascade, name, part, folder):
                parts[name] = entry
            if isinstance(part, nn.Module):
                weights |= part.state_dict(prefix=f"{name}:")
        if level := cascade.boundaries:
            add_boundaries(level, parts, weights)
        write_weights(folder, weights)
        if lexicon := cascade.spelling.lexicon:
            (folder / LEXICON).write_text(format_lexicon(lexicon), "utf-8")
        if cascade.spelling.g2p:
            shutil.copyfile(cascade.spelling.g2p, folder / G2P)
        version = BOUNDARIES_VERSION if cascade.boundaries else VERSION
        index = {
            "version": COMPILED_VERSION if any(folder.glob(f"*{COMPILED_SUFFIX}")) else version,
            "labels": cascade.labels.to_json(),
            "acoustics": cascade.front_end.config.model_dump(mode="json"),
            "label_rules": cascade.spelling.label_rules,
            "by_letters": cascade.spelling.by_letters,
            "numbers": cascade.spelling.numbers,
            "parts": parts,
            "sha256": {
                file.relative_to(folder).as_posix(): model_checksum(file)
                for file in sorted(folder.rglob("*"))
                if file.is_file()
            },
        }
        (folder / INDEX).write_text(json.dumps(index, indent=1), "utf-8")


def add_boundaries(
    level: BoundaryLevel, parts: dict[str, Entry], weights: dict[str, Tensor]
) -> None:
    """Put a fitted boundary level among the parts and the weights that are to be written."""
    parts[BOUNDARIES_PART] = {"part": BOUNDARIES_PART, "classes": level.classes.tolist()}
    weights[f"{BOUNDARIES_PART}:weights"] = torch.from_numpy(level.weights)


def write_weights(folder: Path, weights: dict[str, Tensor]) -> None:
    """Write a model folder's weights, from any device."""
    tensors = {name: weight.cpu().contiguous().clone() for name, weight in weights.items()}
    (folder / WEIGHTS).write_bytes(save(tensors))


def _save_part(cascade: Cascade, name: str, part: object, folder: Path) -> Entry | None:
    """Write its files, and return its entry. The step before a first level goes with that level.

    Every option is spelt out, so that a later change of default leaves this model alone.
    """
    if isinstance(part, Encoder):
        stem, options = file_stem(name), part.options.model_dump(mode="json")
        for key in part._code_options:
            options[key] = _copy_code(options[key], folder / f"{stem}.{key}.py")
        part._save_files(folder / stem)
        kind = _copy_code(part._kind, folder / f"{stem}.py")
        return {"part": "encoder", "kind": kind, "options": options}
    if isinstance(part, Level):
        config = part.config.model_dump(mode="json", exclude={"prune"})
        _spell_out(part, [*config["features"], *config["phone_features"]], folder)
        words = cascade.words if part.gives.units == "words" else None
        if part.lm is not None and not (words and words.shares_lm(part.config)):
            _save_ngram(part.lm, folder, part.system)
        entry = {"part": "level", "max_length": part.gives.max_length, "config": config}
        return entry | ({"calibration": part.calibration._asdict()} if part.calibration else {})
    if isinstance(part, Prune):
        return {"part": "prune", "strength": part.strength, "resolution": part.resolution}
    return _save_words(part, folder) if isinstance(part, WordStep) else None


def _save_ngram(lm: NgramModel, folder: Path, system: str) -> None:
    """Write ARPA, unless the model came compiled.

    Another model's file is linked to. A user's own is copied, since the user may write over it.
    """
    if not isinstance(lm, MappedNgramModel):
        write_exact_arpa(folder / f"{system}{ARPA_SUFFIX}", lm)
        return
    path = folder / f"{system}{COMPILED_SUFFIX}"
    if not (lm.path.with_name(INDEX).is_file() and link_compiled_ngram(path, lm)):
        write_compiled_ngram(path, lm)


def _spell_out(level: Level, features: list[Entry], folder: Path) -> None:
    """Give a level's feature entries all their options, and their own copies of any code."""
    for number, feature in enumerate(features):
        kind = _copy_code(feature["kind"], folder / f"{level.system}.{number}.py")
        feature.update(level.families[number].options.model_dump(mode="json"), kind=kind)


def _save_words(words: WordStep, folder: Path) -> Entry:
    (folder / WORDS_LEXICON).write_text(format_lexicon(words.speller.lexicon or {}), "utf-8")
    _save_ngram(words.lm, folder, WORDS)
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
