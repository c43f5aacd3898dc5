"""Writes the references of commands and of settings, from the code's own descriptions.

Usage: python tools/manual/references.py

The pages are committed, so that they can be read without building the site.
"""

import inspect
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
import yaml
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from cascade.cli.main import cli
from cascade.data.recipe import RECIPES
from cascade.features.catalogue import FAMILIES
from cascade.model.encoder import ENCODERS
from cascade.pipeline.cluster import QueueConfig
from cascade.pipeline.config import ExperimentConfig
from cascade.pipeline.loading import bundled
from cascade.training.optimisers import OPTIMISERS

FOLDER = Path(__file__).parents[2] / "docs/reference"
NOTICE = "<!-- tools/manual/references.py writes this page from the code. Do not edit it here. -->"

COMMANDS_OPENING = """# Commands

This page lists every command with its options, as `cascade COMMAND --help` does. Words in capitals
stand for what you fill in, and parts in square brackets may be left out."""

SETTINGS_OPENING = """# Settings

This page lists every key of a configuration. [Configuration](../configuration.md) says how to set
them, and [How it works](../method.md) explains the terms. Where two defaults are given, the second
is from [`conf/default.yaml`](../../conf/default.yaml), which every configuration starts from."""

PARTS = {
    "Feature families": (FAMILIES, "[These](../features.md) go into a level's `features`."),
    "Encoders": (ENCODERS, "[These](../encoders.md) go under `encoders`."),
    "Optimisers": (OPTIMISERS, "[These](../criteria.md) take a level's `optimiser_options`."),
    "Recipes": (RECIPES, "[These](../recipes.md) take `recipe_options`."),
}

Section = type[BaseModel]


def commands_page() -> str:
    return _page(COMMANDS_OPENING, *_command_blocks(cli, None, "cascade"))


def _command_blocks(
    command: click.Command, parent: click.Context | None, name: str
) -> Iterator[str]:
    context = click.Context(command, parent, name)
    if parent:
        yield f"{'##' if parent.parent is None else '###'} `{context.command_path}`"
        yield f"    {context.command_path} {' '.join(command.collect_usage_pieces(context))}"
        yield from map(_help_paragraph, inspect.cleandoc(command.help or "").split("\n\n"))
        options = [each for each in command.params if isinstance(each, click.Option)]
        rows = [_option_row(option, context) for option in options if not option.hidden]
        yield _table(("option", "meaning"), rows)
    if isinstance(command, click.Group):
        for inner in command.list_commands(context):
            yield from _command_blocks(command.get_command(context, inner), context, inner)


def _help_paragraph(text: str) -> str:
    # Click marks with \b the paragraphs whose lines must stay as they are, which here are examples.
    if not text.startswith(("\b", "Example")):
        return _escaped(text)
    lines = re.sub(r"Examples?:", "", text.lstrip("\b")).strip()
    return "```sh\n" + re.sub(r"\n +(?=cascade)", "\n", lines) + "\n```"


def _option_row(option: click.Option, context: click.Context) -> tuple[str, str]:
    value, sentences = option.make_metavar(context).removesuffix(" RANGE"), [option.help or ""]
    if isinstance(option.type, click.Choice):
        value = "NAME"
        sentences.append(_one_of(option.type.choices))
    if "default" in (extra := option.get_help_extra(context)):
        sentences.append(f"[default: {extra['default']}]")
    sentences += ["This is required."] * option.required
    flags = ", ".join(option.opts) + ("" if option.is_flag else f" {value.replace('|', 'or')}")
    return f"`{flags}`", _escaped(" ".join(sentences))


def settings_page() -> str:
    places = _places()
    blocks = [SETTINGS_OPENING, "## An experiment"]
    for section, path in places.items():
        blocks += [f"### `{path}`"] if path else []
        blocks += _section_blocks(section, places, _starting_values(path))
    blocks += [
        "## A queue",
        "These are the keys of the file that [`--cluster`](../scale.md) names.",
    ]
    blocks += _section_blocks(QueueConfig, places)
    for title, (registry, opening) in PARTS.items():
        blocks += [f"## {title}", opening]
        sharing: dict[Section, list[str]] = {}
        for name in sorted(name for name in registry if registry[name].Options.model_fields):
            sharing.setdefault(registry[name].Options, []).append(f"`{name}`")
        for section, names in sharing.items():
            blocks += [f"**Options of {', '.join(names)}**", *_section_blocks(section, places)]
    return _page(*blocks)


