"""Finds a part by the name that a configuration gives it.

Feature families, encoders, optimisers and recipes each have a registry. A name is that of a
built-in part, of one that an installed package offers as an entry point, or FILE.py:CLASS.
"""

import sys
import traceback
from collections.abc import Iterator, Mapping
from functools import cache
from hashlib import sha256
from importlib.metadata import entry_points
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import TypeVar

from cascade.errors import CascadeError, nearest
from cascade.formats.text import read_text

MODULE_PREFIX = "cascade_plugin_"  # of the modules that users' files become

Part = TypeVar("Part")


class Registry(Mapping[str, type[Part]]):
    """Maps names to subclasses of `base`, each of which is imported when it is first asked for.

    `built_in` gives names as "module:Class". The entry points of the group `cascade.NOUNs` add
    to them, where NOUN is the name of `base` in lower case.
    """

    def __init__(self, base: type[Part], built_in: Mapping[str, str]) -> None:
        self._base, self._built_in, self._noun = base, built_in, base.__name__.lower()

    def _places(self) -> dict[str, str]:
        return {**_offered(f"cascade.{self._noun}s"), **self._built_in}

    def __getitem__(self, name: str) -> type[Part]:
        return resolve_name(self._built_in.get(name) or self._places()[name])

    def __contains__(self, name: object) -> bool:
        # A built-in name saves scanning every installed package for entry points.
        return name in self._built_in or name in self._places()

    def __iter__(self) -> Iterator[str]:
        return iter(self._places())

    def __len__(self) -> int:
        return len(self._places())

    def find(self, kind: str) -> type[Part]:
        """Return the class of this name. FILE.py:CLASS runs that file."""
        path, name = source_file(kind), kind.rpartition(":")[2]
        if path is None and kind not in self:
            raise CascadeError(
                f"unknown {self._noun} '{kind}'; did you mean '{nearest(kind, self)}'? "
                "Name one of your own as FILE.py:CLASS"
            )
        found = find_in_file(kind) if path else self[kind]
        if not (isinstance(found, type) and issubclass(found, self._base)):
            raise CascadeError(
                f"{path or kind}: '{name}' is not a subclass of cascade.{self._base.__name__}; "
                "define one"
            )
        return found


def source_file(kind: str) -> Path | None:
    """Return the user's file, if `kind` has the form FILE.py:CLASS."""
    return Path(kind.rpartition(":")[0]) if ":" in kind else None


def find_in_file(kind: str) -> object:
    """Run the file of FILE.py:NAME, and return what has that name there, or None."""
    path, _, name = kind.rpartition(":")
    return getattr(_run_file(Path(path), read_text(path)), name, None)


def source_files(*kinds: str) -> list[Path]:
    """List the users' files that these kinds name."""
    return list(filter(None, map(source_file, kinds)))


@cache
def _offered(group: str) -> dict[str, str]:
    return {point.name: point.value for point in entry_points(group=group)}


@cache
def _run_file(path: Path, source: str) -> ModuleType:
    module = ModuleType(f"{MODULE_PREFIX}{sha256(source.encode()).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        trail = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in trail if frame.filename == str(path)]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        raise CascadeError(
            f"{path}:{line}: {type(error).__name__}: {error}; correct the file"
        ) from None
    return module
