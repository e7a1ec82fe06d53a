"""Trips: the records that share a skipper, a place and some days, and so are not independent."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cpue_core.recipe.time import Time
from cpue_core.support.arrays import Floats, Ints, Mask, combine

TRIP = "trip"
# The name that they go by when the logbook, or a derived column, already has one called trip.
OTHER_TRIP = "vessel-trip"
LONGEST_PAUSE = 5  # days between two sets of one trip
LONGEST_TRIP = 62  # days. A longer run of fishing days is cut at the end of each month.


def find_trips(columns: Mapping[str, pd.Series], numbers: pd.Series | None, time: Time) -> tuple[Floats, str] | None:
    """Return a serial number for each record's trip, and how they were found. None if nothing says.

    A trip lies within one vessel and one year, since trip `numbers` often start again with each. Where a record
    has no number, its trip is derived. The serial is NaN only if its vessel is unknown too.
    """
    derived = _derived(columns) if "vessel" in columns and "month" in columns else None
    if numbers is None and derived is None:
        return None
    keys = [columns[name] for name in ("vessel", "year") if name in columns]
    unknown = columns["vessel"].isna().to_numpy() if "vessel" in columns else np.ones(len(keys[0]), bool)
    if numbers is not None:
        blank = numbers.isna().to_numpy()
        how = "the trip number, within each vessel and year"
        keys += [numbers, np.where(blank, derived[0] if derived else 0, -1)]
        unknown = unknown & blank
        if time.has_fishing_year and "month" in columns:
            keys.append(_numbered_again(combine(keys)[0], columns["month"].to_numpy(), time) & ~blank)
    elif derived is not None:
        trips, how = derived
        keys = [trips]
    return np.where(unknown, np.nan, combine(keys)[0] + 1.0), how


def _numbered_again(trips: Ints, month: Floats, time: Time) -> Mask:
    """Mark the records after New Year, unless their trip runs from December into January.

    Numbers that start again in January come twice in one fishing year.
    """
    crosses = (np.bincount(trips, month == 12) > 0) & (np.bincount(trips, month == 1) > 0)
    return (month < time.year_starts) & ~crosses[trips]


def _derived(columns: Mapping[str, pd.Series]) -> tuple[Ints, str]:
    vessel_years = combine([columns["vessel"], columns["year"]])[0]
    months = vessel_years * 13 + np.nan_to_num(columns["month"].to_numpy()).astype(np.intp)
    by_month = months, "each vessel's month"
    if "date" not in columns:
        return by_month
    days = columns["date"].to_numpy()
    dated = np.isfinite(days)
    if not dated.any():
        return by_month
    # Vessel-years are set far apart on one line of days, so that a pause also separates them.
    stride = np.ptp(days[dated]) + LONGEST_PAUSE + 1
    codes, fished = pd.factorize(vessel_years[dated] * stride + days[dated], sort=True)
    starts = np.diff(fished, prepend=-np.inf) > LONGEST_PAUSE
    lengths = fished[np.append(starts[1:], True)] - fished[starts]
    runs = np.full(len(days), -1)
    runs[dated] = (np.cumsum(starts) - 1)[codes]
    if 2 * len(lengths) > dated.sum():  # sets are too far apart to show their trips
        return by_month
    cut = np.append(lengths > LONGEST_TRIP, True)[runs]
    how = f"each vessel's runs of fishing days, with pauses of at most {LONGEST_PAUSE} days"
    return np.where(cut, -1 - months, runs), how
