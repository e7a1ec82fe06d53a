"""The species that targeting is made from."""

from cpue_core.logbook.lineage import written_sources
from cpue_core.reading.species import base_species
from cpue_core.recipe.computed import Formula
from cpue_core.recipe.data import Sum
from cpue_core.recipe.document import Recipe


def summed_parts(recipe: Recipe) -> tuple[str, ...]:
    """Return the columns that the modelled one is made from, if it is a derived sum or a formula."""
    modelled = recipe.model.species
    sources = written_sources(recipe.derived, modelled)
    if sources.union([modelled]).intersection(_formulas(recipe)):
        return tuple(sorted(sources))
    sums = {rule.name: rule.columns for rule in recipe.derived if isinstance(rule, Sum)}
    return sums.get(modelled, ())


def _formulas(recipe: Recipe) -> list[str]:
    return [rule.name for rule in recipe.derived if isinstance(rule, Formula)]


def _own_codes(recipe: Recipe) -> set[str]:
    return {base_species(name) for name in (recipe.model.species, *summed_parts(recipe))}


def formulas_of_modelled(recipe: Recipe) -> list[str]:
    """Return the other formulas that are made from the modelled species, and so would let its catch explain itself."""
    codes = _own_codes(recipe)
    return [
        name
        for name in _formulas(recipe)
        if name != recipe.model.species and codes.intersection(map(base_species, written_sources(recipe.derived, name)))
    ]


def own_species(recipe: Recipe) -> list[str]:
    """Return the targeting columns that are the modelled species in any unit, a part of it, or made from it."""
    codes = _own_codes(recipe)
    formulas = formulas_of_modelled(recipe)
    species = recipe.targeting.species if recipe.targeting else ()
    return [name for name in species if base_species(name) in codes or name in formulas]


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
