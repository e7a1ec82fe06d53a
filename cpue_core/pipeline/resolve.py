"""A recipe as it applies to one logbook."""

from typing import Any

from cpue_core.logbook.dataset import Dataset
from cpue_core.logbook.trips import OTHER_TRIP, TRIP
from cpue_core.recipe.data import MadeFromPosition
from cpue_core.recipe.document import Recipe
from cpue_core.support.errors import Question
from cpue_core.support.text import quoted


def with_logbook_names(recipe: Recipe, dataset: Dataset) -> Recipe:
    """Return the recipe with every column under the one name that it has in this logbook."""
    derived = {rule.name for rule in recipe.derived}
    if TRIP in derived:
        derived.add(OTHER_TRIP)
    catches = {recipe.model.species}
    for section in (recipe.targeting, recipe.several):
        catches.update(section.species if section else ())

    def own_name(name: str) -> str:
        # A file's own column called year_month is not the monthly time step.
        if name in derived or name == recipe.model.time_step:
            return name
        meant = dataset.species_named(name) if name in catches else []
        if len(meant) > 1 and name == recipe.model.species:
            question = f"{quoted(name)} has {len(meant)} catch columns. Which should be modelled?"
            raise Question(question, ("model", "species"), {column: column for column in meant})
        return meant[0] if len(meant) == 1 else dataset.column(name)

    return recipe.renamed(own_name)


def resolved(recipe: Recipe, dataset: Dataset) -> Recipe:
    """Return the recipe as it runs, with every role filled in."""
    recipe = with_logbook_names(recipe, dataset)
    if recipe.index.method == "area":
        # Under area weighting, a covariate made from the position has to follow the cell.
        places = [rule.name for rule in recipe.derived if isinstance(rule, MadeFromPosition)]
        used = [name for name in places if name in recipe.model.covariates]
        recipe = recipe.with_value(("index", "by_cell"), tuple(dict.fromkeys([*recipe.index.by_cell, *used])))
    if "trip" in dataset.roles and recipe.index.cluster == dataset.names[dataset.roles["trip"]]:
        # The file's own numbers may start again with each vessel.
        recipe = recipe.with_value(("index", "cluster"), dataset.trip_column(dataset.records))
    columns: dict[str, Any] = dict(dataset.roles)
    if dataset.recognised.stamps:
        start, end = (headers if len(headers) > 1 else headers[0] for headers in dataset.recognised.stamps)
        columns |= {"effort_start": start, "effort_end": end}
    return recipe.changed(columns=recipe.columns.changed(**columns))
