"""Putting a space-time field into a recipe, and taking it out again."""

from cpue_core.advice.terms.switches import inserted
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import Term


def is_replaced_by_field(term: Term) -> bool:
    return term.traits.surface and set(term.names) == {"lon", "lat"}


def with_field(recipe: Recipe, knots: int | None = None) -> Recipe:
    """Put an autoregressive field in place of any smooth of position, and weight the index by area."""
    model = recipe.model
    kept = [term for term in model.terms if not is_replaced_by_field(term)]
    field = Term(kind="field", columns=("lon", "lat"), time="ar1", by=model.time_step, k=knots)
    return recipe.changed(model=model.changed(terms=inserted(kept, field)), index=recipe.index.changed(method="area"))


def without_field(recipe: Recipe, replaced: tuple[Term, ...]) -> Recipe:
    """Take the field out, and put back the smooths of position that it `replaced`."""
    terms = [term for term in recipe.model.terms if not term.traits.field]
    if not any(map(is_replaced_by_field, terms)):
        for term in replaced:
            terms = inserted(terms, term if recipe.model.traits.delta else term.changed(only=None))
    return recipe.changed(model=recipe.model.changed(terms=terms))
