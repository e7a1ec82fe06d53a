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
    """Tell a listener of each round in the fit of a field, which takes long enough to show."""
    return _setting(_listener, listener)


def giving_way(check: Callable[[], object]) -> AbstractContextManager[None]:
    """Call `check` at every step of every fit. It raises an exception if the fit is no longer wanted."""
    return _setting(_check, check)


def give_way() -> None:
    check = _check.get()
    if check:
        check()


def tick(rounds: int | None = None) -> None:
    """Mark a step of a fit. `rounds` is given when a round of the search has ended."""
    give_way()
    listener = _listener.get()
    if listener:
        listener(rounds)


def within(progress: Progress, start: float, end: float) -> Progress:
    """Return the progress of a part of a job, which runs from one share of it to another."""
    return lambda share, doing: progress(start + share * (end - start), doing)


def unwatched(share: float, doing: str) -> None:
    pass
