"""Places each record in its fishing year, and finds the years that a logbook covers only in part."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpue_core.logbook.records import Records
from cpue_core.logbook.standard_columns import StandardColumns
from cpue_core.reading.dates import calendar, days_from_parts, read_year_months
from cpue_core.reading.seasons import is_headed_as_season, names_two_years
from cpue_core.reading.table import Table
from cpue_core.recipe.time import Time
from cpue_core.recipe.time_steps import MONTHLY, QUARTERLY
from cpue_core.support.arrays import Floats, Mask
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, quoted
from cpue_core.support.values import as_numbers


class Timed(NamedTuple):
    """The standard columns with their warnings. `unplaced` marks the records whose fishing year needs a month."""

    columns: dict[str, pd.Series]
    unplaced: Mask | None
    warnings: list[str]


def with_time_steps(standard: StandardColumns, table: Table, roles: Mapping[str, str], time: Time) -> Timed:
    """Return the standard columns in fishing years, with a column for each time step that the records can have."""
    timed = Timed(dict(standard.made), None, standard.warnings)
    if time.has_fishing_year:
        timed = _in_fishing_years(standard, table, roles, time)
    columns = timed.columns
    if "quarter" in columns:
        columns[QUARTERLY.name] = pd.Series(QUARTERLY.time(columns["year"], columns["quarter"]), copy=False)
    if "month" in columns:
        month = columns["month"].to_numpy()
        calendar_year = time.calendar_years(columns["year"].to_numpy(), month)
        columns[MONTHLY.name] = pd.Series(MONTHLY.time(calendar_year, month), copy=False)
    return timed


def _in_fishing_years(standard: StandardColumns, table: Table, roles: Mapping[str, str], time: Time) -> Timed:
    made = standard.made
    year = made["year"].to_numpy()
    header = roles.get("year", "")
    month = made["month"].to_numpy() if "month" in made else np.full(len(year), np.nan)
    dated_year = _years_of_dates(made, table, roles)
    is_season, warnings = _is_season(table, header, year, month, dated_year, time)
    if is_season:
        fishing_year = _checked_seasons(year, month, dated_year, time)
        # A season is meant to disagree with the calendar.
        warnings += [text for text in standard.warnings if not text.startswith(f"{quoted(header)} disagrees with")]
        if differing := int((_given(table, header) & (np.abs(fishing_year - year) > 0)).sum()):
            warnings.append(
                f"{quoted(header)} is not the fishing year from {time.months} on {count_of(differing)}, so the dates "
                "were used. Check time.year_starts. A fishing year is named by the calendar year in which it starts."
            )
    elif np.isnan(month).all():
        raise InputError(
            f"The fishing year starts in {time.first_month}, but no column gives the month or the date, so the records "
            "cannot be placed in it. Set columns.month or columns.date, or remove time.year_starts. If the years "
            'are fishing years already, set time.year_column to "fishing".'
        )
    else:
        fishing_year = time.fishing_years(year, month)
        warnings += standard.warnings
    changed = {"year": fishing_year}
    if "month" in made:
        changed["quarter"] = (time.position_of(month) + 2) // 3
    if is_season and "date" in made and "date" not in roles:
        # The date was put together with the season in place of the calendar year.
        day = as_numbers(table.frame[roles["day"]])
        changed["date"] = days_from_parts(time.calendar_years(fishing_year, month), month, day)
    # A file's own quarters may not be those of the fishing year.
    columns = {name: column for name, column in made.items() if name not in ("quarter", QUARTERLY.name)}
    columns |= {name: pd.Series(values, copy=False) for name, values in changed.items()}
    return Timed(columns, np.isnan(fishing_year) & np.isfinite(year), warnings)


def _given(table: Table, header: str) -> Mask:
    return table.frame[header].notna().to_numpy() if header else np.zeros(len(table.frame), bool)


def _years_of_dates(made: Mapping[str, pd.Series], table: Table, roles: Mapping[str, str]) -> Floats:
    """Return the calendar year of each record's date, or NaN."""
    if "date" not in roles:
        return np.full(len(table.frame), np.nan)
    dates = table.frame[roles["date"]]
    years = (read_year_months(dates) or calendar(made["date"].to_numpy()))[0]
    return np.where(dates.notna(), years, np.nan)


def _is_season(
    table: Table, header: str, year: Floats, month: Floats, dated_year: Floats, time: Time
) -> tuple[bool, list[str]]:
    """Return whether the file's year column is a season, and a warning if that is a guess."""
    if not header or time.year_column:
        return bool(header) and time.year_column == "fishing", []
    dated = np.isfinite(year + month + dated_year) & _given(table, header)
    if dated.any():
        # A season differs from the calendar year throughout some months. A slip of the pen does not.
        return bool((pd.Series(year != dated_year)[dated].groupby(month[dated]).mean() > 0.5).any()), []
    column = table.frame[header]
    if names_two_years(column):
        return True, []
    if not is_headed_as_season(header, column):
        return False, []
    return True, [
        f"{quoted(header)} was taken to be the fishing year already, named by the calendar year in which it starts. "
        'If it is, set time.year_column to "fishing". If it is the calendar year, set that to "calendar".'
    ]


def _checked_seasons(season: Floats, month: Floats, dated_year: Floats, time: Time) -> Floats:
    """Return the fishing years by the dates. A record with no date is moved as the dated ones of its month are."""
    by_date = time.fishing_years(dated_year, month)
    shifts = pd.Series(by_date - season)
    usual = shifts.groupby(month).transform("median").fillna(shifts.median()).fillna(0).round().to_numpy()
    return np.where(np.isnan(by_date), season + usual, by_date)


def partial_years(records: Records, time: Time) -> list[str]:
    """Return a warning for a first or last fishing year that lacks the start or the end of the usual season."""
    if not time.has_fishing_year or "month" not in records:
        return []
    positions = pd.Series(time.position_of(records.numbers("month")))
    seasons = positions.groupby(records.numbers("year").astype(int)).agg(["min", "max"]).dropna().astype(int)
    if len(seasons) < 2:
        return []
    first, last = seasons.iloc[0], seasons.iloc[-1]
    warnings = []
    # A closed season is no fault, so each is compared with the other years.
    if first["min"] > seasons["min"].iloc[1:].median():
        warnings.append(f"The first fishing year, {first.name}, has no records before {time.month_name(first['min'])}")
    if last["max"] < seasons["max"].iloc[:-1].median():
        warnings.append(f"The last fishing year, {last.name}, has no records after {time.month_name(last['max'])}")
    return [
        f"{finding}, so it covers only part of the usual season. Its index may be biased, above all if the model "
        "has no seasonal term. A filter on year can leave it out."
        for finding in warnings
    ]
