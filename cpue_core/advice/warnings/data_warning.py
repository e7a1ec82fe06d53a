"""A warning about records that reach the index, with the remedies that a button can apply."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from cpue_core.recipe.document import Recipe

Edit = Callable[[Recipe], Recipe]


@dataclass(frozen=True)
class DataWarning:
    """`remedies` has the label of each button, and its change to the recipe."""

    text: str
    remedies: dict[str, Edit] = field(default_factory=dict)


def setting_key(key: str, value: Any) -> Edit:
    return partial(Recipe.with_value, key=("reading", key), value=value)


def adding_filter(**rule: Any) -> Edit:
    return lambda recipe: recipe.changed(filters=[*recipe.filters, rule])
