"""Claims an experiment's folder for one run, or for `cascade clean`."""

import fcntl
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from cascade.errors import CascadeError
from cascade.model.folder import EXPERIMENT_MARK


@contextmanager
def owned(folder: Path, names: Iterable[str]) -> Iterator[None]:
    """Hold the folder against other runs. A user's own files of these `names` are never taken."""
    if not (folder / EXPERIMENT_MARK).exists():
        for name in sorted(names):
            if (folder / name).exists():
                raise CascadeError(
                    f"{folder / name} is not from an experiment, and would be replaced; "
                    "choose another folder with --exp"
                )
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder, "wait for it, or choose another --exp"):
        yield


@contextmanager
def existing(folder: Path) -> Iterator[None]:
    """Hold a folder that a run has made, and refuse any other."""
    if not (folder / EXPERIMENT_MARK).is_file():
        raise CascadeError(f"{folder} is not an experiment; name a folder that `cascade run` made")
    with _locked(folder, "wait for it to end"):
        yield


@contextmanager
def _locked(folder: Path, fix: str) -> Iterator[None]:
    with (folder / EXPERIMENT_MARK).open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CascadeError(f"{folder}: another run is using this; {fix}") from None
        yield
