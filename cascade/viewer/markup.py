"""What pages and pictures share: their source files, and keeping users' text as text."""

import re
from html import escape
from importlib.resources import files

_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def asset(name: str) -> str:
    return files("cascade.viewer.assets").joinpath(name).read_text("utf-8")


def filled(template: str, **values: str) -> str:
    """An asset with each `{{name}}` replaced, in one pass so that no value is taken for a slot."""
    return re.sub(r"\{\{(\w+)\}\}", lambda slot: values[slot[1]], asset(template))


def whole_page(title: str, stylesheet: str, body: str) -> str:
    """An HTML document that is allowed to load nothing."""
    style = asset("base.css") + asset(stylesheet)
    return filled("page.html", title=html_text(title), style=style, body=body)


def html_text(text: str) -> str:
    return escape(printable(text))


def printable(text: str) -> str:
    """`text` with control characters spelt out, since XML cannot hold them."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def file_stem(utterance: str) -> str:
    """An id as a file name that stays in its folder and needs no quoting in a link."""
    return re.sub(r"[^\w.-]|^[.-]", "_", utterance)[:60]
