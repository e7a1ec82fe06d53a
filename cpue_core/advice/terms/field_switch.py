"""Putting a space-time field into a recipe, and taking it out again."""

from cpue_core.advice.terms.switches import Switches
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import Term


def is_replaced_by_field(term: Term) -> bool:
    return term.traits.surface and set(term.names) == {"lon", "lat"}


def with_field(recipe: Recipe, knots: int | None = None) -> Recipe:
    """An autoregressive field in place of any smooth of position, with the index weighted by area."""
    model = recipe.model
    kept = tuple(term for term in model.terms if not is_replaced_by_field(term))
    field = Term(kind="field", columns=("lon", "lat"), time="ar1", by=model.time_step, k=knots)
    terms = Switches(kept, kept).added(field).active
    return recipe.changed(model=model.changed(terms=terms), index=recipe.index.changed(method="area"))


def without_field(recipe: Recipe, replaced: tuple[Term, ...]) -> Recipe:
    """With the smooths of position that it `replaced`."""
    kept = tuple(term for term in recipe.model.terms if not term.traits.field)
    switches = Switches(kept, kept)
    for term in replaced:
        if not any(map(is_replaced_by_field, kept)):
            switches = switches.added(term if recipe.model.traits.delta else term.changed(only=None))
    return recipe.changed(model=recipe.model.changed(terms=switches.active))
