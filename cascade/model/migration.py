"""Reads a model of format version 1, which had a fixed place for each kind of network."""

from typing import Any

from torch import Tensor

from cascade.networks.config import HmmConfig

# For each key of model.json: the encoder that it is now, and that encoder's kind.
_NETWORKS = {
    "frame_network": ("network", "frame_network"),
    "hmm": ("network", None),
    "biphone_network": ("biphone", "biphone_network"),
    "segment_network": ("segment", "segment_network"),
}


def upgrade_model(
    index: dict[str, Any], weights: dict[str, Tensor]
) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """Return model.json and the weights in version 2, given those files in version 1."""
    parts: dict[str, Any] = {}
    prefixes = {"spread": "spread"}  # the new start of each weight's name, by its old start
    if index["columns"] is not None:
        names = [None if y < 0 else index["labels"]["names"][y] for y in index["columns"]]
        parts["network"] = {"part": "encoder", "kind": "posteriors", "options": {"labels": names}}
    for key, (name, kind) in _NETWORKS.items():
        if options := index.get(key):
            kind = kind or HmmConfig(**options).kind
            parts[name] = {"part": "encoder", "kind": kind, "options": options}
            prefixes[f"{key}."] = f"{name}:network."
    words = {"lattices/words": {"part": "words"} | index["words"]} if index.get("words") else {}
    for number, level in enumerate(index["levels"]):
        name, config = level["name"], level["config"]
        parts |= words if level.get("of_words") else {}
        pruning = {"strength": level["strength"], "resolution": config["prune"]["resolution"]}
        scoring = {"max_length": index["max_length"], "config": config}
        parts[f"levels/{name}"] = {"part": "level"} | scoring
        parts[f"lattices/{name}"] = {"part": "prune"} | pruning
        prefixes[f"level_weights.{number}."] = f"levels/{name}:"
    renamed = {
        new + key.removeprefix(old): weight
        for old, new in prefixes.items()
        for key, weight in weights.items()
        if key.startswith(old)
    }
    added = {"version": 2, "parts": parts | words, "label_rules": {}, "by_letters": False}
    return index | added, renamed
