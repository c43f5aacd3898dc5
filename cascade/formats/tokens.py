"""The lists in which speech models name their outputs: icefall's, NeMo's and Hugging Face's."""

import json
from pathlib import Path
from typing import Any

from cascade.errors import CascadeError
from cascade.formats.fields import split_fields
from cascade.formats.text import read_lines, read_text
from cascade.formats.yaml_text import read_yaml

_NEMO_KEYS = ("aux_ctc.decoder.vocabulary", "decoder.vocabulary", "labels")


def read_tokens(path: Path) -> list[str]:
    """Read a model's tokens, in the order of their numbers.

    Args:
        path: Hugging Face's `vocab.json` or `tokenizer.json`, or a JSON list; NeMo's
            `model_config.yaml`; SentencePiece's `.vocab`; a symbol table such as icefall's
            `tokens.txt`; or a file with a name on each line. It may be gzipped.

    Returns:
        The names as they are written. NeMo's files do not list the blank.
    """
    suffix = Path(path.name.removesuffix(".gz")).suffix.lower()
    if suffix in (".model", ".nemo"):
        raise CascadeError(
            f"{path}: this is not a text file; name the tokenizer's .vocab file, or the "
            "model_config.yaml that `tar xf` takes out of a .nemo file"
        )
    tokens = {".json": _from_json, ".yaml": _from_yaml, ".yml": _from_yaml}.get(suffix, _from_text)
    if not (names := tokens(path)):
        raise CascadeError(f"{path}: this names no tokens; check the path")
    for name in (name for name in names if not isinstance(name, str)):
        raise CascadeError(f"{path}: the token {str(name)[:40]} is not text; put it in quotes")
    return names


def added_tokens_file(path: Path) -> Path | None:
    """Find the file in which Hugging Face keeps the tokens that follow those of a vocab.json."""
    added = path.with_name("added_tokens.json")
    return added if path.name == "vocab.json" and added.is_file() else None


def _from_json(path: Path) -> list[Any]:
    tree = _read_json(path)
    if isinstance(tree, dict) and isinstance(tree.get("model"), dict):  # a tokenizer.json
        tree = tree["model"].get("vocab")
    if isinstance(tree, list):  # a unigram model lists each piece with its score
        return [each[0] if isinstance(each, list) and each else each for each in tree]
    added = _read_json(extra) if (extra := added_tokens_file(path)) else {}
    if not all(
        isinstance(table, dict) and all(isinstance(number, int) for number in table.values())
        for table in (tree, added)
    ):
        raise CascadeError(
            f'{path}: this does not map tokens to numbers; write {{"<pad>": 0, "a": 1, ...}}, for '
            "one language"
        )
    return _in_order([(str(path), name, number) for name, number in (tree | added).items()])


def _read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise CascadeError(f"{path}: this is not JSON ({error}); correct it") from None


def _from_yaml(path: Path) -> list[Any]:
    tree = read_yaml(path)
    for key in _NEMO_KEYS:
        found = tree
        for part in key.split("."):
            found = found.get(part) if isinstance(found, dict) else None
        if found and isinstance(found, list):
            return found
    raise CascadeError(f"{path}: there is no list decoder.vocabulary; name a NeMo CTC model's YAML")


def _from_text(path: Path) -> list[str]:
    lines = [(f"{path}:{number}", split_fields(line)) for number, line in read_lines(path)]
    if all(len(fields) == 1 for _, fields in lines):
        return [fields[0] for _, fields in lines]
    # SentencePiece follows each piece with its score: 0 for special ones, and else negative.
    scores = [fields[1] if len(fields) == 2 else "" for _, fields in lines]
    if all(score.startswith(("-", "0")) for score in scores) and scores[-1].startswith("-"):
        return [fields[0] for _, fields in lines]
    entries = []
    for place, (*name, number) in lines:
        if len(name) > 1 or not number.isdecimal() or len(number) > 18:
            raise CascadeError(
                f"{place}: this is not a token and its number; write lines such as 'aa 1'"
            )
        entries.append((place, name[0] if name else " ", int(number)))  # a space can be a token
    return _in_order(entries)


def _in_order(entries: list[tuple[str, str, int]]) -> list[str]:
    """Sort rows of a place in a file, a name and its number."""
    names: dict[int, str] = {}
    for place, name, number in entries:
        if names.setdefault(number, name) != name:
            raise CascadeError(
                f"{place}: {number} stands for both '{names[number]}' and '{name}'; give each "
                "token its own number"
            )
    return [names[number] for number in sorted(names)]
