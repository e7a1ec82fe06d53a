"""A recipe as it applies to one logbook."""

from cpue_core.logbook.dataset import Dataset
from cpue_core.logbook.trips import OTHER_TRIP, TRIP
from cpue_core.recipe.data import Areas, GridCells
from cpue_core.recipe.document import Recipe


def with_own_names(recipe: Recipe, dataset: Dataset) -> Recipe:
    """The recipe with every column under the one name that it has in this logbook."""
    derived = {rule.name for rule in recipe.derived}
    if TRIP in derived:
        derived.add(OTHER_TRIP)
    return recipe.renamed(lambda name: name if name in derived else dataset.column(name))


def resolved(recipe: Recipe, dataset: Dataset) -> Recipe:
    """The recipe as it runs, with every role filled in."""
    recipe = with_own_names(recipe, dataset)
    if recipe.index.method == "area":
        # Under area weighting, a covariate made from the position has to follow the cell.
        places = [rule.name for rule in recipe.derived if isinstance(rule, Areas | GridCells)]
        used = [name for name in places if name in recipe.model.covariates]
        recipe = recipe.with_value(("index", "by_cell"), tuple(dict.fromkeys([*recipe.index.by_cell, *used])))
    if "trip" in dataset.roles and recipe.index.cluster == dataset.names[dataset.roles["trip"]]:
        # The file's own numbers may start again with each vessel.
        recipe = recipe.with_value(("index", "cluster"), dataset.trip_column(dataset.records))
    return recipe.changed(columns=recipe.columns.changed(**dataset.roles))
