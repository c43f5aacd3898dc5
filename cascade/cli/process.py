"""Settings of the whole process, which a command may change and a library may not."""

import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import click

from cascade.caches import paused_collector

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # as glibc's malloc.h numbers them


def keep_freed_memory() -> None:
    """Have glibc reuse the arrays of one utterance for the next.

    By default it hands them back to the system, and faulting them in again takes up to a fifth of
    the time.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)


@contextmanager
def starting_up() -> Iterator[None]:
    """Import modules and load a model, and keep the collector off all that until the command ends.

    Those objects are never garbage, and scanning them again and again as they grow in number takes
    a fifth of the time of importing torch.
    """
    with paused_collector():
        yield
        gc.freeze()
    click.get_current_context().call_on_close(gc.unfreeze)
