"""Claims an experiment's folder for one run."""

import fcntl
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from cascade.errors import CascadeError

_LOCK = ".experiment"


@contextmanager
def owned(folder: Path, names: Iterable[str]) -> Iterator[None]:
    """Hold the folder against other runs. A user's own files of these `names` are never taken."""
    if not (folder / _LOCK).exists():
        for name in sorted(names):
            if (folder / name).exists():
                raise CascadeError(
                    f"{folder / name} is not from an experiment, and would be replaced; "
                    "choose another folder with --exp"
                )
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / _LOCK).open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CascadeError(
                f"{folder}: another run is using this; wait for it, or choose another --exp"
            ) from None
        yield
