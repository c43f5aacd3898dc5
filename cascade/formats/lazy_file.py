"""A stored file that a cluster's workers read for themselves, so that it is never sent to them."""

from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from cascade.caches import Lazy
from cascade.files import file_version, refuse_cleaned

Content = TypeVar("Content")

_FILES_KEPT = 32  # by a worker; one pass over a corpus opens about a dozen


class LazyFile(Generic[Content]):
    """Gives `read(path, *arguments)` when it is called. The file is read once, on the first call.

    A pickled copy holds only the path. All the copies that reach one process share one reading, for
    as long as the file is unchanged, so an index is read once by a worker and not for each pass.
    """

    def __init__(self, read: Callable[..., Content], path: Path, *arguments: Hashable) -> None:
        self.path, self._read, self._arguments = path, read, arguments
        self._content = Lazy(partial(read, path, *arguments))

    def __call__(self) -> Content:
        try:
            return self._content()
        except FileNotFoundError:
            refuse_cleaned(self.path)
            raise

    def __getstate__(self) -> tuple[Any, ...]:
        return self._read, self.path, self._arguments

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._read, self.path, self._arguments = state
        self._content = Lazy(lambda: _shared(*state, file_version(self.path)))


@lru_cache(_FILES_KEPT)
def _shared(
    read: Callable[..., Any], path: Path, arguments: tuple[Hashable, ...], version: Hashable
) -> Any:
    return read(path, *arguments)
