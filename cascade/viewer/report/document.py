"""A document as a list of blocks, which is written both as Markdown and as HTML."""

import re
from base64 import b64encode
from collections.abc import Sequence
from typing import NamedTuple

from cascade.viewer.markup import html_text, printable, whole_page


class Link(NamedTuple):
    text: str
    target: str  # a relative path that needs no escaping


class Strong(NamedTuple):
    text: str


Cell = str | Link | Strong


class Heading(NamedTuple):
    text: str


class Paragraph(NamedTuple):
    text: str


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    words: int = 1  # how many columns at the left hold words; the others hold numbers


class Picture(NamedTuple):
    file: str
    description: str
    svg: bytes


Block = Heading | Paragraph | Table | Picture

_MARKDOWN_SIGNS = re.compile(r"[\\`*\[\]<>|&$~#]|(?<![^\W_])_|_(?![^\W_])")


def _markdown(cell: Cell) -> str:
    text = _MARKDOWN_SIGNS.sub(r"\\\g<0>", printable(cell if isinstance(cell, str) else cell.text))
    if isinstance(cell, Link):
        return f"[{text}]({cell.target})"
    return f"**{text}**" if isinstance(cell, Strong) else text


def as_markdown(title: str, blocks: Sequence[Block]) -> str:
    parts = [f"# {_markdown(title)}"]
    for block in blocks:
        if isinstance(block, Table):
            rule = ["---" if i < block.words else "---:" for i in range(len(block.header))]
            head, *rows = ([_markdown(cell) for cell in row] for row in (block.header, *block.rows))
            parts.append("\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *rows)))
        elif isinstance(block, Picture):
            parts.append(f"![{_markdown(block.description)}]({block.file})")
        else:
            parts.append("## " * isinstance(block, Heading) + _markdown(block.text))
    return "\n\n".join(parts) + "\n"


def _html(cell: Cell) -> str:
    text = html_text(cell if isinstance(cell, str) else cell.text)
    if isinstance(cell, Link):
        return f'<a href="{cell.target}">{text}</a>'
    return f"<strong>{text}</strong>" if isinstance(cell, Strong) else text


def _html_row(tag: str, cells: Sequence[Cell], words: int) -> str:
    opening = [f"<{tag}>"] * words + [f'<{tag} class="number">'] * len(cells)
    row = "".join(f"{o}{_html(cell)}</{tag}>" for o, cell in zip(opening, cells, strict=False))
    return f"<tr>{row}</tr>"


def as_html(title: str, blocks: Sequence[Block]) -> str:
    parts = [f"<h1>{_html(title)}</h1>"]
    for block in blocks:
        if isinstance(block, Table):
            rows = [_html_row("td", row, block.words) for row in block.rows]
            header = _html_row("th", block.header, block.words)
            parts += ['<div class="table"><table>', header, *rows, "</table></div>"]
        elif isinstance(block, Picture):
            source = f"data:image/svg+xml;base64,{b64encode(block.svg).decode()}"
            parts.append(f'<img alt="{_html(block.description)}" src="{source}">')
        else:
            tag = "h2" if isinstance(block, Heading) else "p"
            parts.append(f"<{tag}>{_html(block.text)}</{tag}>")
    return whole_page(title, "report.css", "\n".join(parts))
