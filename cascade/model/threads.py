"""Keeps torch and BLAS to one thread for each of ours."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import torch
from threadpoolctl import threadpool_limits


def hold_libraries_to_one_thread() -> None:
    """For good, in a worker process. OpenMP's setting belongs to the calling thread."""
    torch.set_num_threads(1)
    _limit_blas()


@cache
def _limit_blas() -> None:
    threadpool_limits(1)


@contextmanager
def single_threaded_libraries() -> Iterator[None]:
    """Utterances and shards go to threads whole: a sum split by thread count would vary with it."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(threads)
