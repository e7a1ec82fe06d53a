"""A layer that is given as a table, with a row for each cell and time."""

import numpy as np
import pandas as pd

from cpue_core.geo.periods import Steps, first_day, january_of
from cpue_core.geo.raster import Axis, Raster, choose_level, continuous
from cpue_core.reading.codes import sentinel_records
from cpue_core.reading.dates import days_from_parts, read_dates, read_months, read_year_months, read_years
from cpue_core.reading.layers.netcdf_time import check_one_year
from cpue_core.reading.layers.variables import check_size, chosen_variable
from cpue_core.reading.logbook import Source
from cpue_core.reading.positions import read_degrees
from cpue_core.reading.roles.recognise import recognise
from cpue_core.recipe.data import Reading
from cpue_core.recipe.spatial import Layer
from cpue_core.support.arrays import Floats, Ints
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of, fold, listing, quoted
from cpue_core.support.values import as_numbers, is_numeric

_KEYS = ("lon", "lat", "date", "year", "quarter", "month", "day")
_OTHER_HEADERS = {"x": "lon", "y": "lat", "time": "date", "timeutc": "date"}
_LEVELS = ("depth", "depthm", "z", "level", "lev", "zlev", "altitude")


def table_variables(source: Source) -> list[str]:
    """Return the columns that could be sampled."""
    return _table(source)[2]


def read_cell_table(rule: Layer, source: Source) -> Raster:
    name = source.name
    frame, keys, variables = _table(source)
    levels = next((header for header in variables if fold(header) in _LEVELS and header != rule.variable), None)
    if (
        levels
        and rule.depth is None
        and frame[levels].nunique() > 1
        and not frame.duplicated(list(keys.values())).any()
    ):
        levels = None  # it is the depth of the sea floor
    variable = chosen_variable(rule, [header for header in variables if header != levels] or variables)
    level = ""
    if levels and levels != variable:
        depths = np.unique(frame[levels].dropna()).astype(float)
        place, level = choose_level(name, depths, rule.depth)
        frame = frame[as_numbers(frame[levels]) == depths[place]].reset_index(drop=True)
    elif rule.depth is not None:
        raise InputError(f"{name} has no column for levels of depth. Remove the layer's key depth.")
    lon, lat = (read_degrees(frame[keys[axis]], axis) for axis in ("lon", "lat"))
    days, months = _times(frame, keys)
    if lost := int((~((np.abs(lon) <= 360) & (np.abs(lat) <= 90) & np.isfinite(days))).sum()):
        raise InputError(
            f"In {name}, the position or the time is blank or impossible on {count_of(lost, 'row')}. "
            "Give degrees of longitude and latitude, and correct or remove those rows."
        )
    lon_middles, columns, is_even_lon = _lattice(continuous(lon))
    lat_middles, rows, is_even_lat = _lattice(lat)
    stamps, times = np.unique(days, return_inverse=True)
    shape = len(stamps), len(lat_middles), len(lon_middles)
    count = len(np.unique(rows * shape[2] + columns))
    if count < 2 or count < (0.001 if is_even_lon and is_even_lat else 0.3) * shape[1] * shape[2]:
        raise InputError(
            f"The positions in {name} do not form a grid of longitude and latitude. Give the middle of each cell, "
            "or join the table by its keys."
        )
    check_size(name, shape[0] * shape[1] * shape[2], source.limits)
    given = as_numbers(frame[variable])
    cautions = []
    if (coded := sentinel_records(given)).any():
        cautions.append(f"In {name}, {listing(np.unique(given[coded]))} was taken as a code for a missing value.")
        given = np.where(coded, np.nan, given)
    values = np.full(shape, np.nan)
    values[times, rows, columns] = given
    if not np.array_equal(values[times, rows, columns], given, equal_nan=True):
        raise InputError(
            f"{name} has different values of {quoted(variable)} for the same cell and time. Give one row for each, "
            "with the time in columns called year, month or date."
        )
    steps = None
    if keys.keys() > {"lon", "lat"} and (len(stamps) > 1 or months):
        check_one_year(rule, stamps)
        steps = Steps(stamps, repeats=rule.climatology or keys.keys().isdisjoint(("date", "year")), months=months)
    elif "date" in keys:
        cautions.append(f"{name} has only one time step, which was used for every date.")
    size = max(np.diff(middles).min() for middles in (lon_middles, lat_middles) if len(middles) > 1)
    axes = Axis.around(lon_middles, True, lone_size=size), Axis.around(lat_middles, False, lone_size=size)
    return Raster(variable, values, *axes, steps, level=level, cautions=tuple(cautions))


def _table(source: Source) -> tuple[pd.DataFrame, dict[str, str], list[str]]:
    """Return the table, the headers of its position and time, and those of its other numbers."""
    try:
        frame = source.sheets(Reading(), source.limits)[0].frame
    except Question as question:
        raise InputError(f"{question.question} Save the layer as one CSV table, with a decimal point.") from None
    keys = {_OTHER_HEADERS[fold(header)]: header for header in frame if fold(header) in _OTHER_HEADERS}
    keys |= {role: header for role, header in recognise(frame, {"effort": ""}, catch=()).roles.items() if role in _KEYS}
    keys |= {fold(header): header for header in frame if fold(header) in _KEYS}
    variables = [header for header in frame if header not in keys.values() and is_numeric(frame[header])]
    if not ({"lon", "lat"} <= keys.keys() and variables):
        raise InputError(
            f"The layer {source.name} must be NetCDF, or a table with the columns lon and lat and a column of "
            f"numbers. It has {listing(frame.columns, 20)}."
        )
    return frame, keys, variables


def _times(frame: pd.DataFrame, keys: dict[str, str]) -> tuple[Floats, int | None]:
    """Return each row's day, and the months that a row stands for if the columns say so."""
    if "date" in keys:
        column = frame[keys["date"]]
        if parts := read_year_months(column):
            return first_day(january_of(parts[0]) + parts[1] - 1), 1
        try:
            return read_dates(column, keys["date"], np.zeros(len(frame), np.intp), None)[0] + 0.5, None
        except Question as question:
            raise InputError(f"{question.question} Write the layer's dates as in 2015-01-31.") from None
    year = read_years(frame[keys["year"]], keys["year"])[0] if "year" in keys else np.full(len(frame), 1972.0)
    january = january_of(year)
    if "month" in keys:
        month = read_months(frame[keys["month"]])
        if "day" in keys:
            return days_from_parts(year, month, as_numbers(frame[keys["day"]])) + 0.5, None
        return first_day(january + month - 1), 1
    if "quarter" in keys:
        return first_day(january + 3 * read_months(frame[keys["quarter"]], 4) - 3), 3
    return first_day(january), 12 if "year" in keys else None


def _lattice(degrees: Floats) -> tuple[Floats, Ints, bool]:
    """Return the middles of the cells along an axis, each row's cell, and whether the cells are evenly spaced.

    A table leaves out land, so an even axis gets back the cells that no row has. Their neighbours then keep their size.
    """
    middles, cells = np.unique(degrees.round(5), return_inverse=True)
    gaps = np.diff(middles)
    if not len(gaps):
        return middles, cells, True
    usual = gaps[gaps < 1.3 * gaps.min()].mean()
    multiples = np.round(gaps / usual)
    if np.abs(gaps / usual - multiples).max() > 0.15 or multiples.sum() > 100_000:
        return middles, cells, False
    places = np.append(0, np.cumsum(multiples)).astype(np.intp)
    return np.interp(np.arange(places[-1] + 1), places, middles), places[cells], True
