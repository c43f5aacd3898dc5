"""Atomic outputs: a reader sees the old content or all of the new, never a part."""

import filecmp
import os
import shutil
import stat
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from hashlib import file_digest
from pathlib import Path
from secrets import token_hex
from typing import BinaryIO

from cascade.errors import CascadeError

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_file(path: PathLike) -> Iterator[BinaryIO]:
    """Open `path` for writing bytes, creating its folders. `-` is standard output."""
    if str(path) == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    target = Path(path)
    if target.exists() and not stat.S_ISREG(target.stat().st_mode):
        # A pipe or a device must be written to, not replaced.
        with target.open("wb") as stream:
            yield stream
        return
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{token_hex(4)}.partial")
    try:
        with partial.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, partial)  # a private file stays private
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def refuse_overwriting(
    outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]
) -> None:
    """Stop a command before it writes over what it reads. None, `-` and pipes are passed over.

    Raises:
        CascadeError: If one of `outputs` is also one of `inputs`.
    """
    read = set(map(file_identity, inputs)) - {None}
    for output in outputs:
        if file_identity(output) in read:
            raise CascadeError(f"{output} is also an input; write to another path")


def refuse_cleaned(path: PathLike) -> None:
    """Say how to get an absent file back, if it is one that `cascade clean` removes."""
    path = Path(path)
    removable = path.name in ("features.arrays", "train.lat", "dev.lat", "test.lat")
    if removable and not path.exists() and path.with_name("stage.json").is_file():
        raise CascadeError(
            f"{path}: there is no such file; if `cascade clean` removed it, repeat the "
            "experiment's `cascade run` command with --restore"
        )


def file_identity(path: PathLike | None) -> tuple[int, int] | None:
    """Give what all links to one file or folder share, or None if `path` is not such."""
    if path is None or str(path) == "-":
        return None
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return None
    stored = stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)
    return (status.st_dev, status.st_ino) if stored else None


def checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return file_digest(stream, "sha256").hexdigest()


def file_version(path: Path) -> tuple[int, ...]:
    """Give what all links to a file share, and what changes when the file is written."""
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


def link_file(source: PathLike, target: PathLike) -> None:
    """Give a file that is never written again a second name, or copy it where that cannot be."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def are_equal(path: Path, other: Path) -> bool:
    """Tell whether two files hold the same bytes, without reading two links to one."""
    return path.samefile(other) or filecmp.cmp(path, other, shallow=False)


def link_duplicates(files: Iterable[Path], others: Iterable[Path]) -> None:
    """Make each of `files` a link to any equal file among `others` or before it, if possible."""
    by_size = defaultdict(list)
    for path in filter(Path.is_file, others):
        by_size[path.stat().st_size].append(path)
    for path in filter(Path.is_file, files):
        alike = by_size[path.stat().st_size]
        equal = next((other for other in alike if are_equal(path, other)), None)
        if equal is None:
            alike.append(path)
        elif not path.samefile(equal):
            with suppress(OSError):
                os.link(equal, link := path.with_name(f".{path.name}.link"))
                link.replace(path)


def link_folder(source: Path, target: Path) -> None:
    """Make the folder `target`, with a link to each file under `source`."""
    shutil.copytree(source, target, copy_function=link_file)


def write_text(path: PathLike, text: str) -> None:
    with atomic_file(path) as stream:
        stream.write(text.encode())


@contextmanager
def atomic_folder(path: PathLike) -> Iterator[Path]:
    """Yield an empty folder that takes the place of `path` if the block succeeds."""
    target = Path(path)
    partial = target.with_name(f".{target.name}.partial")
    replaced = target.with_name(f".{target.name}.replaced")
    for leftover in (partial, replaced):
        shutil.rmtree(leftover, ignore_errors=True)
    partial.mkdir(parents=True)
    try:
        yield partial
        if target.exists():
            target.rename(replaced)
        partial.rename(target)
    finally:
        for leftover in (partial, replaced):
            shutil.rmtree(leftover, ignore_errors=True)
