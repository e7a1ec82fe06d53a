"""Lets whoever waits for a long fit see its progress, and stop it by raising an exception."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

Listener = Callable[[int | None], object]
# Told the share of a long job that is done, and what comes next.
Progress = Callable[[float, str], object]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_check: ContextVar[Callable[[], object] | None] = ContextVar("check", default=None)


@contextmanager
def _setting(variable: ContextVar[Any], value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def listening(listener: Listener) -> AbstractContextManager[None]:
    """To the fit of a field, which takes long enough to show."""
    return _setting(_listener, listener)


def giving_way(check: Callable[[], object]) -> AbstractContextManager[None]:
    """`check` is called at every step of every fit, and raises an exception if the fit is no longer wanted."""
    return _setting(_check, check)


def give_way() -> None:
    if (check := _check.get()) is not None:
        check()


def tick(rounds: int | None = None) -> None:
    """`rounds` is given when a round of the search has ended."""
    give_way()
    if (listener := _listener.get()) is not None:
        listener(rounds)


def within(progress: Progress, start: float, end: float) -> Progress:
    """For a part of a job, which runs from one share of it to another."""
    return lambda share, doing: progress(start + share * (end - start), doing)


def unwatched(share: float, doing: str) -> None:
    pass
