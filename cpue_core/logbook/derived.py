"""Columns made from others: sums of catches, areas, grid cells, bins, formulas and the rest of `[[derived]]`."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from cpue_core.geo.grid import align, cells_text, corner, in_cells, lat_text, lon_text, unwrap
from cpue_core.logbook.dataset import RESERVED, Dataset, missing_column
from cpue_core.logbook.date_columns import column_from_date
from cpue_core.logbook.experience import experience
from cpue_core.logbook.formula import Evaluation
from cpue_core.logbook.lineage import derived_rates
from cpue_core.logbook.records import Records
from cpue_core.logbook.spatial import column_from_file
from cpue_core.logbook.trips import OTHER_TRIP, TRIP
from cpue_core.reading.species import species_of
from cpue_core.recipe.computed import Computed, DayOfYear, Experience, Formula, MoonPhase, Week
from cpue_core.recipe.data import Areas, Bins, Derived, GridCells, Regions, Sum, VesselMeanYear
from cpue_core.recipe.spatial import ELSEWHERE, FromFile
from cpue_core.recipe.time_steps import MONTHLY
from cpue_core.support.arrays import Floats, Ints
from cpue_core.support.errors import InputError
from cpue_core.support.text import label, listing, quoted
from cpue_core.support.values import is_numeric, relabelled


def numbers_of(dataset: Dataset, records: Records, name: str, needed_by: str) -> Floats:
    """Return a column as numbers, with a catch's blanks resolved."""
    if name not in records:
        raise missing_column(name, needed_by, records.names)
    if name in dataset.catch_columns:
        return records.select_from(dataset.catch(name))
    if len(records) and not is_numeric(records[name]):
        raise InputError(f"{needed_by} needs numbers, but {quoted(name)} holds text. Use its levels instead.")
    return records.numbers(name)


def catch_of(dataset: Dataset, records: Records, name: str, needed_by: str) -> Floats:
    if name not in records:
        raise missing_column(name, needed_by, dataset.catch_columns or records.names)
    if name in RESERVED:
        raise InputError(f"{needed_by} names {quoted(name)}, which is not a catch. Choose a catch column.")
    return records.select_from(dataset.catch(name)) if name in dataset.records else records.numbers(name)


def check_one_unit(names: Sequence[str], action: str) -> None:
    units = {species_of(name).unit for name in names} - {None}
    if len(units - {"weight"}) > 1 or units >= {"weight", "number"}:
        raise InputError(f"{listing(map(quoted, names))} are in different units, so {action}. Choose one unit.")


def derive(dataset: Dataset, rules: Sequence[Derived], others: Records | None = None) -> Records:
    """Return the logbook's records, or some `others` such as the cells of a grid, with the derived columns."""
    records = dataset.records if others is None else others
    for rule in rules:
        if isinstance(rule, Formula) and rule.name == dataset.roles.get("effort") and others is None:
            # It was computed before the roles were settled.
            records = records.with_columns({rule.name: dataset.table.frame[rule.name]})
            continue
        if rule.name == TRIP == dataset.trip_column(records):
            records = records.with_columns({OTHER_TRIP: records[TRIP]})
        elif rule.name == MONTHLY.name and not dataset.table.find(rule.name):
            pass  # recipes from before the monthly index could give a column this name
        elif rule.name in RESERVED or dataset.column(rule.name) in records:
            raise InputError(f"There is already a column called {quoted(rule.name)}. Give the new one another name.")
        records = records.with_columns({rule.name: _column(dataset, records, rule, rules)})
    return records


def formula_warnings(dataset: Dataset, records: Records, rules: Sequence[Derived]) -> list[str]:
    """Return what there is to say about the formulas of records that have their derived columns."""
    formulas = [rule for rule in rules if isinstance(rule, Formula)]
    return [warning for rule in formulas for warning in Evaluation(dataset, records, rule, _sums(rules)).warnings]


def _sums(rules: Sequence[Derived]) -> list[str]:
    return [rule.name for rule in rules if isinstance(rule, Sum)]


