"""Matching the rows of two tables by keys, which are headers or standard names such as year and vessel."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.reading.dates import (
    calendar,
    days_from_parts,
    looks_like_dates,
    read_dates,
    read_months,
    read_year_months,
    read_years,
)
from cpue_core.reading.roles.assignment import HeaderScope
from cpue_core.reading.roles.headers import stem
from cpue_core.reading.roles.joined import roles_with_joins
from cpue_core.reading.seasons import is_headed_as_season, names_two_years
from cpue_core.reading.table import Table
from cpue_core.recipe.data import Columns
from cpue_core.recipe.time import Time
from cpue_core.support.arrays import Floats, Ints, combine
from cpue_core.support.cache import lazy
from cpue_core.support.text import fold, label
from cpue_core.support.values import as_numbers, is_text, level_key

TIME_KEYS = ("year", "quarter", "month", "day", "date")
FISHING_YEAR = "fishing_year"
STANDARD_KEYS = (*TIME_KEYS, "vessel", "trip", "flag", "lat", "lon")


@dataclass(frozen=True)
class KeyColumn:
    """A key in one table. It has no `header` if it is a part of the date, and no `role` if it is not standard."""

    header: str | None
    role: str | None


class KeyColumns:
    """The keys that one table offers. `reading_dates` is entered while its dates are read, to reword a question."""

    def __init__(
        self,
        table: Table,
        columns: Columns,
        date_order: str | None,
        time: Time,
        reading_dates: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> None:
        self.table = table
        self._columns = columns
        self._date_order = date_order
        self.time = time
        self._reading_dates = reading_dates
        self._dates: dict[str, dict[str, Floats]] = {}

    @lazy
    def roles(self) -> dict[str, str]:
        named = {role: name for role in STANDARD_KEYS if (name := getattr(self._columns, role)) is not None}
        # A header that is not here yet may come with a later table.
        given = {role: self.table.find(name) or "" for role, name in named.items()}
        columns = Columns.from_dict({**given, "effort": "", "catch": (), "rates": ()})
        roles = roles_with_joins(self.table, columns, HeaderScope.ANY).roles
        return {role: header for role, header in roles.items() if role in STANDARD_KEYS}

    def find(self, name: str, role: str | None = None) -> KeyColumn | None:
        """Return the key of this name, or else the one that has this role or means the same."""
        # As everywhere in a recipe, a standard name means the column that the recipe gives that role.
        if name in self.roles and getattr(self._columns, name):
            return KeyColumn(self.roles[name], name)
        header = self.table.find(name)
        if header and not self._is_namesake(header):
            return KeyColumn(header, next((role for role, held in self.roles.items() if held == header), None))
        if fold(name) == fold(FISHING_YEAR) and (year := self.find("year")):
            return KeyColumn(year.header, FISHING_YEAR)
        role = fold(name) if fold(name) in STANDARD_KEYS else role
        if role in self.roles:
            return KeyColumn(self.roles[role], role)
        if role in TIME_KEYS and self._implies(role):
            return KeyColumn(None, role)
        alike = [header for header in self.table.frame.columns if stem(header) == stem(name) != ""]
        return KeyColumn(alike[0], None) if len(alike) == 1 else None

    def _is_namesake(self, header: str) -> bool:
        """Whether a column only has the name of a standard key, as the year in which a vessel was built may."""
        role = fold(header)
        if role not in STANDARD_KEYS or header in self.roles.values():
            return False
        has_other_source = role in self.roles or (role in TIME_KEYS and self._implies(role))
        return has_other_source and (header in self.table.joined or getattr(self._columns, role) == "")

    def _implies(self, role: str) -> bool:
        if role == "date":
            return {"year", "month", "day"} <= self.roles.keys()
        return "date" in self.roles or (role == "quarter" and "month" in self.roles)

    def times(self, role: str, header: str | None = None) -> Floats:
        """Return calendar years, quarters, months, days of the month or dates, from a column or else from the date."""
        header = header or self.roles.get(role)
        if header is None:
            return self._implied(role)
        column = self.table.frame[header]
        if role == "date":
            return self._parts(header)["date"]
        if role == "year":
            values = read_years(column, header)[0]
        else:
            values = as_numbers(column) if role == "day" else read_months(column, 12 if role == "month" else 4)
        has_gaps = np.isnan(values).any() and header == self.roles.get(role) and self._implies(role)
        return np.where(np.isnan(values), self._implied(role), values) if has_gaps else values

    def is_season(self, header: str | None) -> bool:
        """Return whether a column of years holds fishing years."""
        if header is None:
            return False
        if self.time.year_column and header == self.roles.get("year"):
            return self.time.year_column == "fishing"
        column = self.table.frame[header]
        return names_two_years(column) or is_headed_as_season(header, column)

    def years(self, header: str | None, as_seasons: bool) -> Floats:
        """Return fishing years or calendar years, whichever the table has. Without months, they stay as written."""
        years = self.times("year", header)
        if "month" not in self.roles and "date" not in self.roles:
            return years
        months = self.times("month")
        if self.is_season(header):
            years = self.time.calendar_years(years, months)
        if "date" in self.roles and header in (None, self.roles.get("year")):
            dated = self._implied("year")
            years = np.where(np.isnan(dated), years, dated)
        return self.time.fishing_years(years, months) if as_seasons else years

    def _implied(self, role: str) -> Floats:
        if role == "date":
            return days_from_parts(self.times("year"), self.times("month"), self.times("day"))
        if role == "quarter":
            return (self.times("month") + 2) // 3
        return self._parts(self.roles["date"])[role]

    def _parts(self, header: str) -> dict[str, Floats]:
        if header not in self._dates:
            self._dates[header] = self._read_parts(header)
        return self._dates[header]

    def _read_parts(self, header: str) -> dict[str, Floats]:
        column = self.table.frame[header]
        if months := read_year_months(column):
            year, month = months
            # The half keeps a whole month from matching its first day.
            date = days_from_parts(year, month, np.ones(len(year))) + 0.5
            return {"year": year, "month": month, "day": np.full(len(year), np.nan), "date": date}
        written = self.roles.get("month") if header == self.roles.get("date") else None
        stated = read_months(self.table.frame[written]) if written else None
        with self._reading_dates():
            date = read_dates(column, header, self.table.files, self._date_order, stated)[0]
        year, month = calendar(date)
        day = date - days_from_parts(year, month, np.ones(len(year))) + 1
        return {"year": year, "month": month, "day": day, "date": date}


def key_codes(ours: KeyColumns, our_key: KeyColumn, theirs: KeyColumns, their_key: KeyColumn) -> Ints:
    """Number one key's values in our rows and then in theirs, so that equal values share a number. A blank is -1."""
    count = len(ours.table.frame)

    def matches(codes: Ints) -> int:
        return int(((codes[:count] >= 0) & np.isin(codes[:count], codes[count:])).sum())

    roles = our_key.role, their_key.role
    if FISHING_YEAR in roles or ("year" in roles and ours.time.has_fishing_year):
        as_seasons = is_by_season(our_key, theirs, their_key)
        years = ours.years(our_key.header, as_seasons), theirs.years(their_key.header, as_seasons)
        return pd.factorize(np.concatenate(years))[0]
    role = next((role for role in roles if role in TIME_KEYS), None)
    written = None
    if our_key.header and their_key.header:
        columns = ours.table.frame[our_key.header], theirs.table.frame[their_key.header]
        written = _written_codes(*columns)
        if matches(written) == count:
            return written
        if role is None and any(map(is_text, columns)) and all(map(looks_like_dates, columns)):
            role = "date"
        if role is None:
            return written
    assert role is not None
    times = np.concatenate([ours.times(role, our_key.header), theirs.times(role, their_key.header)])
    read = pd.factorize(times)[0]
    # What is written may say more, as a time of day does.
    return written if written is not None and matches(written) >= matches(read) else read


