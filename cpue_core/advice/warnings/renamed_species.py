"""A species that seems to vanish, or to arrive, because the logbook has it under another name in some years."""

from collections.abc import Iterator

import numpy as np

from cpue_core.advice.warnings.data_warning import DataWarning, Edit
from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.species import species_of
from cpue_core.recipe.document import Recipe
from cpue_core.support.text import listing, quoted

# The records with a catch that some years should have had, before having none is more than chance.
_FEWEST_EXPECTED = 8


def renamed_species(data: Preparation) -> Iterator[DataWarning]:
    """Warn if the modelled species has no catch in just the years in which another name has all of its own."""
    records = data.selection.records
    species = data.recipe.model.species
    if species not in data.dataset.catch_columns or not len(records):
        return
    records = records.take(records.codes("year") >= 0)
    years = records.codes("year")
    caught = records.numbers(species) > 0
    is_empty = np.bincount(years, caught) == 0
    in_empty = is_empty[years]
    if is_empty.all() or caught[~in_empty].mean() * in_empty.sum() < _FEWEST_EXPECTED:
        return
    # The name may change within a year, so the years beside the empty ones can have both.
    is_near = np.convolve(is_empty, np.ones(3))[1:-1] > 0
    distances = {}
    for name in data.dataset.catch_columns:
        if name == species or species_of(name).unit != species_of(species).unit:
            continue
        other = records.numbers(name) > 0
        is_apart = not other[~is_near[years]].any() and (other & caught).sum() <= 0.02 * other.sum()
        if is_apart and other[in_empty].sum() >= _FEWEST_EXPECTED / 2:
            distances[name] = abs(np.log(other[in_empty].mean() / caught[~in_empty].mean()))
    names = sorted((name for name in distances if distances[name] < np.log(5)), key=distances.__getitem__)[:3]
    if names:
        empty_years = listing(records.levels("year")[is_empty].tolist(), 12)
        yield DataWarning(
            f"{quoted(species)} has no catch in {empty_years}, and {' or '.join(map(quoted, names))} seems to take "
            "its place. If the species was renamed, the index is wrong for those years. Add the two in a derived "
            'column of kind "sum", and model that column.',
            {f"Model {species} and {name} as one species": _adding_up(species, name) for name in names},
        )


def _adding_up(species: str, other: str) -> Edit:
    def edit(recipe: Recipe) -> Recipe:
        name = f"{species} + {other}"
        total = {"kind": "sum", "name": name, "columns": [species, other]}
        return recipe.changed(derived=[*recipe.derived, total]).with_value(("model", "species"), name)

    return edit
