"""The species that targeting is made from."""

from cpue_core.reading.species import base_species
from cpue_core.recipe.data import Sum
from cpue_core.recipe.document import Recipe


def summed_parts(recipe: Recipe) -> tuple[str, ...]:
    """Return the catch columns that the modelled one is the sum of, if it is a derived sum."""
    sums = {rule.name: rule.columns for rule in recipe.derived if isinstance(rule, Sum)}
    return sums.get(recipe.model.species, ())


def own_species(recipe: Recipe) -> list[str]:
    """Return the targeting columns that are the modelled species, in any unit, or a part of it."""
    codes = {base_species(name) for name in (recipe.model.species, *summed_parts(recipe))}
    return [name for name in (recipe.targeting.species if recipe.targeting else ()) if base_species(name) in codes]


def mixture_species(recipe: Recipe) -> tuple[str, ...]:
    """Return the columns that the mixture is fitted to, or none if the recipe has another method.

    The modelled column is always one of them. It replaces any other column of the same species, which would otherwise
    carry its catch into the targeting effect.
    """
    if recipe.targeting is None or not recipe.targeting.is_mixture:
        return ()
    modelled = recipe.model.species
    replaced = set(own_species(recipe)) - {modelled}
    return tuple(dict.fromkeys(name for name in (*recipe.targeting.species, modelled) if name and name not in replaced))