def _sections_in(annotation: Any, path: str = "") -> Iterator[tuple[Section, str]]:
    """Yield the sections that a key may hold, each with the path that leads to it."""
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation, path
    for inner in get_args(annotation):
        yield from _sections_in(inner, f"{path}.NAME" if get_origin(annotation) is dict else path)


def _places() -> dict[Section, str]:
    """Find where each kind of section is described: at the shortest path that has one."""
    places, waiting = {}, [(ExperimentConfig, "")]
    for section, path in waiting:
        if section not in places:
            places[section] = path
            for key, field in section.model_fields.items():
                waiting += _sections_in(field.annotation, f"{path}.{key}".lstrip("."))
    keys = ["", *ExperimentConfig.model_fields]
    return dict(sorted(places.items(), key=lambda each: keys.index(each[1].partition(".")[0])))


def _starting_values(path: str) -> Mapping[str, Any]:
    values = yaml.safe_load(bundled()["default"].read_text())
    for key in filter(None, path.split(".")):
        values = values.get(key, {}) if isinstance(values, dict) else {}
    return values if isinstance(values, dict) else {}


def _section_blocks(
    section: Section, places: Mapping[Section, str], starting: Mapping[str, Any] = {}
) -> Iterator[str]:
    fields = dict(section.model_fields)
    # A section that only adds to another is described by what it adds.
    if base := next((each for each in section.__mro__[1:] if each in places), None):
        fields = {key: field for key, field in fields.items() if key not in base.model_fields}
        yield f"This takes the keys of {_link(places[base])}{', and these.' if fields else '.'}"
    yield _table(("key", "default", "meaning"), _rows(fields, places, starting))


def _rows(
    fields: Mapping[str, FieldInfo],
    places: Mapping[Section, str],
    starting: Mapping[str, Any],
    prefix: str = "",
) -> Iterator[tuple[str, str, str]]:
    for key, field in fields.items():
        default = "required" if field.is_required() else _value(field.default)
        if (start := _value(starting.get(key))) and start != default:
            default = f"{default or 'none'}; {start} in `default`"
        text = (field.description or "").rstrip(".")
        sentences = (
            [f"{text[0].upper() if text[0].isascii() else text[0]}{text[1:]}."] if text else []
        )
        if get_origin(field.annotation) is Literal and len(get_args(field.annotation)) > 1:
            sentences.append(_one_of(get_args(field.annotation)))
        inner = [section for section, _ in _sections_in(field.annotation)]
        sentences += [f"See {_link(places[each])}." for each in inner if each in places]
        yield f"`{prefix}{key}`", default, _escaped(" ".join(sentences))
        for section in (each for each in inner if each not in places):
            yield from _rows(section.model_fields, places, {}, f"{prefix}{key}.")


def _value(value: Any) -> str:
    """Write a value as YAML does. One that is empty or a whole section gives no text."""
    if value is None or isinstance(value, BaseModel) or value in ((), {}):
        return ""
    if isinstance(value, dict) and not all(isinstance(each, str) for each in value.values()):
        return ""
    if isinstance(value, float):
        return f"`{value:.10f}".rstrip("0").rstrip(".") + "`"
    return "`" + json.dumps(value, ensure_ascii=False).replace('"', "") + "`"


def _one_of(choices: Iterable[Any]) -> str:
    return f"Choices: {', '.join(map(_value, choices))}."


def _link(path: str) -> str:
    return f"[`{path}`](#{path.replace('.', '').lower()})"


def _escaped(text: str) -> str:
    """Keep Markdown from reading signs as markup, outside spans of code."""
    pieces = re.split(r"(`[^`]*`)", " ".join(text.split()))
    for place in range(0, len(pieces), 2):
        pieces[place] = re.sub(r"([*|])", r"\\\1", pieces[place]).replace("<", "&lt;")
    return "".join(pieces)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows)]
    return "\n".join(lines) if len(lines) > 2 else ""


def _page(*blocks: str) -> str:
    return "\n\n".join(filter(None, (*blocks, NOTICE))) + "\n"


PAGES = {"commands.md": commands_page, "settings.md": settings_page}

if __name__ == "__main__":
    for name, make in PAGES.items():
        (FOLDER / name).write_text(make(), "utf-8")
