"""The time axis of a NetCDF file, in any of the usual units and calendars."""

import re
import warnings
from typing import Any

import numpy as np

from cpue_core.geo.periods import Steps, day_in, first_day, january_of
from cpue_core.reading.dates import days_from_parts
from cpue_core.recipe.spatial import Layer
from cpue_core.support.arrays import Floats
from cpue_core.support.errors import InputError
from cpue_core.support.text import quoted

_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_YEAR_1000 = -354_285  # in days since 1970. Climatologies are often dated in the year 0 or 1.


def text_of(holder: Any, attribute: str) -> str:
    """Return an attribute of a variable or a file as text, which is empty if there is none."""
    return str(holder.getncattr(attribute)).strip() if attribute in holder.ncattrs() else ""


def steps_of(rule: Layer, time: Any, points: Floats, bounds: Floats | None, title: str) -> Steps:
    """Return the time steps of the variable `time`, whose values are `points`."""
    units = text_of(time, "units")
    calendar = text_of(time, "calendar").lower() or "standard"
    try:
        if not np.isfinite(points).all():
            raise ValueError
        if "since" not in units.lower():
            return _without_origin(rule, points, f"{time.name} {units}".lower())
        stamps = _days(points, units, calendar)
        limits = None if bounds is None else np.sort(_days(bounds.ravel(), units, calendar).reshape(-1, 2))
    except (ValueError, OverflowError, TypeError):
        raise InputError(
            f"In {rule.file}, {quoted(time.name)} cannot be read as dates: its units are {quoted(units)}. "
            'Save it with units such as "days since 1970-01-01".'
        ) from None
    is_marked = bool(text_of(time, "climatology") or text_of(time, "climo_period")) or "climatolog" in title.lower()
    is_one_year = np.ptp(stamps) < 366
    repeats = rule.climatology or (is_one_year and (is_marked or stamps.max() < _YEAR_1000))
    check_one_year(rule, stamps)
    if limits is not None:
        lengths = np.diff(limits).ravel()
        if repeats or not (lengths > 0).all() or lengths.sum() > np.ptp(limits) + 1:
            limits = None
        else:
            stamps = limits.mean(axis=1)  # some models stamp a month's mean with the first day of the next
    return Steps(stamps, limits, bool(repeats), calendar not in _REAL_CALENDARS)


def check_one_year(rule: Layer, stamps: Floats) -> None:
    if rule.climatology and np.ptp(stamps) >= 366:
        raise InputError(
            f"{rule.file} covers more than one year, so it is not a climatology. Remove the layer's key climatology."
        )


def _without_origin(rule: Layer, points: Floats, words: str) -> Steps:
    """Return the steps of an axis of plain months, years, decimal years, or numbers such as 20150115 and 201501."""
    is_whole = (points % 1 == 0).all()
    if is_whole and points.min() >= 1 and points.max() <= 12 and ("month" in words or rule.climatology):
        return Steps(first_day(points - 1), repeats=True, months=1)
    if points.min() >= 1800 and points.max() <= 2200 and "year" in words:
        months = np.floor(january_of(points) + 0.02)
        return Steps(first_day(months), months=12 if is_whole else None)
    digits = np.floor(points if points.min() > 1e7 else points * 100 + 1)
    stamps = days_from_parts(digits // 10_000, digits // 100 % 100, digits % 100)
    if not (np.isfinite(stamps) & (digits > 1.8e7) & (digits < 2.2e7)).all():
        raise ValueError
    return Steps(stamps, repeats=rule.climatology)


def _days(points: Floats, units: str, calendar: str) -> Floats:
    """Return the days since 1970 of the same year, month and day in the real calendar."""
    from netCDF4 import num2date

    if origin := re.match(r"(month|year)s? +since +(\d+)(?:-(\d+))?(?:-(\d+))?", units, re.IGNORECASE):
        # Writers mean calendar months, which the library allows only in a year of 360 days.
        unit, year, month, day = origin.groups("1")
        months = january_of(int(year)) + int(month) - 1 + points * (12 if unit.lower() == "year" else 1)
        whole = np.floor(months + 1e-3)
        return day_in(whole, int(day) - 1 + 30 * np.maximum(months - whole, 0))
    has_year_zero = True if re.search(r"since +0+-", units) else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the conventions have no year zero
        dates: Any = num2date(points, units, calendar, has_year_zero=has_year_zero)
    months = np.array([january_of(date.year) + date.month - 1 for date in dates], float)
    return day_in(months, np.array([date.day - 1 + date.hour / 24 + date.minute / 1440 for date in dates]))
