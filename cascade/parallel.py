"""Spreads per-utterance work over threads, or over forked processes.

Threads pay because the kernels release the GIL. They still wait for each other's Python, which is
about a sixth of decoding, and processes do not.
"""

import os
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from typing import Any, TypeVar

from cascade.errors import CascadeError

Item = TypeVar("Item")
Result = TypeVar("Result")

_AHEAD = 8  # items for each process, so that none waits while another has a long utterance

_inherited: Callable[[int], Any]  # in a forked process, its work on the item with that number


def ordered_map(
    work: Callable[[Item], Result], items: Iterable[Item], jobs: int
) -> Iterator[Result]:
    """Like `map`, on `jobs` threads, running only a few items ahead so that memory stays flat."""
    if jobs <= 1:
        yield from map(work, items)
    else:
        yield from _in_order(futures.ThreadPoolExecutor(jobs), work, items, 2 * jobs)


def forked_map(
    work: Callable[[Item], Result], items: Sequence[Item], jobs: int
) -> Iterator[Result]:
    """Do as `ordered_map` does, in `jobs` copies of this process where that is safe and pays.

    So `work` may act only through its result, which must pickle, and may not need threads that
    are already running. Threads are used instead for a few items, in a process that has other
    threads, whose locks a copy would find shut, and outside Linux, where system libraries may
    not survive a fork.

    Raises:
        CascadeError: If a process is killed.
    """
    pays = jobs > 1 and len(items) >= _AHEAD * jobs
    pool = _forking_pool(lambda number: work(items[number]), jobs) if pays else None
    if pool is None:
        yield from ordered_map(work, items, jobs)
        return
    try:
        with warnings.catch_warnings():
            # Python warns of OpenMP's idle threads too, which work on one thread never wakes.
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            pool.submit(int)  # the first task forks them all
        yield from _in_order(pool, _run_inherited, range(len(items)), _AHEAD * jobs)
    except futures.BrokenExecutor:
        raise CascadeError(
            "a worker process was killed, most likely for lack of memory; lower --nj"
        ) from None


def _forking_pool(work: Callable[[int], Any], jobs: int) -> futures.Executor | None:
    if sys.platform != "linux" or threading.active_count() > 1:
        return None
    from multiprocessing import get_context

    try:
        return futures.ProcessPoolExecutor(jobs, get_context("fork"), _start_process, (work,))
    except (OSError, NotImplementedError):  # some containers have no shared semaphores
        return None


def _in_order(
    pool: futures.Executor, work: Callable[[Item], Result], items: Iterable[Item], ahead: int
) -> Iterator[Result]:
    pending: deque[futures.Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _start_process(work: Callable[[int], Any]) -> None:
    """Keep a forked process's work, and have it end quietly on Ctrl-C or when its parent dies."""
    from multiprocessing import parent_process

    def follow_parent() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    global _inherited
    _inherited = work
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=follow_parent, daemon=True).start()


def _run_inherited(number: int) -> Any:
    return _inherited(number)


class Executor:
    """Runs the stages' per-utterance work on `jobs` threads. A subclass sends it to a cluster.

    So the work may act only through its result, and may run more than once.
    """

    is_local = True  # whether the work stays in this process

    def __init__(self, jobs: int = 1) -> None:
        self.jobs = jobs

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        return ordered_map(work, items, self.jobs)

    def __reduce__(self) -> tuple[Any, ...]:
        return Executor, ()  # work that has reached a worker stays on its thread
