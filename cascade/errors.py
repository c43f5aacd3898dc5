"""The errors that users are meant to read."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class CascadeError(ValueError):
    """Bad input. The message names the place, the cause and the fix; commands print it alone."""


class NoPathError(CascadeError):
    """A space holds no complete path with a finite score."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix any CascadeError raised inside with `place`, such as a file or an utterance."""
    try:
        yield
    except CascadeError as error:
        error.args = (f"{place}: {error}",)
        raise


def require_readable(version: int, newest: int) -> None:
    """Refuse a stored format's version if a later release brought it in."""
    if version > newest:
        raise CascadeError(
            f"this is format version {version}, and this release reads up to {newest}; "
            "upgrade segmental-cascade"
        )


def nearest(name: str, valid: Iterable[str]) -> str:
    """The valid name most like a misspelt one, or an empty string if nothing is valid."""
    return next(iter(get_close_matches(name, list(valid), n=1, cutoff=0)), "")
