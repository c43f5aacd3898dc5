"""YAML as users write it, with the line on which each key is set."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from cascade.errors import CascadeError
from cascade.formats.text import read_text

MAX_VALUES = 100_000


def read_yaml(path: Path) -> Any:
    return parse_yaml(read_text(path), path, {})


def parse_yaml(text: str, source: object, places: dict[str, str]) -> Any:
    """`places` gains `source:line` for each dotted key."""
    # YAML forbids tabs as indentation, and editors put them there.
    text = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(4), text).replace("\t", " ")
    try:
        nodes = _nodes(yaml.compose(text, yaml.SafeLoader), "", source)
        for count, (key, line) in enumerate(nodes):
            if count > MAX_VALUES:
                raise CascadeError(f"{source}: this passes the limit of {MAX_VALUES:,} values")
            places[key] = f"{source}:{line}"
        return yaml.safe_load(text)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line_number = f":{mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or getattr(error, "reason", "")
        raise CascadeError(f"{source}{line_number}: {cause}; correct the YAML") from None
    except RecursionError:
        raise CascadeError(f"{source}: this nests without end; correct its aliases") from None


def _nodes(node: yaml.Node | None, prefix: str, source: object) -> Iterator[tuple[str, int]]:
    """The dotted key and the line of everything under `node`."""
    if isinstance(node, yaml.MappingNode):
        children = [(str(key.value), key, value) for key, value in node.value]
    elif isinstance(node, yaml.SequenceNode):
        children = [(str(index), item, item) for index, item in enumerate(node.value)]
    else:
        return
    seen = set()
    for name, head, child in children:
        line = head.start_mark.line + 1
        if name in seen:
            raise CascadeError(f"{source}:{line}: '{name}' is set twice; keep one")
        seen.add(name)
        yield prefix + name, line
        yield from _nodes(child, f"{prefix}{name}.", source)