def is_by_season(our_key: KeyColumn, theirs: KeyColumns, their_key: KeyColumn) -> bool:
    """Return whether a key of years means fishing years, because the recipe or the other table says so."""
    return FISHING_YEAR in (our_key.role, their_key.role) or theirs.is_season(their_key.header)


def _written_codes(ours: pd.Series, theirs: pd.Series) -> Ints:
    if not (is_text(ours) or is_text(theirs)):
        return pd.factorize(np.concatenate([ours.to_numpy(float), theirs.to_numpy(float)]))[0]
    are_texts = is_text(ours) and is_text(theirs)

    def spelling(value: object) -> str:
        text = label(value)
        # A code such as the rectangle 38E4 is a number only if the other table has read it as one.
        if are_texts and any(map(str.isalpha, text)):
            return "".join(text.split()).casefold()
        return level_key(text)

    our_codes, our_levels = pd.factorize(ours)
    their_codes, their_levels = pd.factorize(theirs)
    spellings = [spelling(level) for level in (*our_levels.tolist(), *their_levels.tolist())]
    merged = np.append(pd.factorize(np.array(spellings, object))[0], -1)
    return merged[np.concatenate([our_codes, np.where(their_codes < 0, -1, their_codes + len(our_levels))])]


@dataclass(frozen=True)
class Match:
    """For each of our rows and each of theirs, the first of their rows that has the same keys, or -1."""

    ours: Ints
    theirs: Ints

    @classmethod
    def of(cls, keys: Sequence[Ints], count: int) -> "Match":
        """Match by the `key_codes` of some keys. The first `count` of each are ours."""
        reordered = [np.roll(codes, -count) for codes in keys]  # so that a key's first row is theirs, if they have it
        codes, first = combine(reordered)
        size = len(codes) - count
        is_known = np.all([codes >= 0 for codes in reordered], axis=0)
        rows = np.where(is_known & (first[codes] < size), first[codes], -1)
        return cls(rows[size:], rows[:size])

    @property
    def share(self) -> float:
        return float((self.ours >= 0).mean())

    def conflicts(self, frame: pd.DataFrame) -> Iterator[tuple[str, Ints]]:
        """Yield each of their columns that differs between rows with the same keys, with the rows that differ."""
        repeats = np.flatnonzero((self.theirs >= 0) & (self.theirs != np.arange(len(self.theirs))))
        for header in frame.columns if len(repeats) else ():
            codes = pd.factorize(frame[header])[0]
            differing = repeats[codes[repeats] != codes[self.theirs[repeats]]]
            if len(differing):
                yield header, differing
