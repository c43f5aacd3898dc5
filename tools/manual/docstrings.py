"""A Griffe extension, which puts our docstrings into the form that mkdocstrings reads best."""

import re

import griffe


class Restyle(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring is None:
            return
        # Only under the plural is an example shown as code.
        text = re.sub(r"^Example:$", "Examples:", obj.docstring.value, flags=re.MULTILINE)
        # In a shared entry such as `start, end:`, what follows a plain space is taken for a type.
        obj.docstring.value = re.sub(
            r"(?<=^ {4})[\w*]+(, [\w*]+)+:",
            lambda names: names[0].replace(" ", "\N{NO-BREAK SPACE}"),
            text,
            flags=re.MULTILINE,
        )
