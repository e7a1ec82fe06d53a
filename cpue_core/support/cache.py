"""A bounded store of finished steps, so that a change of setting redoes only what it affects."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import fields, is_dataclass
from typing import Any, Generic, TypeVar

import pandas as pd

T = TypeVar("T")


class lazy(Generic[T]):
    """An attribute that is worked out when it is first read.

    On Python 3.11, `functools.cached_property` holds one lock for all instances of a class, so one user's
    slow step would stall every other user's. This takes no lock: two threads may both do the work.
    """

    def __init__(self, make: Callable[[Any], T]) -> None:
        self._make = make
        self.__doc__ = make.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        return instance.__dict__.setdefault(self._make.__name__, self._make(instance))


class Key:
    """A cache key that is hashed once, since it may hold whole recipes, which are slow to hash."""

    def __init__(self, value: Hashable) -> None:
        self.value = value
        self._hash = hash(value)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Key) and self.value == other.value


class Cache:
    """Keeps the most recently used `entries` values within about `size` bytes, and always the latest."""

    def __init__(self, entries: int, size: int = 256 * 2**20) -> None:
        self._entries = entries
        self._size = size
        self._values: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()
        self._making: dict[Hashable, threading.RLock] = {}

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return a key's value, made if need be. A second caller waits for the first, and never doubles the work."""
        key = Key(key)
        with self._lock:
            making = self._making.setdefault(key, threading.RLock())
        try:
            with making:
                with self._lock:
                    if key in self._values:
                        self._values.move_to_end(key)
                        return self._values[key][0]
                    # Room is made first, so that an old logbook-sized value is gone before its successor is built.
                    self._shrink(self._entries - 1, spare=0)
                value = make()
                with self._lock:
                    self._values[key] = value, size_of(value)
                    self._shrink(self._entries, spare=1)
                return value
        finally:
            self._making.pop(key, None)

    def _shrink(self, entries: int, spare: int) -> None:
        held = sum(size for _, size in self._values.values())
        while len(self._values) > entries or (held > self._size and len(self._values) > spare):
            held -= self._values.popitem(last=False)[1][1]

    def __len__(self) -> int:
        return len(self._values)


def size_of(value: Any) -> int:
    """Return the bytes in a value's arrays and tables."""
    if isinstance(value, pd.DataFrame):
        return 8 * value.size
    if hasattr(value, "nbytes"):
        return int(value.nbytes)
    if is_dataclass(value):
        return sum(size_of(getattr(value, field.name)) for field in fields(value))
    if isinstance(value, dict | list | tuple):
        return sum(map(size_of, value.values() if isinstance(value, dict) else value))
    return 0