def _column(dataset: Dataset, records: Records, rule: Derived, rules: Sequence[Derived]) -> pd.Series | Floats:
    needed_by = f"The derived column {quoted(rule.name)}"

    def numbers(name: str) -> Floats:
        return numbers_of(dataset, records, name, needed_by)

    if isinstance(rule, FromFile):
        return column_from_file(dataset, records, rule)
    match rule:
        case Formula():
            return Evaluation(dataset, records, rule, _sums(rules)).values
        case Week() | DayOfYear() | MoonPhase():
            return column_from_date(numbers("date"), rule)
        case Experience():
            return experience(dataset, records, rule)
        case Sum():
            check_one_unit(rule.columns, "they cannot be added")
            rates = derived_rates(dataset, rules)
            if len({name in rates or dataset.is_rate(name) for name in rule.columns}) > 1:
                raise InputError(f"{needed_by} adds a rate to a catch. Choose only rates, or only catches.")
            parts = np.array([catch_of(dataset, records, name, needed_by) for name in rule.columns])
            # A negative part is a fault or a code for unknown, which the sum must not hide.
            return np.where((parts < 0).any(axis=0), parts.min(axis=0), parts.sum(axis=0))
        case Bins():
            values = unwrap(numbers("lon")) if rule.column == "lon" else numbers(rule.column)
            breaks = sorted({align(b, values) for b in rule.breaks}) if rule.column == "lon" else rule.breaks
            return relabelled(*_bands(values, breaks, label, "under {}", "{} to under {}", "{} and over"), sort=False)
        case Areas():
            lat, lon = numbers("lat"), unwrap(numbers("lon"))
            rows, zones = _bands(lat, rule.lat_breaks, lat_text, "S of {}", "{} to {}", "N of {}")
            meridians = sorted({align(meridian, lon) for meridian in rule.lon_breaks})
            columns, sectors = _bands(lon, meridians, lon_text, "W of {}", "{} to {}", "E of {}")
            labels = [", ".join(filter(None, (zone, sector))) for zone in zones for sector in sectors]
            codes = np.where((rows < 0) | (columns < 0), -1, rows * len(sectors) + columns)
            return relabelled(codes, labels, sort=False)
        case Regions():
            lon, lat = numbers("lon"), numbers("lat")
            names = list(dict.fromkeys([*rule.cells, ELSEWHERE]))
            codes = np.full(len(lon), names.index(ELSEWHERE))
            for position, cells in enumerate(rule.cells.values()):
                codes[in_cells(lon, lat, rule.size, cells)] = position
            return relabelled(np.where(np.isnan(lon + lat), -1, codes), names, sort=False)
        case VesselMeanYear():
            if "vessel" not in records:
                raise missing_column("vessel", needed_by, records.names)
            years = pd.Series(numbers("year"))
            # Records with no vessel get their own mean, so that this column sets none of them aside.
            return years.groupby(records.codes("vessel")).transform("mean").round(6).to_numpy()
        case GridCells():
            # A complex number holds both coordinates, so that one pass finds the distinct cells.
            codes, corners = pd.factorize(corner(numbers("lon"), rule.size) + 1j * corner(numbers("lat"), rule.size))
            centres = corners + rule.size / 2 * (1 + 1j)
            return relabelled(codes, [f"{lat_text(centre.imag)} {lon_text(centre.real)}" for centre in centres])


def _bands(
    values: Floats, breaks: Sequence[float], text: Callable[[float], str], first: str, middle: str, last: str
) -> tuple[Ints, list[str]]:
    """Return each value's band, and the names of the bands. A value on a break goes to the band above it."""
    codes = np.where(np.isnan(values), -1, np.searchsorted(breaks, values, side="right"))
    edges = [text(edge) for edge in breaks]
    if not edges:
        return codes, [""]
    return codes, [first.format(edges[0]), *(middle.format(*pair) for pair in pairwise(edges)), last.format(edges[-1])]


def describe_derived(rule: Derived) -> str:
    if isinstance(rule, Computed | FromFile):
        return rule.describe()
    match rule:
        case Sum():
            return f"{rule.name} is the sum of {listing(rule.columns, 50)}."
        case Areas():
            breaks = {"latitude": rule.lat_breaks, "longitude": rule.lon_breaks}
            cuts = [f"{axis} {listing(values, 50)}" for axis, values in breaks.items() if values]
            return f"{rule.name} divides the fishing grounds at {' and '.join(cuts)}."
        case Regions():
            regions = [f"{name} ({cells_text(rule.size, cells)})" for name, cells in rule.cells.items()]
            return f"{rule.name} divides the fishing grounds into {listing([*regions, ELSEWHERE], 50)}."
        case GridCells():
            return f"{rule.name} is the {rule.size:g}° grid cell."
        case VesselMeanYear():
            return f"{rule.name} is the mean year of each vessel's records (Mundlak 1978)."
        case Bins():
            return f"{rule.name} is {rule.column} cut at {listing(rule.breaks, 50)}."
