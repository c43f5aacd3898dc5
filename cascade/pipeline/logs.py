"""Each stage's log file."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cascade.errors import CascadeError

log = logging.getLogger("cascade")


@contextmanager
def logging_to(path: Path) -> Iterator[None]:
    path.parent.mkdir(parents=True, exist_ok=True)
    handler, level = logging.FileHandler(path, "w", "utf-8"), log.level
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    except CascadeError as error:
        log.info("error: %s", error)
        raise
    finally:
        log.setLevel(level)
        log.removeHandler(handler)
        handler.close()
