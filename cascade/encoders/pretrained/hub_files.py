"""Reads a Hugging Face model's files, from a folder or from the hub: only JSON and safetensors."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from safetensors.torch import load_file
from torch import Tensor

from cascade.encoders.pretrained.base import blamed_on
from cascade.encoders.pretrained.tunable import WEIGHTS
from cascade.errors import CascadeError
from cascade.formats.text import read_text

_SHARDS = f"{WEIGHTS}.index.json"


class HubFiles(NamedTuple):
    """A model's files. Those on the hub are downloaded one by one, as they are asked for.

    Attributes:
        source: A folder, or else the model's name on the hub.
        revision: For the hub, a branch, a tag or a commit.
    """

    source: Path | str
    revision: str | None = None

    def find(self, name: str) -> Path | None:
        """Return None if the model has no such file."""
        if isinstance(self.source, Path):
            return self.source / name if (self.source / name).is_file() else None
        from huggingface_hub import hf_hub_download
        from huggingface_hub.errors import EntryNotFoundError

        with blamed_on(self.source, "give a model's folder, or its name on the hub"):
            try:
                return Path(hf_hub_download(self.source, name, revision=self.revision))
            except EntryNotFoundError:
                return None

    def read_json(self, name: str) -> dict[str, Any]:
        """Return an empty mapping if the model has no such file."""
        if (path := self.find(name)) is None:
            return {}
        text = read_text(path)
        with blamed_on(path, "fetch or save the model again"):
            return dict(json.loads(text))

    def read_weights(self) -> dict[str, Tensor]:
        """Read the tensors of all its shards, with floats in single precision."""
        shards = {} if self.find(WEIGHTS) else self.read_json(_SHARDS).get("weight_map", {})
        weights: dict[str, Tensor] = {}
        for name in sorted(set(shards.values())) or [WEIGHTS]:
            if (path := self.find(name)) is None:
                reach = "" if isinstance(self.source, Path) else "check the connection, or "
                raise CascadeError(
                    f"{self.source}: {name} was not found, and a pickle is never read; {reach}if "
                    "you trust the model, load it with transformers, and name the folder that its "
                    "save_pretrained writes"
                )
            with blamed_on(path, "fetch or save the model again"):
                weights |= load_file(path)
        return {key: w.float() if w.is_floating_point() else w for key, w in weights.items()}
