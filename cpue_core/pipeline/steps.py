"""Steps that declare what they depend on, and are worked out again only when that changes."""

from collections.abc import Callable, Hashable
from operator import attrgetter
from typing import Any, Generic, Self, TypeVar, overload

from cpue_core.reading.logbook import store

T = TypeVar("T")


class Step(Generic[T]):
    """A function of an owner that has a `logbook`, on which the last `keep` results are stored.

    Each of `depends` names another step of the owner's, or the path of a setting such as "recipe.filters".
    In a class, a step is read as an attribute. Elsewhere it is called, and its arguments join the key.
    Steps that name one `shared` store are limited in number and in bytes together.
    """

    def __init__(self, make: Callable[..., T], depends: tuple[str, ...], keep: int, shared: str = "") -> None:
        self._make, self._depends, self._keep, self._shared = make, depends, keep, shared
        self.__doc__ = make.__doc__

    def key(self, owner: Any) -> Hashable:
        return tuple(key_of(owner, name) for name in self._depends)

    def __call__(self, owner: Any, /, *args: Any, **kwargs: Any) -> T:
        key = self, self.key(owner), args, tuple(kwargs.items())
        kept = store(owner.logbook, self._shared or self, self._keep)
        return kept.get(key, lambda: self._make(owner, *args, **kwargs))

    @overload
    def __get__(self, owner: None, kind: type) -> Self: ...

    @overload
    def __get__(self, owner: object, kind: type) -> T: ...

    def __get__(self, owner: Any, kind: type) -> Any:
        if owner is None:
            return self
        # The owner holds on to the result, so that it stays the same object even if the store drops it.
        return owner.__dict__.setdefault(self._make.__name__, self(owner))


def step(*depends: str, keep: int = 4) -> Callable[[Callable[..., T]], Step[T]]:
    return lambda make: Step(make, depends, keep)


def key_of(owner: Any, path: str) -> Hashable:
    """What stands for a step or a setting. A step's key needs none of its work to be done."""
    parent, _, name = path.rpartition(".")
    holder = attrgetter(parent)(owner) if parent else owner
    declared = getattr(type(holder), name, None)
    return declared.key(holder) if isinstance(declared, Step) else getattr(holder, name)
