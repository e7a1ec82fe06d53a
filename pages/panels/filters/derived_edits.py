"""Changing the derived columns, so that a faulty one is refused and not added."""

from collections.abc import Mapping
from typing import Any

from cpue_core.logbook.derived import derive
from cpue_core.pipeline.preparation import Preparation
from cpue_core.recipe.computed import Formula
from cpue_core.support.errors import InputError
from cpue_core.support.text import quoted
from pages.shared.workspace import Workspace


def set_derived(space: Workspace, rules: list[Any], keys: Mapping[tuple[str, ...], Any] | None = None) -> None:
    """Replace the derived columns, and set any other `keys` of the recipe that use them."""
    recipe = space.recipe.changed(derived=rules).with_values(keys or {})
    data = Preparation(space.data().logbook, recipe)
    derive(data.dataset, data.real_recipe.derived)
    space.change(derived=recipe.derived, columns=recipe.columns)


def add_derived(space: Workspace, rule: Any, keys: Mapping[tuple[str, ...], Any] | None = None) -> None:
    """Add a derived column after the others, and set any other `keys` of the recipe that use it."""
    set_derived(space, [*space.recipe.derived, rule], keys)


def remove_derived(space: Workspace, position: int) -> None:
    rules = space.recipe.derived
    name = rules[position].name
    others = rules[:position] + rules[position + 1 :]
    if isinstance(rules[position], Formula):
        for used, role in ((space.recipe.columns.effort, "effort"), (space.recipe.model.species, "species")):
            if name == used:
                raise InputError(f"{quoted(name)} is the {role}. Choose another {role} on the Data page first.")
    for rule in others:
        if isinstance(rule, Formula) and any(column.name == name for column in rule.references):
            raise InputError(f"The formula of {quoted(rule.name)} uses {quoted(name)}. Remove that formula first.")
    space.change(derived=others)
