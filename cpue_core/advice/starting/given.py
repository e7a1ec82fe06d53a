"""What the user's own recipe says, which a starting recipe must keep."""

from typing import Any

from cpue_core.recipe.document import Recipe
from cpue_core.recipe.section import Section


def given_keys(section: Section) -> set[str]:
    """Return the keys that were written, even at their defaults.

    A copy that was made with a change has every key set. Of those, only the ones that are not at their defaults count.
    """
    if section.model_fields_set == set(type(section).model_fields):
        return set(section.model_dump(exclude_defaults=True))
    return set(section.model_fields_set)


def given_values(section: Section, keys: set[str] | None = None) -> dict[str, Any]:
    return {key: getattr(section, key) for key in (given_keys(section) if keys is None else keys)}


def with_given_index(recipe: Recipe, given: Recipe) -> Recipe:
    """Return the recipe with the keys of `[index]` that were given, and those that only make sense with them."""
    keys = given_keys(given.index)
    keys |= {"cluster"} if "errors" in keys else set()
    keys |= {"level_weights"} if "average_over" in keys else set()
    values = given_values(given.index, keys)
    if "average_over" not in keys:
        values["level_weights"] = recipe.index.level_weights | given.index.level_weights
    return recipe.changed(index=recipe.index.changed(**values))
