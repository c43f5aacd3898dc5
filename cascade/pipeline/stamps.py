"""Records what a stage was made from, to tell later whether it still holds."""

import json
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any, Self

from cascade import files
from cascade.errors import CascadeError, located, require_readable

VERSION = 1
STAMP = "stage.json"


def digest(value: Any) -> str:
    return sha256(json.dumps(value).encode()).hexdigest()


@dataclass(frozen=True)
class Stamp:
    key: str  # of the stage's settings and of everything before it
    inputs: dict[str, list[Any]]  # size, time of change and checksum, by path
    seconds: float
    summary: dict[str, Any]  # this stage's part of results.json
    version: int = VERSION

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """None if the stage has not finished."""
        try:
            fields = json.loads((folder / STAMP).read_bytes())
            with located(folder):
                require_readable(fields["version"], VERSION)
            return cls(**fields)
        except CascadeError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def write(self, folder: Path) -> None:
        (folder / STAMP).write_text(json.dumps(asdict(self), indent=1), "utf-8")

    @property
    def outcome(self) -> str:
        """What the next stage's key builds on."""
        return digest([self.key, [checksum for *_, checksum in self.inputs.values()]])

    def changed_input(self, root: Path) -> str | None:
        """An input whose content differs. One that was only touched or copied does not count."""
        for name, (*status, checksum) in self.inputs.items():
            path = root / name
            if (path.is_dir() or _status(path) != status) and _checksum(path, root) != checksum:
                return name
        return None


def signatures(paths: Iterable[Path], root: Path) -> dict[str, list[Any]]:
    """Paths inside the experiment folder `root` are kept relative, so that it can be moved."""
    found = {}
    for path in {path.absolute() for path in paths}:
        name = path.relative_to(root) if path.is_relative_to(root) else path
        found[str(name)] = [*_status(path), _checksum(path, root)]
    return dict(sorted(found.items()))


def _status(path: Path) -> list[int]:
    return [path.stat().st_size, path.stat().st_mtime_ns] if path.is_file() else []


def _checksum(path: Path, root: Path) -> str | None:
    """Of a file's content, or of the names under a folder, so that a new file is noticed."""
    if path.is_file():
        return files.checksum(path)
    if not path.is_dir():
        return None
    names = []
    for folder, folders, found in os.walk(path):
        folders[:] = [name for name in folders if name[0] != "." and Path(folder, name) != root]
        names += [str(Path(folder, name).relative_to(path)) for name in found if name[0] != "."]
    return digest(sorted(names))
