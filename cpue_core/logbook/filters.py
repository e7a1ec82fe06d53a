"""What each kind of filter keeps, and how it is described."""

import operator
from collections.abc import Callable

import numpy as np

from cpue_core.arrays import Floats, Mask, distinct_per_group
from cpue_core.errors import InputError
from cpue_core.geo.grid import align, cell_codes, lon_text, unwrap
from cpue_core.logbook.dataset import Dataset, missing_column
from cpue_core.logbook.derived import numbers_of
from cpue_core.logbook.records import Records, level_label
from cpue_core.logbook.values import matching_levels
from cpue_core.recipe.data import Convention, CoreCells, CoreVessels, Dates, Filter, Levels, Range
from cpue_core.text import count_of, label, listing, quoted, suggestion

BOUNDARY = 20.0  # degrees east, between ICCAT and IOTC
_CONVENTIONS = {"ICCAT": (-100.0, BOUNDARY), "IOTC": (BOUNDARY, 150.0)}
_BOUNDS = {
    "above": (">", operator.gt),
    "min": ("≥", operator.ge),
    "max": ("≤", operator.le),
    "below": ("<", operator.lt),
}


def describe(rule: Filter) -> str:
    match rule:
        case Range():
            text = lon_text if rule.column == "lon" else label
            bounds = [
                f"{sign} {text(v)}" for key, (sign, _) in _BOUNDS.items() if (v := getattr(rule, key)) is not None
            ]
            return f"{rule.column} {' and '.join(bounds)}"
        case Levels():
            return f"{rule.column} is {'' if rule.kind == 'keep' else 'not '}{', '.join(map(label, rule.values))}"
        case Dates():
            return "date " + " ".join(f"{word} {day}" for word, day in (("from", rule.start), ("to", rule.end)) if day)
        case CoreVessels():
            least = [count_of(n, noun) for n, noun in ((rule.min_years, "year"), (rule.min_records, "record")) if n > 1]
            return f"vessels with at least {listing(least) or '1 record'}"
        case CoreCells():
            return f"{rule.size:g}° cells with at least {count_of(rule.min_records)}"
        case Convention():
            return f"{rule.area} side of 20°E"


def apply_filter(dataset: Dataset, records: Records, rule: Filter, warn: Callable[[str], None]) -> tuple[Mask, Mask]:
    """Which records pass, and which lack the value that the filter tests."""
    needed_by = f"The filter {quoted(describe(rule))}"

    def numbers(name: str) -> Floats:
        return numbers_of(dataset, records, name, needed_by)

    def codes(name: str) -> np.ndarray:
        if name not in records:
            raise missing_column(name, needed_by, records.names)
        return records.codes(name)

    match rule:
        case Range():
            if rule.column == "date":
                raise InputError('To filter by date, use kind = "dates" with start and end.')
            values = numbers(rule.column)
            return _in_range(rule, values), np.isnan(values)
        case Levels():
            own = codes(rule.column)
            return _chosen_levels(dataset, records, rule, warn)[own] == (rule.kind == "keep"), own < 0
        case Dates():
            days = numbers("date")
            start, end = (
                np.datetime64(day or never, "D").astype(int)
                for day, never in ((rule.start, "0001"), (rule.end, "9999"))
            )
            return (days >= start) & (days <= end), np.isnan(days)
        case CoreVessels():
            vessel = codes("vessel") + 1
            enough = (np.bincount(vessel) >= rule.min_records) & (
                distinct_per_group(vessel, records["year"]) >= rule.min_years
            )
            return enough[vessel] & (vessel > 0), vessel == 0
        case CoreCells():
            lon, lat = numbers("lon"), numbers("lat")
            cell, unknown = cell_codes(lon, lat, rule.size)[0], np.isnan(lon + lat)
            return (np.bincount(cell) >= rule.min_records)[cell] & ~unknown, unknown
        case Convention():
            lon, (west, east) = numbers("lon"), _CONVENTIONS[rule.area]
            return (lon >= west) & (lon < east), np.isnan(lon)


def _in_range(rule: Range, values: Floats) -> Mask:
    bounds = {key: float(bound) for key in _BOUNDS if (bound := getattr(rule, key)) is not None}
    if rule.column == "lon":
        west, east = (
            next((bounds[k] for k in keys if k in bounds), None) for keys in (("above", "min"), ("below", "max"))
        )
        if west is not None and east is not None:
            # Eastwards from one meridian to the other, across 180° if that is where the way leads.
            values = values - 360 * np.floor((values - west) / 360)
            turn = 360 if east < west else 0
            bounds = {key: bound + turn * (key in ("below", "max")) for key, bound in bounds.items()}
        else:
            values = unwrap(values)
            bounds = {key: align(bound, values) for key, bound in bounds.items()}
    return np.logical_and.reduce([_BOUNDS[key][1](values, bound) for key, bound in bounds.items()])


def _chosen_levels(dataset: Dataset, records: Records, rule: Levels, warn: Callable[[str], None]) -> Mask:
    """A flag for each level, and a last one (False) for blanks."""
    levels = records.levels(rule.column)
    chosen = np.zeros(len(levels) + 1, bool)
    whole = dataset.records if rule.column in dataset.records else records
    for value in rule.values:
        chosen[:-1] |= matching_levels(levels, value)
        if not matching_levels(whole.levels(rule.column), value).any():
            close = suggestion(label(value), [level_label(rule.column, level) for level in levels[:2000]])
            warn(f"A filter names {rule.column} = {quoted(value)}, which no record has.{close}")
    return chosen
