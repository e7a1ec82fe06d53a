"""The time, position, effort and vessel of each record, made from the columns that have those roles."""

import numpy as np
import pandas as pd

from cpue_core.reading.dates import calendar, days_from_parts, read_dates, read_months, read_year_months, read_years
from cpue_core.reading.positions import (
    Packing,
    counted_westwards,
    hemisphere_signs,
    packing_of,
    read_degrees,
    read_position,
    says_south_or_west,
)
from cpue_core.reading.rectangles import rectangle_centres
from cpue_core.reading.roles.date_headers import Occasion, occasion_of
from cpue_core.reading.roles.effort import Stamps
from cpue_core.reading.roles.recognise import Recognition
from cpue_core.reading.stamps import effort_values, hours_between, is_written_as_clock
from cpue_core.reading.table import Table
from cpue_core.recipe.data import Reading
from cpue_core.support.arrays import Floats, Mask
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of, listing, quoted
from cpue_core.support.values import as_numbers, as_text, is_text, relabelled

UNKNOWN_VESSEL = "Unknown vessel"
_PACKINGS = {
    "minutes": "degrees and minutes, so that 3430 is 34°30'",
    "seconds": "degrees, minutes and seconds, so that 343015 is 34°30'15″",
}


class StandardColumns:
    """`made` holds them under their own names. `at_origin` marks the records whose 0, 0 means no position."""

    def __init__(self, table: Table, reading: Reading, recognised: Recognition) -> None:
        self._table = table
        self._reading = reading
        self._roles = recognised.roles
        self._given = given = {role: table.frame[header] for role, header in recognised.roles.items()}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        numbers = self._times()
        position = {axis: self._coordinate(axis, packing) for axis, packing in self._packings().items()}
        self.at_origin = self._unknown_origin(**position) if len(position) == 2 else np.zeros(len(table.frame), bool)
        numbers |= {axis: np.where(self.at_origin, np.nan, values) for axis, values in position.items()}
        if "rectangle" in given:
            self._add_centres(numbers)
        effort = self._effort(recognised.stamps)
        if effort is not None:
            numbers["effort"] = effort
        self.made = {role: pd.Series(values, copy=False) for role, values in numbers.items()}
        if "vessel" in given:
            self.made["vessel"] = self._vessels()
        self.made |= {role: as_text(given[role]) for role in ("flag", "effort_type") if role in given}

    def _times(self) -> dict[str, Floats]:
        given = self._given
        times: dict[str, Floats] = {}
        if "year" in given:
            times["year"], note = read_years(given["year"], self._roles["year"])
            self.notes += [note] if note else []
        for role, last in (("month", 12), ("quarter", 4)):
            if role in given:
                times[role] = read_months(given[role], last)
        if "date" in given:
            self._add_dates(times)
        if "year" not in times or np.isnan(times["year"]).all():
            cause = "No column was recognised as the year or the date"
            if "year" in times:
                cause = "No year can be read from the column that should give it"
            choices = listing(self._table.frame.columns, 30)
            raise InputError(f"{cause}. Set columns.year or columns.date to one of {choices}.")
        if "month" in times:
            _fill(times, "quarter", (times["month"] + 2) // 3)
            if "day" in given:
                _fill(times, "date", days_from_parts(times["year"], times["month"], as_numbers(given["day"])))
        if "quarter" in times:
            times["year_quarter"] = times["year"] + (times["quarter"] - 1) / 4
        return times

    def _add_dates(self, times: dict[str, Floats]) -> None:
        column = self._given["date"]
        header = self._roles["date"]
        if occasion_of(header) is Occasion.PAPERWORK:
            self.warnings.append(
                f"{quoted(header)} gives the date, but its header is that of data entry or other paperwork. If it is "
                'not the date of fishing, set columns.date to another column, or to "".'
            )
        elif occasion_of(header) is Occasion.LANDING:
            self.notes.append(f"{quoted(header)} gives the date. It is that of the landing, which follows the fishing.")
        parts = read_year_months(column)
        if parts is None:
            order = self._reading.date_order
            times["date"], orders = read_dates(column, header, self._table.files, order, times.get("month"))
            self.notes += [f"Dates in {quoted(header)} were read as {order}." for order in sorted(orders)]
            parts = calendar(times["date"])
        else:
            self.notes.append(f"{quoted(header)} was read as a year and a month, with no day.")
        for role, values in zip(("year", "month"), parts, strict=True):
            differing = int((np.abs(times.get(role, values) - values) > 0).sum())
            if differing:
                self.warnings.append(
                    f"{quoted(self._roles[role])} disagrees with the date on {count_of(differing)}. It was used as the "
                    f'{role}; to use the date instead, set columns.{role} to "".'
                )
            _fill(times, role, values)

    def _packings(self) -> dict[str, Packing | None]:
        """Return how each coordinate is run together. Near 0°, only the other one shows that 23015 has seconds."""
        axes: list[str] = [axis for axis in ("lat", "lon") if axis in self._given]
        if self._reading.packed_positions:
            return dict.fromkeys(axes, self._reading.packed_positions)
        packings = {axis: packing_of(self._given[axis], axis) for axis in axes}
        if "seconds" in packings.values():
            for axis in axes:
                if packings[axis] or (is_text(self._given[axis]) and _has_long_numbers(self._given[axis])):
                    packings[axis] = "seconds"
        return packings

    def _add_centres(self, numbers: dict[str, Floats]) -> None:
        """Give the centre of its rectangle to each record that has no position."""
        column = self._given["rectangle"]
        header = self._roles["rectangle"]
        centres = {axis: rectangle_centres(column, axis) for axis in ("lat", "lon")}
        if np.isnan(centres["lat"]).all():
            raise InputError(
                f"{quoted(header)} has no ICES rectangle, such as 38E4. Set columns.rectangle to another column, "
                'or to "".'
            )
        blank = np.full(len(column), np.nan)
        lacking = np.isnan(numbers.get("lat", blank) + numbers.get("lon", blank))
        placed = lacking & np.isfinite(centres["lat"])
        for axis, values in centres.items():
            numbers[axis] = np.where(placed, values, numbers.get(axis, blank))
        self.at_origin = self.at_origin & ~placed
        self.notes.append(
            f"The centre of the ICES rectangle in {quoted(header)} gives the position of "
            f'{count_of(int(placed.sum()))}. To do without it, set columns.rectangle to "".'
        )
        unreadable = np.flatnonzero(lacking & ~placed & column.notna().to_numpy())
        if len(unreadable):
            self.warnings.append(
                f"{quoted(header)} is not an ICES rectangle on {self._table.where(unreadable)}, so the position is "
                "missing there."
            )

    def _coordinate(self, axis: str, packing: Packing | None) -> Floats:
        table = self._table
        roles = self._roles
        degrees = self._given[axis]
        minutes = side = None
        if header := roles.get(f"{axis}_minutes"):
            minutes = np.where(table.lacks(header), 0, as_numbers(table.frame[header]))
        if header := roles.get(f"{axis}_hemisphere"):
            # An extract without the column has signed positions.
            signs = np.where(as_numbers(degrees) < 0, -1.0, 1.0)
            side = np.where(table.lacks(header), signs, hemisphere_signs(table.frame[header], axis))
        elif says_south_or_west(roles[axis], axis) and not is_text(degrees) and not (degrees < 0).any():
            side = np.full(len(degrees), -1.0)
            named = "south" if axis == "lat" else "west"
            self.notes.append(f"{quoted(roles[axis])} was read as {named}, as its header says.")
        if packing:
            self.notes.append(f"{quoted(roles[axis])} was read as {_PACKINGS[packing]}.")
        written = read_degrees(degrees, axis, packing)
        letter = self._reading.lat_side if axis == "lat" else self._reading.lon_side
        if letter == "W":
            written = counted_westwards(written)
        values = read_position(axis, written, minutes, side)
        past = (written < -180) & (values > 0)
        if past.any():
            self.notes.append(
                f"{quoted(roles[axis])} runs past 180°W on {count_of(int(past.sum()))}. For example, 187°W is 173°E."
            )
        if letter is None:
            return values
        signed = np.where(past, values, np.abs(values) * (-1 if letter in "SW" else 1)) + 0.0
        changed = int((np.abs(signed - values) > 0).sum())
        self.notes.append(f"reading.{axis}_side changed the sign of {quoted(roles[axis])} on {count_of(changed)}.")
        return signed

    def _unknown_origin(self, lat: Floats, lon: Floats) -> Mask:
        origin = (lat == 0) & (lon == 0)
        answer = self._reading.zero_position
        if answer is None and origin.any() and ((np.abs(lat) <= 2) & (np.abs(lon) <= 2) & ~origin).any():
            raise Question(
                f"The position is 0, 0 on {count_of(int(origin.sum()))}, and others lie close by in the Gulf of "
                "Guinea. What does 0, 0 mean?",
                ("reading", "zero_position"),
                {"The position is unknown": "unknown", "It is a real position": "real"},
            )
        return origin & (answer != "real")

    def _effort(self, stamps: Stamps | None) -> Floats | None:
        factors = []
        for header in filter(None, map(self._roles.get, ("effort", "effort_multiplier"))):
            factors.append(effort_values(header, self._table.frame[header]))
            if is_written_as_clock(header, self._table.frame[header]):
                self.notes.append(f"{quoted(header)} was read as hours and minutes, so that 1:30 is 1.5 hours.")
        if stamps:
            factors.append(hours_between(self._table, *stamps, self._reading.date_order))
        if len(factors) < 2:
            return factors[0] if factors else None
        # Two codes for unknown, such as -9 and -9, must not make a positive effort.
        lowest = np.min(factors, axis=0)
        return np.where(lowest < 0, lowest, np.prod(factors, axis=0))

    def _vessels(self) -> pd.Series:
        vessel = as_text(self._given["vessel"])
        spelling = {old.casefold(): new for old, new in self._reading.vessel_names.items()}
        names = [spelling.get(name.casefold(), name) for name in vessel.cat.categories]
        codes = vessel.cat.codes.to_numpy().astype(np.intp)
        if self._reading.blank_vessel == "unknown" and (codes < 0).any():
            return relabelled(np.where(codes < 0, len(names), codes), [*names, UNKNOWN_VESSEL])
        return relabelled(codes, names) if spelling else vessel


def _has_long_numbers(column: pd.Series) -> bool:
    return bool(column.cat.categories.str.contains(r"^\D*\d{5}").any())


def _fill(times: dict[str, Floats], role: str, values: Floats) -> None:
    times[role] = np.where(np.isnan(times[role]), values, times[role]) if role in times else values
