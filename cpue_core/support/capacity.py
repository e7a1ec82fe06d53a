"""Shares a server's cores and memory among its users. Until limits are set, nothing waits and nothing is refused."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import psutil


class AtCapacity(Exception):
    """The server has no core or no memory to spare.

    It is not an InputError, which a study would take for a fault of the model, work around, and remember.
    """


def memory_in_use() -> int:
    return psutil.Process().memory_info().rss


@dataclass
class Capacity:
    """At most `jobs` run at once, and one for each owner, so that one user never holds every place.

    If it `is_shared`, several users have the same cores, and so no work is done in the background.
    """

    jobs: int | None = None
    memory: int | None = None  # bytes
    is_shared: bool = False
    patience: float = 60  # seconds
    _running: dict[int, int] = field(default_factory=dict)
    _changed: threading.Condition = field(default_factory=threading.Condition)

    @contextmanager
    def turn(self, owner: object, needs: int) -> Iterator[None]:
        """Wait for a place, and for the `needs` bytes that the job is expected to take."""
        if self.jobs is None:
            yield
            return
        with self._changed:
            # An owner's last job may be one that it has abandoned, which is no fault of the server's.
            self._changed.wait_for(lambda: id(owner) not in self._running)
            if not self._changed.wait_for(lambda: self._can_start(owner, needs), self.patience):
                raise AtCapacity("The server is busy with other users' fits. Nothing was lost. Try again in a moment.")
            self.require_memory(needs)
            self._running[id(owner)] = needs
        try:
            yield
        finally:
            with self._changed:
                del self._running[id(owner)]
                self._changed.notify_all()

    def _can_start(self, owner: object, needs: int) -> bool:
        """Return whether the wait is over. With nothing running, no memory will come free, so it is over too."""
        has_place = id(owner) not in self._running and len(self._running) < (self.jobs or 0)
        return has_place and (not self._running or self.has_memory(needs))

    def has_memory(self, needs: int) -> bool:
        return self.memory is None or memory_in_use() + sum(list(self._running.values())) + needs <= self.memory

    def require_memory(self, needs: int) -> None:
        if not self.has_memory(needs):
            raise AtCapacity(
                f"This needs about {max(needs, 2**20) / 2**20:,.0f} MB of memory, which the server cannot spare. "
                "Nothing was lost. Use fewer records or a smaller model, or try again when others have finished."
            )
