"""Reads a configuration: defaults, then the files that it extends, then itself, then --set."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from cascade.errors import CascadeError, located, nearest
from cascade.formats.text import read_text
from cascade.formats.yaml_text import parse_yaml
from cascade.pipeline.config import ExperimentConfig
from cascade.settings import SettingsError, merged, validated

MAX_VARIANTS = 1000
_DEFAULTS = "default"
_FIRST_DEFAULTS = "two_networks"  # what the first release's runs left unsaid
_SPELT_OUT = {"recipe_options", "corpus", "fine_tune", "variants", "grid"}  # only a run writes all

Tree = dict[str, Any]


class Variant(NamedTuple):
    changes: dict[str, Any]  # by dotted key
    config: ExperimentConfig


class Experiment(NamedTuple):
    name: str
    config: ExperimentConfig
    variants: dict[str, Variant]


def bundled() -> dict[str, Path]:
    """The configurations that ship with the package, by name."""
    return {path.stem: path for path in sorted(Path(str(files("cascade.conf"))).glob("*.yaml"))}


def load_experiment(
    name: str, overrides: Sequence[str] = (), corpus: Path | None = None
) -> Experiment:
    """`name` is a bundled configuration or a YAML file. `overrides` are `key=value`."""
    path = _find(name, Path())
    places: dict[str, str] = {}  # where each dotted key was last set
    tree = _read(path, places, ())
    for override in overrides:
        key, equals, text = override.partition("=")
        if not equals or not key.strip():
            raise CascadeError(f"--set {override}: there is no key or no '='; write key=value")
        tree = _changed(tree, {key.strip(): parse_yaml(text, f"--set {key}", {})})
        places[key.strip()] = f"--set {override}"
    if corpus is not None:
        tree["corpus"] = corpus
    config = _validated(tree, places, path)
    variants = {}
    for label, changes in _variations(config):
        with located(f"{path}: variant '{label}'"):
            varied: Tree = _changed(tree, changes) | {"variants": {label: {}}, "grid": {}}
            variants[label] = Variant(changes, validated(ExperimentConfig, varied))
    return Experiment(path.name.split(".")[0] or path.stem, config, variants)


def spelt_out(config: ExperimentConfig) -> str:
    """As YAML that loads to the same settings. The default levels that it lacks are null."""
    tree = config.model_dump(mode="json")
    inherited = _read(bundled()[_FIRST_DEFAULTS], {}, ())["levels"]
    tree["levels"] = dict.fromkeys(inherited) | tree["levels"]
    # A level that shares the search's n-gram must go on doing so in a variant that changes it.
    for level in tree["words"]["levels"].values() if config.words else ():
        if level["lm"] == tree["words"]["lm"]:
            del level["lm"]
    return yaml.safe_dump(tree, sort_keys=False)


def _find(name: str, beside: Path) -> Path:
    known = bundled()
    if name in known:
        return known[name]
    path = beside / Path(name).expanduser()
    if path.is_dir() or not path.exists():
        raise CascadeError(
            f"{path}: this is neither a YAML file nor one of {', '.join(known)}; "
            f"did you mean '{nearest(name, known)}'?"
        )
    return path


def _read(path: Path, places: dict[str, str], children: tuple[Path, ...]) -> Tree:
    if path.resolve() in children:
        raise CascadeError(f"{path}: this extends itself; remove an `extends`")
    own_places: dict[str, str] = {}
    tree = parse_yaml(read_text(path), path, own_places) or {}
    if not isinstance(tree, dict):
        raise CascadeError(f"{path}: this is not a mapping; write lines of `key: value`")
    if tree.keys() >= _SPELT_OUT:
        # An earlier release's config.yaml repeats its run, so it gets nothing that was added since.
        tree = {"matched": False, "extends": _FIRST_DEFAULTS} | tree
    base: Tree = {}
    if path not in (bundled()[_DEFAULTS], bundled()[_FIRST_DEFAULTS]):
        with located(own_places.get("extends", path)):
            parent = _find(str(tree.pop("extends", None) or _DEFAULTS), path.parent)
        base = _read(parent, places, (*children, path.resolve()))
    places |= own_places
    return _changed(base, tree)


def _changed(tree: Tree, changes: Mapping[str, Any]) -> Tree:
    """`tree` with the values of these keys, which may be dotted, merged in."""
    for key, value in changes.items():
        first, *inner = str(key).split(".", 1 if str(key).startswith("grid.") else -1)
        for part in reversed(inner):
            value = {part: value}
        tree = merged(tree, {first: value})
    return tree


def _validated(tree: Tree, places: dict[str, str], path: Path) -> ExperimentConfig:
    try:
        return validated(ExperimentConfig, tree)
    except SettingsError as error:
        dotted = ".".join(error.keys)
        inside = [key for key in places if f"{key}.".startswith(f"{dotted}.")]
        around = [key for key in places if dotted.startswith(f"{key}.")]
        key = min(inside, key=len, default=None) or max(around, key=len, default="")
        raise CascadeError(f"{places.get(key, path)}: {error}") from None


def _variations(config: ExperimentConfig) -> Iterator[tuple[str, dict[str, Any]]]:
    yield from config.variants.items()
    if not config.grid:
        return
    for count, values in enumerate(itertools.product(*map(enumerate, config.grid.values()))):
        if count == MAX_VARIANTS:
            raise CascadeError(f"the grid passes the limit of {MAX_VARIANTS} variants; cut it down")
        parts = []
        for (key, choices), (index, value) in zip(config.grid.items(), values, strict=True):
            plain = all(re.fullmatch(r"[\w.+-]{1,20}", str(choice), re.ASCII) for choice in choices)
            parts.append(f"{key.removeprefix('levels.')}={value if plain else index + 1}")
        yield "+".join(parts), dict(zip(config.grid, (value for _, value in values), strict=True))
