"""The species that a logbook's tactics are found from."""

from contextlib import suppress

import numpy as np

from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.species import species_of
from cpue_core.recipe.data import Sum, Targeting
from cpue_core.support.arrays import Floats, seeded_subset
from cpue_core.support.errors import InputError

MOST_SPECIES = 12
RAREST = 0.02  # the share of the records in which a species must be caught
FEWEST_CATCHES = 20


def usual_targeting(data: Preparation, method: str) -> Targeting:
    """Every species that is caught and has the modelled one's unit; for a ratio, the two largest."""
    if method == "mixture":
        return _for_mixture(data)
    records = data.selection.records.take(seeded_subset(len(data.selection.records), 100_000))
    sums = [rule for rule in data.recipe.derived if isinstance(rule, Sum)]
    parts = {name for rule in sums for name in rule.columns}
    totals = {n: np.nansum(records.numbers(n)) for n in data.species if n in records and n not in parts}
    by_unit: dict[str | None, list[str]] = {species_of(data.recipe.model.species).unit: []}
    for name in (name for name, total in totals.items() if total > 0):
        by_unit.setdefault(species_of(name).unit, []).append(name)
    species = next((names for names in by_unit.values() if len(names) >= 2), None)
    if species is None:
        raise _too_few_species()
    largest = sorted(species, key=lambda name: -totals[name])[:2]
    return Targeting.from_dict({"method": method, "species": largest if method == "ratio" else species})


def _too_few_species() -> InputError:
    return InputError(
        "Tactics need catches of two or more species in one unit. Check the catch columns on the Data page."
    )


def _for_mixture(data: Preparation) -> Targeting:
    """The species that are caught most often, in one unit. A total that includes another column is left out."""
    selection, modelled = data.selection, data.recipe.model.species
    some = seeded_subset(len(selection.records), 100_000)
    catches: dict[str, Floats] = {}
    for name in data.dataset.catch_columns:
        # A column whose blanks have no meaning yet is not asked about for this alone.
        with suppress(InputError):
            catches[name] = np.fmax(selection.catch(name)[some], 0)
    caught = {name: int(np.count_nonzero(catch)) for name, catch in catches.items()}
    ranked = sorted(catches, key=lambda name: (name != modelled, -caught[name]))
    common = [name for name in ranked if name == modelled or caught[name] >= max(FEWEST_CATCHES, RAREST * len(some))]
    for unit in dict.fromkeys(species_of(name).unit for name in (modelled, *common)):
        own = {name: catches[name] for name in common if species_of(name).unit == unit}
        own = dict(list(own.items())[: 2 * MOST_SPECIES])
        species = [name for name in own if not _is_total(name, own)][:MOST_SPECIES]
        if len({species_of(name).code for name in species}) >= 2:
            return Targeting(method="mixture", species=tuple(name for name in catches if name in species))
    raise _too_few_species()


def _is_total(name: str, catches: dict[str, Floats]) -> bool:
    """Whether a column includes another. It is then never below it, and either often equals it or is the sum of all."""
    own = catches[name]
    others = [catch for other, catch in catches.items() if other != name]
    for catch in others:
        where = catch > 0
        if where.sum() >= FEWEST_CATCHES and (own >= catch)[where].all() and (own == catch)[where].mean() > 0.05:
            return True
    is_unnamed = not species_of(name).name
    return is_unnamed and bool(others) and bool(np.mean(own >= 0.999 * np.sum(others, axis=0)) > 0.995)
