"""Writes an adapted model as a copy of its source, in which only the aligner's own parts differ.

So a compact model stays compact, and no n-gram model is read or written anew.
"""

import json
import shutil
from pathlib import Path

from safetensors.torch import load

from cascade.errors import CascadeError
from cascade.files import PathLike, atomic_folder, write_text
from cascade.formats.text import read_text
from cascade.model.cascade import Cascade
from cascade.model.folder import (
    BOUNDARIES_VERSION,
    INDEX,
    WEIGHTS,
    Entry,
    model_checksum,
)
from cascade.model.loading import StoredModel, Swaps
from cascade.model.migration import upgrade_model
from cascade.model.storage import add_boundaries, write_weights


def save_adapted(source: Path, before: Cascade, after: Cascade, path: PathLike) -> None:
    """Write a whole model as the folder `path`.

    Args:
        source: The model folder that was adapted.
        before: What was loaded from it, which may lack its parts for words.
        after: That with other encoders, which have no files, or with another boundary level.
        path: Where to write.
    """
    StoredModel(source, False, Swaps()).check_files()
    index, weights = json.loads(read_text(source / INDEX)), load((source / WEIGHTS).read_bytes())
    if index["version"] == 1:
        index, weights = upgrade_model(index, weights)
    gone = [name for name, each in before.encoders.items() if after.encoders.get(name) is not each]
    weights = {key: each for key, each in weights.items() if key.partition(":")[0] not in gone}
    parts: dict[str, Entry] = {name: e for name, e in index["parts"].items() if name not in gone}
    for name, encoder in after.encoders.items():
        if before.encoders.get(name) is not encoder:
            options = encoder.options.model_dump(mode="json")
            parts[name] = {"part": "encoder", "kind": encoder._kind, "options": options}
            weights |= encoder.state_dict(prefix=f"{name}:")
    if level := after.boundaries:
        add_boundaries(level, parts, weights)
        index["version"] = max(index["version"], BOUNDARIES_VERSION)
    index["parts"] = dict(sorted(parts.items(), key=lambda item: item[1]["part"] != "encoder"))
    with atomic_folder(path) as folder:
        for name in index["sha256"].keys() - {WEIGHTS}:
            if not (folder / name).resolve().is_relative_to(folder.resolve()):
                raise CascadeError(f"{source}: {name} lies outside the model; copy the model again")
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source / name, folder / name)
        write_weights(folder, weights)
        index["sha256"][WEIGHTS] = model_checksum(folder / WEIGHTS)
        write_text(folder / INDEX, json.dumps(index, indent=1))
