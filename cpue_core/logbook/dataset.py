"""The table with its roles resolved: year, month, position, vessel and effort under their own names."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cpue_core.logbook.records import Records
from cpue_core.logbook.trips import OTHER_TRIP, TRIP, find_trips
from cpue_core.reading.dates import calendar, days_from_parts, read_dates, read_months, read_years
from cpue_core.reading.layouts.stack import Table
from cpue_core.reading.positions import header_sign, hemisphere_signs, read_position
from cpue_core.reading.roles.resolve import find_header, missing_header, resolve_roles
from cpue_core.recipe.data import ROLES, Columns, Reading
from cpue_core.support.arrays import Floats, Mask
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of, listing, quoted
from cpue_core.support.values import as_numbers, as_text, is_numeric, is_text, relabelled

# A column of the file that is called trip keeps its name.
RESERVED = (*(role for role in ROLES if role != TRIP), "year_quarter", "targeting")


@dataclass
class Dataset:
    """`names` maps each header to its column in `records`. The `date` column counts days since 1970."""

    table: Table
    reading: Reading
    roles: dict[str, str]
    catch_columns: list[str]
    names: dict[str, str]
    records: Records
    at_origin: Mask
    notes: list[str]
    warnings: list[str]
    has_trips: bool = False
    _catches: dict[str, Floats] = field(default_factory=dict)

    def column(self, name: str) -> str:
        """The column meant by a name in a recipe. One that matches nothing comes back as it is."""
        if name == OTHER_TRIP and name not in self.names:
            return self.trip_column(self.records) or name
        if name in RESERVED:
            return name
        header = find_header(self.table, name)
        return self.names[header] if header else name

    def trip_column(self, records: Records) -> str | None:
        """The column of these records that numbers their trips."""
        if not self.has_trips:
            return None
        return OTHER_TRIP if OTHER_TRIP in records else TRIP

    def catch(self, name: str) -> Floats:
        """A catch column for the whole table, with blanks as zeros where that is what they mean."""
        if name not in self._catches:
            self._catches[name] = self._read_catch(name)
        return self._catches[name]

    def _read_catch(self, name: str) -> Floats:
        table, column = self.table, self.records[name]
        values, blank = as_numbers(column), column.isna().to_numpy()
        if not is_numeric(column) and not blank.all():
            raise InputError(f"The column {quoted(name)} holds text, not amounts caught. Choose a catch column.")
        if not blank.any():
            return values
        absent = np.isin(table.files, table.absent.get(name, []))
        if absent.any() and name not in self.reading.absent_species:
            raise Question(
                f"{quoted(name)} is not in {listing(table.sheets[i] for i in table.absent[name])}. What "
                "does that mean?",
                ("reading", "absent_species", name),
                {"None was caught: count zeros": "zero", "It was not recorded: set those records aside": "missing"},
            )
        blank = blank & ~absent & (name not in table.unrecorded)
        blanks, zeros, sizes = (np.bincount(table.files, w) for w in (blank, values == 0, None))
        # A few blanks among written zeros are gaps. Anything else could be the way that zeros are written.
        if self.reading.blank_catch is None and ((blanks > 0) & ((zeros == 0) | (blanks > 0.05 * sizes))).any():
            raise Question(
                f"{quoted(name)} is blank on {count_of(int(blank.sum()), 'row')}. What does a blank catch mean?",
                ("reading", "blank_catch"),
                {"Nothing was caught: count a zero": "zero", "It was not recorded: set the record aside": "missing"},
            )
        zero = (blank & (self.reading.blank_catch == "zero")) | (
            absent & (self.reading.absent_species.get(name) == "zero")
        )
        return np.where(zero, 0, values)


def missing_column(name: str, needed_by: str, choices: list[str]) -> InputError:
    if name == "targeting":
        return InputError(
            f"{needed_by} uses targeting, but none is set up. Set up targeting, or remove that use of it."
        )
    if name in (TRIP, OTHER_TRIP):
        return InputError(
            f"{needed_by} needs the trip, but there is no trip number, and no vessel and month to derive it from. "
            "Set columns.trip, or remove that use."
        )
    if name in RESERVED:
        role = "month" if name in ("quarter", "year_quarter") else name
        return InputError(
            f"{needed_by} needs the {name}, but no column gives it. Set columns.{role}, or remove that use."
        )
    return missing_header(name, needed_by, choices)


def identify(table: Table, reading: Reading, columns: Columns) -> Dataset:
    roles, catch = resolve_roles(table, columns)
    given = {role: table.frame[header] for role, header in roles.items()}
    notes: list[str] = []
    warnings: list[str] = []
    made = {
        role: pd.Series(values, copy=False)
        for role, values in _times(given, roles, table, reading, notes, warnings).items()
    }
    at_origin = np.zeros(len(table.frame), bool)
    position = {axis: _coordinate(axis, roles, table, notes) for axis in ("lat", "lon") if axis in given}
    if len(position) == 2:
        at_origin = _unknown_origin(position["lat"], position["lon"], reading)
    made |= {axis: pd.Series(np.where(at_origin, np.nan, values)) for axis, values in position.items()}
    if "effort" in given:
        made["effort"] = pd.Series(as_numbers(given["effort"]), copy=False)
    if "vessel" in given:
        vessel = as_text(given["vessel"])
        spelling = {old.casefold(): new for old, new in reading.vessel_names.items()}
        merged = [spelling.get(name.casefold(), name) for name in vessel.cat.categories]
        made["vessel"] = relabelled(vessel.cat.codes.to_numpy(), merged) if spelling else vessel
    made |= {role: as_text(given[role]) for role in ("flag", "effort_type") if role in given}

    names = {header: f"{header} (file)" if header in RESERVED else header for header in table.frame.columns}
    names |= {header: role for role, header in roles.items() if role in made}
    others = {name: table.frame[header] for header, name in names.items() if name not in made}
    catch = [names[header] for header in catch]
    if trips := find_trips(made, given.get("trip")):
        others.setdefault(OTHER_TRIP if find_header(table, TRIP) else TRIP, pd.Series(trips[0], copy=False))
        notes.append(f"Trips were taken from {trips[1]}.")
    records = Records(made | others)
    return Dataset(table, reading, roles, catch, names, records, at_origin, notes, warnings, trips is not None)


def _times(
    given: dict[str, pd.Series],
    roles: dict[str, str],
    table: Table,
    reading: Reading,
    notes: list[str],
    warnings: list[str],
) -> dict[str, Floats]:
    times: dict[str, Floats] = {}
    if "year" in given:
        times["year"], widened = read_years(given["year"], roles["year"])
        notes += [f"Two-digit years in {quoted(roles['year'])} were given their century."] if widened else []
    for role, last in (("month", 12), ("quarter", 4)):
        if role in given:
            times[role] = read_months(given[role], last)
    if "date" in given:
        days, orders = read_dates(given["date"], roles["date"], table.files, reading.date_order, times.get("month"))
        notes += [f"Dates in {quoted(roles['date'])} were read as {order}." for order in sorted(orders)]
        times["date"] = days
        for role, values in zip(("year", "month"), calendar(days), strict=True):
            if role in times and (differing := int((np.abs(times[role] - values) > 0).sum())):
                warnings.append(
                    f"{quoted(roles[role])} disagrees with the date on {count_of(differing)}. It was used as the "
                    f'{role}; to use the date instead, set columns.{role} to "".'
                )
            times[role] = np.where(np.isnan(times[role]), values, times[role]) if role in times else values
    if "year" not in times or np.isnan(times["year"]).all():
        cause = (
            "No column was recognised as the year or the date"
            if "year" not in times
            else "No year can be read from the column that should give it"
        )
        raise InputError(f"{cause}. Set columns.year or columns.date to one of {listing(table.frame.columns, 30)}.")
    if "month" in times:
        quarter = (times["month"] + 2) // 3
        times["quarter"] = (
            np.where(np.isnan(times["quarter"]), quarter, times["quarter"]) if "quarter" in times else quarter
        )
        if "day" in given:
            days = days_from_parts(times["year"], times["month"], as_numbers(given["day"]))
            times["date"] = np.where(np.isnan(times["date"]), days, times["date"]) if "date" in times else days
    if "quarter" in times:
        times["year_quarter"] = times["year"] + (times["quarter"] - 1) / 4
    return times


def _coordinate(axis: str, roles: dict[str, str], table: Table, notes: list[str]) -> Floats:
    degrees, minutes, side = table.frame[roles[axis]], None, None
    if header := roles.get(f"{axis}_minutes"):
        minutes = np.where(np.isin(table.files, table.absent.get(header, [])), 0, as_numbers(table.frame[header]))
    if header := roles.get(f"{axis}_hemisphere"):
        # An extract without the column has signed positions.
        signs = np.where(as_numbers(degrees) < 0, -1.0, 1.0)
        side = np.where(
            np.isin(table.files, table.absent.get(header, [])), signs, hemisphere_signs(table.frame[header], axis)
        )
    elif header_sign(roles[axis], axis) < 0 and not is_text(degrees) and not (degrees < 0).any():
        side = np.full(len(degrees), -1.0)
        notes.append(f"{quoted(roles[axis])} was read as {'south' if axis == 'lat' else 'west'}, as its header says.")
    return read_position(axis, degrees, minutes, side)


def _unknown_origin(lat: Floats, lon: Floats, reading: Reading) -> Mask:
    origin = (lat == 0) & (lon == 0)
    if reading.zero_position is None and origin.any() and ((np.abs(lat) <= 2) & (np.abs(lon) <= 2) & ~origin).any():
        raise Question(
            f"The position is 0, 0 on {count_of(int(origin.sum()))}, and others lie close by in the Gulf of Guinea. "
            "What does 0, 0 mean?",
            ("reading", "zero_position"),
            {"The position is unknown": "unknown", "It is a real position": "real"},
        )
    return origin & (reading.zero_position != "real")
