"""Progress bars on standard error."""

import sys
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


def progress(items: Iterable[Item], description: str, total: int | None = None) -> Iterable[Item]:
    """Iterate under a bar. Redirected to a file, it is drawn only twice a minute."""
    live = sys.stderr.isatty()
    return tqdm(
        items,
        f"  {description}",
        total,
        leave=False,
        delay=0.3 if live else 30,
        mininterval=0.1 if live else 30,
        maxinterval=60,
    )
