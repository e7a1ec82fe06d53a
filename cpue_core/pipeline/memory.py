"""What a logbook remembers: the results of functions, keyed by their arguments."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, fields
from functools import partial, wraps
from typing import Any, ParamSpec, Self, TypeVar, overload

from cpue_core.reading.logbook import Logbook, Source, store
from cpue_core.support.cache import Key, lazy

P = ParamSpec("P")
T = TypeVar("T")
SHARED_ENTRIES = 512


@dataclass(frozen=True, eq=False)
class Stage:
    """A logbook and the settings that decide one stage of its analysis. A subclass has the settings as its fields."""

    logbook: Logbook

    @lazy
    def key(self) -> Key:
        """The settings alone. It holds no logbook and no result, so it keeps no table in memory."""
        return Key((type(self), *(argument_key(getattr(self, field.name)) for field in fields(self))))

    @lazy
    def key_without_protection(self) -> Key:
        return self.key

    def as_keyed(self) -> Self:
        """Return what a remembered function is given: this stage, without any setting that is not in its key."""
        return self


@overload
def remembered(function: Callable[P, T], /) -> Callable[P, T]: ...


@overload
def remembered(*, keep: int | None = None, has_labels: bool = True) -> Callable[[Callable[P, T]], Callable[P, T]]: ...


def remembered(function: Any = None, /, *, keep: int | None = None, has_labels: bool = True) -> Any:
    """Make a function work out its result once for each set of arguments, and keep it on the logbook.

    The first argument is a `Logbook` or a `Stage`, and the others are frozen and hashable. Take the earliest stage
    that has what the function needs, so that a change of a later setting does not repeat the work.

    Results share one store, which is limited in number and in bytes. With `keep`, the function has a store of its
    own for that many. With `has_labels=False`, one result serves both with and without protection, which changes
    no number.
    """
    if function is None:
        return partial(remembered, keep=keep, has_labels=has_labels)

    @wraps(function)
    def recall(first: Logbook | Stage, /, *args: Hashable, **kwargs: Hashable) -> Any:
        logbook = first if isinstance(first, Logbook) else first.logbook
        kept = store(logbook, function, keep) if keep else store(logbook, "shared", SHARED_ENTRIES)
        arguments = tuple(argument_key(argument, has_labels) for argument in (first, *args, *kwargs.values()))
        return kept.get(
            (function, arguments, tuple(kwargs)),
            lambda: function(first if isinstance(first, Logbook) else first.as_keyed(), *args, **kwargs),
        )

    return recall


def argument_key(argument: object, has_labels: bool = True) -> Hashable:
    """Return what stands for an argument in a key."""
    if isinstance(argument, Stage):
        return argument.key if has_labels else argument.key_without_protection
    if isinstance(argument, Source):
        return argument.name, argument.sha256
    # Each logbook has its own stores, so it need not be in their keys.
    return None if isinstance(argument, Logbook) else argument
