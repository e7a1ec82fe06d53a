"""Lets whoever waits for a long fit see its progress, and stop it by raising an exception."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[int | None], object]
# Told the share of a long job that is done, and what comes next.
Progress = Callable[[float, str], object]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def tick(rounds: int | None = None) -> None:
    """`rounds` is given when a round of the search has ended."""
    if (listener := _listener.get()) is not None:
        listener(rounds)


def within(progress: Progress, start: float, end: float) -> Progress:
    """For a part of a job, which runs from one share of it to another."""
    return lambda share, doing: progress(start + share * (end - start), doing)


def unwatched(share: float, doing: str) -> None:
    pass
