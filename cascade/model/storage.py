"""The model folder: model.json, weights.safetensors, ARPA files, a lexicon and users' code."""

import json
import shutil
from pathlib import Path
from typing import Any

from safetensors import SafetensorError
from safetensors.torch import load, save

from cascade.data.config import AcousticsConfig
from cascade.data.labels import LabelSet
from cascade.errors import CascadeError, located, require_readable
from cascade.features.catalogue import source_file
from cascade.files import PathLike, atomic_folder, checksum
from cascade.formats.arpa import read_arpa, write_arpa
from cascade.formats.lexicon import format_lexicon, read_lexicon
from cascade.formats.text import read_text
from cascade.model.cascade import Cascade
from cascade.model.config import LevelConfig
from cascade.model.word_storage import Swaps, load_words, save_words
from cascade.networks.config import BiphoneConfig, HmmConfig, NetworkConfig, SegmentConfig
from cascade.settings import validated

VERSION = 1
INDEX, WEIGHTS, LEXICON = "model.json", "weights.safetensors", "lexicon.txt"
_NETWORKS = ("frame_network", "hmm", "biphone_network", "segment_network")


def save_cascade(cascade: Cascade, path: PathLike) -> None:
    with atomic_folder(path) as folder:
        weights = {name: w.cpu().contiguous() for name, w in cascade.state_dict().items()}
        (folder / WEIGHTS).write_bytes(save(weights))
        index: dict[str, Any] = {
            "version": VERSION,
            "labels": cascade.labels.to_json(),
            "acoustics": cascade.acoustics.model_dump(mode="json"),
            "inputs": len(cascade.spread),
            "columns": cascade.columns,
            "max_length": cascade.max_length,
        }
        for name in _NETWORKS:
            network = getattr(cascade, name)
            index[name] = network and network.config.model_dump(mode="json")
        index["levels"] = [_save_level(cascade, name, folder) for name in cascade.levels]
        index["words"] = cascade.words and save_words(cascade.words, folder)
        if cascade.lexicon:
            (folder / LEXICON).write_text(format_lexicon(cascade.lexicon), "utf-8")
        index["sha256"] = {file.name: checksum(file) for file in sorted(folder.iterdir())}
        (folder / INDEX).write_text(json.dumps(index, indent=1), "utf-8")


def _save_level(cascade: Cascade, name: str, folder: Path) -> dict[str, Any]:
    level = cascade.levels[name]
    config = level.config.model_dump(mode="json")
    for number, (feature, built) in enumerate(zip(config["features"], level.families, strict=True)):
        if source := source_file(feature["kind"]):
            shutil.copyfile(source, folder / f"{name}.{number}.py")
            feature["kind"] = f"{name}.{number}.py:{feature['kind'].rpartition(':')[2]}"
        # Every option is spelt out, so that a later change of default leaves this model alone.
        feature.update(built.options.model_dump(mode="json"), name=level.names[number])
    of_words = level.labels is not cascade.labels
    if level.lm is not None and not (of_words and _shares_lm(cascade, level.config)):
        write_arpa(folder / f"{name}.arpa", level.lm)
    return {"name": name, "of_words": of_words, "strength": level.strength, "config": config}


def _shares_lm(cascade: Cascade, config: LevelConfig) -> bool:
    return cascade.words is not None and cascade.words.config.lm == config.lm


def load_cascade(
    path: PathLike, *, trust_code: bool = False, swaps: Swaps | None = None
) -> Cascade:
    """Load a model folder, or the model of an experiment folder."""
    folder = Path(path)
    if not (folder / INDEX).is_file():
        folder /= "model"
    if not (folder / INDEX).is_file():
        raise CascadeError(
            f"{path}: there is no {INDEX}; pass a finished experiment's model folder"
        )
    text = read_text(folder / INDEX)
    with located(folder):
        try:
            return _built(json.loads(text), folder, trust_code, swaps or Swaps()).eval()
        except CascadeError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, RuntimeError, SafetensorError):
            raise CascadeError(f"{INDEX} is corrupt; copy the model again") from None


def _built(index: dict[str, Any], folder: Path, trust_code: bool, swaps: Swaps) -> Cascade:
    require_readable(index["version"], VERSION)
    for name, expected in index["sha256"].items():
        if not (folder / name).is_file() or checksum(folder / name) != expected:
            raise CascadeError(f"{name} is missing, truncated or corrupt; copy the model again")
    labels, acoustics = LabelSet.from_json(index["labels"]), index["acoustics"]
    cascade = Cascade(
        labels, validated(AcousticsConfig, acoustics), index["inputs"], index["columns"]
    )
    cascade.max_length = index["max_length"]
    if LEXICON in index["sha256"]:
        cascade.lexicon = read_lexicon(folder / LEXICON)
    if index["frame_network"]:
        cascade.add_frame_network(validated(NetworkConfig, index["frame_network"]))
    if index.get("hmm"):
        cascade.add_hmm(validated(HmmConfig, index["hmm"]))
    if index["biphone_network"]:
        cascade.add_biphone_network(validated(BiphoneConfig, index["biphone_network"]))
    if index["segment_network"]:
        cascade.add_segment_network(validated(SegmentConfig, index["segment_network"]))
    for level in index["levels"]:
        if not level.get("of_words"):
            _add_level(cascade, level, folder, trust_code, None)
    if index.get("words"):
        cascade.words = load_words(index["words"], folder, labels, swaps)
    elif any(swaps):
        raise CascadeError("this model decodes phones, and has no word models to replace")
    for level in index["levels"]:
        if level.get("of_words"):
            _add_level(cascade, level, folder, trust_code, swaps.lm)
    try:
        cascade.load_state_dict(load((folder / WEIGHTS).read_bytes()))
    except RuntimeError:
        if swaps.lexicon:
            raise CascadeError(
                "a feature of this model has weights for a fixed vocabulary; add no new words"
            ) from None
        raise
    return cascade


def _add_level(
    cascade: Cascade, level: dict[str, Any], folder: Path, trust_code: bool, new_lm: object
) -> None:
    for feature in level["config"]["features"]:
        if source := source_file(feature["kind"]):
            if not trust_code:
                raise CascadeError(
                    f"this model runs its own Python file, {source}; read it, and if you trust "
                    "it pass --trust-code (trust_code=True in Python)"
                )
            feature["kind"] = str(folder / feature["kind"])
        if new_lm and feature["kind"] == "full_lm":
            raise CascadeError("`full_lm` has a weight for each n-gram; to swap models, use `lm`")
    name, config, lm = level["name"], validated(LevelConfig, level["config"]), None
    if config.lm and cascade.words and (new_lm or _shares_lm(cascade, config)):
        lm = cascade.words.lm
    elif config.lm:
        lm = read_arpa(folder / f"{name}.arpa")
    cascade.add_level(name, config, lm).strength = level["strength"]
