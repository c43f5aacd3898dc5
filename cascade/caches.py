"""Caches that threads can share. A copy that goes to a worker starts empty."""

import gc
import random
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, Generic, TypeVar

import numpy as np

Key = TypeVar("Key", bound=Hashable)
Result = TypeVar("Result")
Arrays = tuple[np.ndarray, ...]


@contextmanager
def paused_collector() -> Iterator[None]:
    """Build many lasting objects, such as a lexicon's, without Python scanning them for cycles."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class Remembered(Generic[Key, Result]):
    """A function with a cache of its results."""

    def __init__(self, work: Callable[[Key], Result], size: int | None = None) -> None:
        self.__setstate__((work, size))

    def __call__(self, key: Key) -> Result:
        return self._cached(key)

    def __getstate__(self) -> tuple[Callable[[Key], Result], int | None]:
        return self._state

    def __setstate__(self, state: tuple[Callable[[Key], Result], int | None]) -> None:
        self._state, self._cached = state, lru_cache(state[1])(state[0])


class OnDemand(Mapping[Key, Result]):
    """A mapping that makes each value when it is first read, by calling its function."""

    def __init__(self, makers: Mapping[Key, Callable[[], Result]]) -> None:
        self._makers, self._values = makers, dict[Key, Result]()

    def __getitem__(self, key: Key) -> Result:
        if key not in self._values:
            self._values[key] = self._makers[key]()
        return self._values[key]

    def __contains__(self, key: object) -> bool:
        return key in self._makers

    def __iter__(self) -> Iterator[Key]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)


class Lazy(Generic[Result]):
    """A value that is made once, when it is first called for, however many threads call at once."""

    def __init__(self, make: Callable[[], Result]) -> None:
        self.__setstate__(make)

    def __call__(self) -> Result:
        with self._lock:
            if not self._made:
                self._made.append(self._make())
        return self._made[0]

    def __getstate__(self) -> Callable[[], Result]:
        return self._make

    def __setstate__(self, make: Callable[[], Result]) -> None:
        self._make, self._lock = make, threading.Lock()
        self._made: list[Result] = []


class ArrayCache:
    """Holds up to `limit` bytes.

    It drops entries at random. Epochs go round the data, so the oldest is the next to be wanted.
    """

    def __init__(self, limit: int) -> None:
        self._limit, self._bytes = limit, 0
        self._entries: dict[Hashable, Arrays] = {}
        self._keys: list[Hashable] = []
        self._lock, self._random = threading.Lock(), random.Random(0)

    def __reduce__(self) -> tuple[Any, ...]:
        return ArrayCache, (self._limit,)

    def get(self, key: Hashable, make: Callable[[], Arrays]) -> Arrays:
        if (arrays := self._entries.get(key)) is not None:
            return arrays
        arrays = make()
        with self._lock:
            if key not in self._entries:
                self._entries[key] = arrays
                self._keys.append(key)
                self._bytes += sum(array.nbytes for array in arrays)
            while self._bytes > self._limit:
                dropped = self._entries.pop(self._keys.pop(self._random.randrange(len(self._keys))))
                self._bytes -= sum(array.nbytes for array in dropped)
        return arrays
