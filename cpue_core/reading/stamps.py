"""Effort that is written as time: the hours between two stamps, or a duration in hours and minutes."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from cpue_core.reading.dates import looks_like_dates, read_dates
from cpue_core.reading.table import Table
from cpue_core.support.arrays import Floats
from cpue_core.support.errors import InputError
from cpue_core.support.text import fold, listing, quoted
from cpue_core.support.values import as_numbers, by_level, is_numeric, is_whole, known_numbers, thinned

_CLOCK = re.compile(
    r"(?:^|[T ,:])(\d{1,2})[:h](\d\d)(?::(\d\d(?:\.\d+)?))? ?([AP])?\.?M?\.?(?: ?(?:Z|UTC|[-+][\d:]+))?$", re.IGNORECASE
)
_SPAN = re.compile(r"(\d{1,3})[:h]([0-5]\d)(?::([0-5]\d))?")


def _clock(text: str) -> float:
    time = _CLOCK.search(text)
    if not time:
        return np.nan
    hour, minute, second = int(time[1]), int(time[2]), float(time[3] or 0)
    if time[4]:
        hour = hour % 12 + (12 if time[4].upper() == "P" else 0)
    return hour + minute / 60 + second / 3600 if hour <= 24 and minute < 60 else np.nan


def clock_hours(column: pd.Series) -> Floats:
    """Return the hours since midnight, from 06:30, 6:30 PM, 0630, 063000, 6.5, or a spreadsheet's fraction of a day."""
    if not is_numeric(column):
        hours = by_level(column, lambda texts: [_clock(text) for text in texts])
        # Workbooks and R leave the time out of a stamp that falls on midnight.
        is_midnight = np.isnan(hours) & column.notna().to_numpy()
        return np.where(is_midnight, 0, hours) if np.isfinite(hours).any() and looks_like_dates(column) else hours
    values = as_numbers(column)
    known = values[values >= 0]
    if not len(known) or known.max() <= 1 or (known.min() > 18_000 and not is_whole(known)):
        return np.where(values >= 0, values % 1 * 24, np.nan)
    if np.quantile(known, 0.95) <= 24:
        return np.where((values >= 0) & (values <= 24), values, np.nan)
    packed = values / 100 if np.quantile(known, 0.95) > 2400 else values
    hours = packed // 100
    minutes = np.floor(packed % 100) + packed % 1 * 100 / 60
    return np.where((values >= 0) & (hours <= 24) & (minutes < 60), hours + minutes / 60, np.nan)


def has_clock(column: pd.Series) -> bool:
    filled = thinned(column.dropna(), 200)
    is_day = is_numeric(filled) and is_whole(as_numbers(filled)) and filled.astype(str).str.len().min() > 8
    return len(filled) > 0 and not is_day and bool(np.isfinite(clock_hours(filled)).mean() > 0.9)


def has_date(column: pd.Series) -> bool:
    """Whether a column holds dates. A number needs its century or a fraction of a day, since 063000 may be a time."""
    if is_numeric(column):
        values = as_numbers(thinned(column.dropna(), 200))
        if not len(values) or (np.nanmedian(values) < 1e7 and is_whole(values)):
            return False
    return looks_like_dates(column)


def hours_between(table: Table, start: tuple[str, ...], end: tuple[str, ...], order: str | None) -> Floats:
    """Return the hours between two stamps. Without two dates, an end before the start lies on the next day."""
    first_day, first_hour = _stamp(table, start, order)
    last_day, last_hour = _stamp(table, end, order)
    if (first_hour is None) != (last_hour is None) or (first_hour is None and (first_day is None or last_day is None)):
        raise InputError(
            f"The time from {listing(map(quoted, start))} to {listing(map(quoted, end))} cannot be calculated. "
            "Give columns.effort_start and columns.effort_end both a time of day, or both a date."
        )
    hours = last_hour - first_hour if first_hour is not None and last_hour is not None else np.zeros(len(table.frame))
    if first_day is None or last_day is None:
        return (hours % 24).round(8)
    return (24 * (last_day - first_day) + hours).round(8)


def _stamp(table: Table, headers: tuple[str, ...], order: str | None) -> tuple[Floats | None, Floats | None]:
    """Return the days and the hours of a stamp, which may have a date, a time, or both."""
    first, last = table.frame[headers[0]], table.frame[headers[-1]]
    is_dated = len(headers) == 2 or has_date(first)
    days = read_dates(first, headers[0], table.files, order)[0] if is_dated else None
    return days, clock_hours(last) if len(headers) == 2 or has_clock(last) else None


def is_written_as_clock(header: str, column: pd.Series) -> bool:
    """Whether a duration is in hours and minutes: 1:30, or 130 under a header that says hhmm."""
    if is_numeric(column):
        return "hhmm" in fold(header) and is_whole(known_numbers(column))
    filled = thinned(column.dropna(), 200)
    return len(filled) > 0 and bool(np.isfinite(by_level(filled, _spans)).mean() > 0.9)


def effort_values(header: str, column: pd.Series) -> Floats:
    """Return the column's numbers, or the hours that it gives as hours and minutes."""
    if not is_written_as_clock(header, column):
        return as_numbers(column)
    if not is_numeric(column):
        return by_level(column, _spans)
    values = as_numbers(column)
    return np.where(values < 0, values, np.where(values % 100 < 60, values // 100 + values % 100 / 60, np.nan))


def _spans(texts: Iterable[str]) -> list[float]:
    spans = (_SPAN.fullmatch(text) for text in texts)
    return [int(span[1]) + int(span[2]) / 60 + int(span[3] or 0) / 3600 if span else np.nan for span in spans]
