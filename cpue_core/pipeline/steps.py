"""The former way to remember a function of the dataset. Use `memory.remembered` on a stage."""

from collections.abc import Callable
from typing import TypeVar

from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.logbook import store

T = TypeVar("T")


def step(*depends: str, keep: int = 4) -> Callable[[Callable[[Preparation], T]], Callable[[Preparation], T]]:
    def key(data: Preparation) -> tuple:
        return data.identified.key, data.recipe.derived if "recipe.derived" in depends else ()

    return lambda make: lambda data: store(data.logbook, make, keep).get(key(data), lambda: make(data))
