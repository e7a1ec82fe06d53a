"""What helps to choose a filter's settings: the catch that a core fleet keeps, and the species that mark a habitat."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_core.confidentiality.rule import Rule, Shares
from cpue_core.logbook.filter_input import FilterInput
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.stages import Filtered
from cpue_core.recipe.filters import CoreVessels, SpeciesComposition
from cpue_core.support.arrays import Floats, Mask

TRIP_THRESHOLDS = (1, 3, 5, 10)
MOST_YEARS = 15  # on the axis, unless the filter asks for more


def _before(data: Preparation, position: int) -> Filtered:
    """Return the stage whose records reach the filter at this position."""
    return replace(data.filtered, filters=data.filtered.filters[:position], roll_up=None)


def core_fleet_table(data: Preparation, position: int, rule: CoreVessels) -> pd.DataFrame:
    """Return the vessels and the share of the modelled catch that other thresholds would keep.

    Under protection, a row is blank if it differs from another, or from the whole fleet, by too few vessels.
    """
    protection = data.protection.rule if data.protection else None
    return _core_fleet_table(_before(data, position), rule, data.real_recipe.model.species, protection)


@remembered(keep=8)
def _core_fleet_table(before: Filtered, rule: CoreVessels, species: str, protection: Rule | None) -> pd.DataFrame:
    selection = before.selection
    selection.require_records()
    records = selection.candidates(rule)
    holder = records.codes(rule.column) + 1
    catch = np.fmax(selection.catch(species), 0)
    if selection.is_rate(species) and "effort" in selection.records:
        catch = catch * selection.records.numbers("effort")
    catches = np.bincount(holder, catch)
    is_eligible = np.bincount(holder) >= rule.min_records
    is_eligible[0] = False  # the records that name no vessel
    can_count = rule.unit != "trip" or selection.dataset.has_trips
    holder_of_year, trips = rule.yearly_trips(records, records.units(rule.unit if can_count else "record"))
    most_years = max(rule.min_years, min(MOST_YEARS, len(selection.records.levels("year"))))
    rows, fleets = [], []
    for min_trips in sorted({*(TRIP_THRESHOLDS if can_count else ()), rule.min_trips}):
        years = np.bincount(holder_of_year + 1, trips >= min_trips)
        for min_years in sorted({*range(1, min(most_years, 100) + 1), rule.min_years}):
            fleet = is_eligible & (years >= min_years)
            fleets.append(fleet)
            rows.append((min_trips, min_years, float(fleet.sum()), catches[fleet].sum() / (catches.sum() or np.nan)))
    table = pd.DataFrame(rows, columns=["min_trips", "min_years", "vessels", "catch_share"])
    if protection:
        is_chosen = ((table["min_trips"] == rule.min_trips) & (table["min_years"] == rule.min_years)).to_numpy()
        hidden = _revealing(fleets, is_chosen, _shares(records, rule, catch), protection)
        table.loc[hidden, ["vessels", "catch_share"]] = np.nan
    return table


def _shares(records: FilterInput, rule: CoreVessels, catch: Floats) -> Shares:
    holder = records.codes(rule.column) + 1
    vessels = records.codes("vessel") if "vessel" in records.records else holder - 1
    return Shares.of(holder, vessels, [catch], int(holder.max()) + 1)


def _revealing(fleets: list[Mask], is_chosen: Mask, shares: Shares, protection: Rule) -> Mask:
    """Return which fleets must be hidden, since a subtraction would give the catch of a few vessels."""

    def reveals(fleet: Mask, other: Mask) -> bool:
        difference = shares.pooled(np.where(fleet != other, 0, -1))
        return bool(difference.totals().any() and protection.fails(difference).any())

    shown = [np.zeros(shares.count, bool), np.arange(shares.count) > 0]
    hidden = np.zeros(len(fleets), bool)
    for position in np.argsort(~is_chosen, kind="stable"):
        hidden[position] = any(reveals(fleets[position], other) for other in shown)
        if not hidden[position]:
            shown.append(fleets[position])
    return hidden


def species_coefficients(data: Preparation, position: int) -> tuple[pd.DataFrame, str]:
    """Return the coefficients of the selection by species composition at this position, and a note on them."""
    rule = data.filtered.filters[position]
    assert isinstance(rule, SpeciesComposition)
    return _species_coefficients(_before(data, position), rule)


@remembered(keep=4)
def _species_coefficients(before: Filtered, rule: SpeciesComposition) -> tuple[pd.DataFrame, str]:
    before.selection.require_records()
    composition = before.selection.candidates(rule).composition(rule)
    table = composition.coefficients.sort_values("coefficient", ascending=False, ignore_index=True)
    note = (
        f"A species with a positive coefficient, on the logit scale, is caught together with {rule.species}. "
        f"{rule.unit.capitalize()}s are kept from a probability of {composition.threshold:.3g}."
    )
    if table["separated"].any():
        table.loc[table["separated"], ["coefficient", "se"]] = np.nan
        note += " A separated species predicts the target without error, so it has no finite coefficient."
    else:
        table = table.drop(columns="separated")
    return table.rename(columns={"share": f"share of {rule.unit}s"}), note
