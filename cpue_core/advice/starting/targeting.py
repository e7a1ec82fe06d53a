"""The species that a logbook's tactics are found from."""

from contextlib import suppress

import numpy as np
import pandas as pd

from cpue_core.logbook.formula import column_named
from cpue_core.logbook.records import Records
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.sample import Sample
from cpue_core.pipeline.targeting_species import summed_parts
from cpue_core.reading.species import base_species, species_of
from cpue_core.recipe.computed import Formula
from cpue_core.recipe.data import Sum, Targeting
from cpue_core.support.arrays import Floats, group_mean, seeded_subset
from cpue_core.support.errors import InputError
from cpue_core.support.text import quoted

MOST_SPECIES = 12
RAREST = 0.02  # the share of the records in which a species must be caught
FEWEST_CATCHES = 20
EXPECTED_CATCHES = 5
TACTIC_RATIO = 1.6
MOST_SILENT = 0.6  # by how much the share of vessels that report none may differ between years
_TOO_FEW_SPECIES = "Tactics need catches of two or more species in one unit. Check the catch columns on the Data page."


def usual_targeting(data: Preparation, method: str) -> Targeting:
    """Return the targeting by every species that is caught in the modelled one's unit; for a ratio, the largest two."""
    if method == "mixture":
        return _for_mixture(data)
    records = data.selection.records.take(seeded_subset(len(data.selection.records), 100_000))
    parts = set().union(*(rule.columns for rule in data.recipe.derived if isinstance(rule, Sum)))
    parts |= _parts_of_modelled(data)
    # A formula gives again the catches that it is made from.
    parts |= {rule.name for rule in data.recipe.derived if isinstance(rule, Formula)} - {data.recipe.model.species}
    totals = {name: np.nansum(records.numbers(name)) for name in data.species if name in records and name not in parts}
    by_unit: dict[str | None, list[str]] = {species_of(data.recipe.model.species).unit: []}
    for name, total in totals.items():
        if total > 0:
            by_unit.setdefault(species_of(name).unit, []).append(name)
    species = next((names for names in by_unit.values() if len(names) >= 2), None)
    if species is None:
        raise InputError(_TOO_FEW_SPECIES)
    largest = sorted(species, key=lambda name: -totals[name])[:2]
    return Targeting.from_dict({"method": method, "species": largest if method == "ratio" else species})


def _parts_of_modelled(data: Preparation) -> set[str]:
    return {column_named(data.dataset, name) for name in summed_parts(data.recipe)}


def _for_mixture(data: Preparation) -> Targeting:
    """Return the species that are caught most often, in one unit. Their columns must be separate and steadily kept."""
    selection = data.selection
    modelled = data.recipe.model.species
    some = seeded_subset(len(selection.records), 100_000)
    records = selection.records.take(some)
    catches: dict[str, Floats] = {}
    for name in data.dataset.catch_columns:
        # A column whose blanks have no meaning yet is not asked about for this alone.
        with suppress(InputError):
            if name not in _parts_of_modelled(data):
                catches[name] = np.fmax(selection.catch(name)[some], 0)
    of_modelled = Sample(selection, modelled, data.recipe.model.effort_unit).catches
    amount = np.fmax(of_modelled.catch[some], 0)
    effort = records.numbers("effort") if "effort" in records else np.ones(len(some))
    rate = amount / of_modelled.units[some]

    def is_separate(name: str, alike: dict[str, Floats]) -> bool:
        if name == modelled:
            return True
        if _is_total(name, alike):
            return False
        its_rate = catches[name] if selection.is_rate(name) else catches[name] / effort
        # A column that holds the modelled catch would let that catch explain itself.
        highest = 0.5 if _is_never_below(catches[name], amount) else 0.97
        return _rank_correlation(its_rate, rate) <= highest and not _reporting_changes(catches[name], rate, records)

    caught = {name: int(np.count_nonzero(catch)) for name, catch in catches.items()}
    ranked = sorted(catches, key=lambda name: (name != modelled, -caught[name]))
    common = [name for name in ranked if name == modelled or caught[name] >= max(FEWEST_CATCHES, RAREST * len(some))]
    for unit in dict.fromkeys(species_of(name).unit for name in (modelled, *common)):
        in_unit = [name for name in common if species_of(name).unit == unit]
        alike = {name: catches[name] for name in in_unit[: 2 * MOST_SPECIES]}
        species = [name for name in alike if is_separate(name, alike)][:MOST_SPECIES]
        if _is_total(modelled, alike | {modelled: amount}):
            raise InputError(f"{quoted(modelled)} is a total of other catches, so those cannot show its targeting.")
        if len(set(map(base_species, species))) >= 2:
            return Targeting(method="mixture", species=tuple(name for name in catches if name in species))
    raise InputError(_TOO_FEW_SPECIES)


def _is_total(name: str, catches: dict[str, Floats]) -> bool:
    """Whether a column that names no one species is the sum of the others, or often equals one that it includes."""
    total = catches[name]
    species = species_of(name)
    if species.name and not species.is_group:
        return False
    others = [catch for other, catch in catches.items() if other != name]
    if len(others) > 1 and np.mean(total >= 0.999 * np.sum(others, axis=0)) > 0.995:
        return True
    return any(_is_never_below(total, catch) and np.mean((total == catch)[catch > 0]) > 0.05 for catch in others)


def _rank_correlation(first: Floats, second: Floats) -> float:
    """Return Spearman's correlation, or zero if either is constant."""
    if not np.ptp(first) or not np.ptp(second):
        return 0.0
    return float(pd.Series(first).rank().corr(pd.Series(second).rank()))


def _is_never_below(total: Floats, part: Floats) -> bool:
    where = part > 0
    return bool(where.sum() >= FEWEST_CATCHES and np.mean((total >= part)[where]) > 0.998)


def _reporting_changes(catch: Floats, rate: Floats, records: Records) -> bool:
    """Whether many vessels start or stop reporting a species, which would look like a change of their tactic.

    A vessel's year is silent if it has no catch, although at the rate of the other vessel-years it should have several.
    If silent vessels have another `rate` of the modelled species than the rest, they did change their tactic.
    """
    if "vessel" not in records:
        return False
    groups, first = records.groups(["vessel", "year"])
    sizes, caught = np.bincount(groups), np.bincount(groups, catch > 0)
    if not caught.any():
        return False
    is_judged = sizes * caught.sum() / sizes[caught > 0].sum() >= EXPECTED_CATCHES
    years = records.codes("year")[first][is_judged]
    is_silent = caught[is_judged] == 0
    shares = group_mean(years, is_silent)
    has_enough_vessels = np.bincount(years) >= 3
    if not has_enough_vessels.any() or np.ptp(shares[has_enough_vessels]) <= MOST_SILENT:
        return False
    # Mantel and Haenszel's (1959) ratio of the two groups' rates, within years.
    rates = group_mean(groups, rate)[is_judged]
    silent = rates @ (is_silent * (1 - shares[years]))
    reporting = rates @ (~is_silent * shares[years])
    return bool(max(silent, reporting) <= TACTIC_RATIO * min(silent, reporting))
