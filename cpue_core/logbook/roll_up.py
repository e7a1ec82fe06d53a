"""Summing the records into larger ones, such as trips."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_core.logbook.combined_columns import CombinedColumns
from cpue_core.logbook.dataset import missing_column
from cpue_core.logbook.groups import Groups, group_records
from cpue_core.logbook.lineage import effort_parts, per_effort
from cpue_core.logbook.selection import Selection, without_overlap
from cpue_core.reading.dates import calendar
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.recipe.computed import Week
from cpue_core.recipe.roll_up import MERGED_RECORDS, MERGED_VESSELS, RollUp
from cpue_core.support.arrays import distinct_per_group
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, listing, quoted

ROLL_UP = "Roll up"
# The effort looks repeated if it is the same throughout this share of at least this many groups.
REPEATED_SHARE, FEWEST_GROUPS = 0.95, 5


def rolled_up(selection: Selection, settings: RollUp, species: str = "") -> Selection:
    """Return a selection with one record for each group, and with steps that say what was done.

    A record with no usable catch of `species` is set aside with its effort, so that the rest of its group is kept.
    """
    if not len(selection.records):
        return selection
    settings = _checked(selection, settings)
    if settings.effort_by:
        selection = _with_shared_effort(selection, settings.effort_by)
    selection = _without_blank_keys(selection, settings.by)
    with suppress(InputError):  # a fault in the choice of species is reported where the model needs the catch
        selection = selection.without_unusable_catch(species) if species else selection
    if not len(selection.records):
        return selection
    keys = _keys(selection, settings.by)
    # One calendar week can lie at both ends of a fishing year.
    has_week = any(isinstance(rule, Week) and rule.name in keys for rule in selection.derived)
    calendar_years = calendar(selection.records.numbers("date"))[:1] if has_week else ()
    groups = group_records(selection.records, keys, *calendar_years)
    combined = CombinedColumns(selection, groups, settings, keys, species)
    warnings = [*selection.warnings, *_effort_warnings(selection, groups, settings), *combined.warnings]
    columns = combined.columns | {MERGED_RECORDS: pd.Series(groups.sizes.astype(float))}
    records = selection.records.take(groups.leaders).with_columns(columns)
    rolled = replace(selection, records=records, warnings=warnings, groups=groups, averaged=tuple(combined.averaged))
    what = f"{count_of(len(groups.codes))} into {len(records):,}, by {listing(keys, 50)}"
    return rolled.noted(ROLL_UP, "; ".join([what, *combined.remarks()]))


def _checked(selection: Selection, settings: RollUp) -> RollUp:
    """Return the settings with the records' own names for the columns, or refuse them."""
    records, dataset = selection.records, selection.dataset
    for name in (MERGED_RECORDS, MERGED_VESSELS):
        if name in records:
            raise InputError(f"The roll-up adds a column called {quoted(name)}, but there is one already. Rename it.")
    named = {}
    for key, names in settings.model_dump(exclude_none=True).items():
        names = ["date" if name == "day" and name not in records else name for name in names]
        named[key] = [name if name in records else dataset.column(name) for name in names]
        for name in named[key]:
            if name not in records:
                raise missing_column(name, f"roll_up.{key}", records.names)
            if key != "sums" and (name == "effort" or name in dataset.catch_columns):
                raise InputError(f"roll_up.{key} names {quoted(name)}, which is a catch or the effort. Remove it.")
    return settings.changed(**named)


def _keys(selection: Selection, by: Sequence[str]) -> list[str]:
    """Return the columns that make a group. The year is always one, and trip numbers start again with each vessel."""
    dataset = selection.dataset
    has_trip_number = dataset.names.get(dataset.roles.get("trip", "")) in by
    vessel = ["vessel"] if has_trip_number and "vessel" in selection.records else []
    return list(dict.fromkeys([*by, *vessel, "year"]))


def _without_blank_keys(selection: Selection, by: Sequence[str]) -> Selection:
    for name in by:
        selection = selection.without(selection.records[name].isna().to_numpy(), f"a missing {name} to roll up by")
    return selection


def _with_shared_effort(selection: Selection, by: Sequence[str]) -> Selection:
    """Share the effort of each trip or day equally among its records.

    Those that a filter removed take their shares with them, as they do their catches.
    """
    if "effort" not in selection.records:
        raise missing_column("effort", "roll_up.effort_by", selection.records.names)
    selection = _without_blank_keys(selection, by)
    every = without_overlap(Selection(selection.dataset, selection.records.whole())).records
    groups = group_records(every, _keys(selection, by))
    of_selected = groups.codes[np.searchsorted(every.rows, selection.records.rows)]
    # A computed effort may also have parts that differ between the records, such as the spacing of the hooks.
    parts = effort_parts(selection.dataset, selection.derived) - {selection.dataset.roles.get("effort", "")}
    amounts = [every.numbers(name) for name in ("effort", *filter(effort_header, parts))]
    differs = [groups.differs(np.where(amount > 0, amount, np.nan))[np.unique(of_selected)] for amount in amounts]
    if differing := min(map(np.count_nonzero, differs)):
        raise InputError(
            f"roll_up.effort_by says that the effort is repeated within each {listing(by)}, but it differs within "
            f"{differing:,} of them. Name the columns for which it is stated once, or remove that key."
        )
    sizes = groups.sizes[of_selected]
    columns = {"effort": selection.records.numbers("effort") / sizes}
    for name in per_effort(selection.dataset, selection.derived):
        columns[name] = selection.records.numbers(name) * sizes  # it was divided by the whole effort
    shared = replace(selection, records=selection.records.with_columns(columns))
    return shared.noted("Share", f"the effort of each {listing(by, 50)} equally among its records")


def _effort_warnings(selection: Selection, groups: Groups, settings: RollUp) -> list[str]:
    records, dataset = selection.records, selection.dataset
    if "effort" not in records:
        if dataset.catch_columns and all(map(dataset.is_rate, dataset.catch_columns)):
            return ["There is no effort to weight by, so each record has equal weight in the roll-up's mean rates."]
        return [
            f"There is no effort, so after the roll-up the CPUE is the whole catch of each {listing(settings.by)}, "
            f"however many records it has. Use {MERGED_RECORDS} as a covariate, or list a rate in columns.rates."
        ]
    if settings.effort_by is not None:
        return []
    candidates = {settings.by: groups}
    if "trip" in dataset.roles:
        trip = (dataset.names[dataset.roles["trip"]],)
        candidates = {trip: group_records(records, _keys(selection, trip))} | candidates
    for by, candidate in candidates.items():
        if _repeats_effort(candidate):
            listed = ", ".join(f'"{name}"' for name in by)
            return [
                f"The effort is nearly always the same on all the records of one {listing(by)}, and the roll-up "
                "added them. If it is their total, repeated on each record, the CPUE is too low: set "
                f"roll_up.effort_by to [{listed}]. If each record has its own effort, set that to []."
            ]
    return []


def _repeats_effort(groups: Groups) -> bool:
    """Return whether the effort agrees within the groups, although it is no constant of the fleet or of a vessel."""
    has_several = groups.sizes > 1
    if has_several.sum() < FEWEST_GROUPS or groups.differs(groups.weights)[has_several].mean() > 1 - REPEATED_SHARE:
        return False
    leaders = groups.leaders[has_several]
    members = groups.members
    vessels = members.codes("vessel")[leaders] + 1 if "vessel" in members else np.zeros(len(leaders), np.intp)
    is_judged = np.bincount(vessels) > 1
    varies = distinct_per_group(vessels, groups.weights[leaders]) > 1
    return bool(2 * varies.sum() >= is_judged.sum())
