"""Progress on standard error."""

import sys
import time
from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

_SECONDS_PER_LINE = 30


def progress(items: Iterable[Item], description: str, total: int | None = None) -> Iterable[Item]:
    """Iterate under a bar. Redirected to a file, it is a plain line twice a minute."""
    if sys.stderr.isatty():
        return tqdm(items, f"  {description}", total, leave=False, delay=0.3)
    return _logged(items, description, len(items) if isinstance(items, Sized) else total)


def _logged(items: Iterable[Item], description: str, total: int | None) -> Iterator[Item]:
    began = written = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if time.monotonic() - written > _SECONDS_PER_LINE:
            written = time.monotonic()
            count = f"{done} of {total}" if total else done
            print(f"  {description}: {count} in {written - began:.0f} s", file=sys.stderr)
