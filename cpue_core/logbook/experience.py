"""How much a vessel or a skipper had fished before each record, as far as the logbook shows."""

import numpy as np
import pandas as pd

from cpue_core.logbook.dataset import Dataset, missing_column
from cpue_core.logbook.records import Records
from cpue_core.logbook.standard_columns import UNKNOWN_VESSEL
from cpue_core.logbook.trips import TRIP
from cpue_core.reading.layouts.stack import repeated_later
from cpue_core.recipe.computed import Experience
from cpue_core.support.arrays import Floats, Ints, Mask, combine
from cpue_core.support.text import quoted


def experience(dataset: Dataset, records: Records, rule: Experience) -> Floats:
    """Return each record's years, trips or records of experience, which start at zero.

    Only what is strictly earlier counts, so neither the order of the rows nor a year that is added changes a value.
    """
    trip = dataset.trip_column(records) or TRIP
    for name in (rule.column, "year", *([trip] if rule.unit == "trips" else [])):
        if name not in records:
            raise missing_column(name, f"The derived column {quoted(rule.name)}", records.names)
    fishers = records.codes(rule.column)
    years = records.numbers("year")
    is_known = (fishers >= 0) & np.isfinite(years) & (records[rule.column] != UNKNOWN_VESSEL).to_numpy()
    is_known &= ~_is_replaced(dataset, records)
    if rule.unit == "trips":
        is_known &= records[trip].notna().to_numpy()
    result = np.full(len(records), np.nan)
    fishers = fishers[is_known]
    if rule.unit == "years":
        result[is_known] = years[is_known] - pd.Series(years[is_known]).groupby(fishers).transform("min")
    elif rule.unit == "records":
        result[is_known] = _count_earlier(_moments(records)[is_known], fishers)
    else:
        trips, first = combine([fishers, records.codes(trip)[is_known]])
        starts = pd.Series(_moments(records)[is_known]).groupby(trips).min().to_numpy()
        result[is_known] = _count_earlier(starts, fishers[first])[trips]
    return result


def _count_earlier(moments: Floats, fishers: Ints) -> Floats:
    return pd.Series(moments).groupby(fishers).rank(method="min").to_numpy() - 1


def _moments(records: Records) -> Floats:
    """Return numbers that put the records in the order of time. One with no day comes first in its month."""
    moments = records.numbers("year")
    for name in ("year_month" if "year_month" in records else "year_quarter", "date"):
        if name in records:
            ranks, distinct = pd.factorize(records.numbers(name), sort=True)
            moments = moments * (len(distinct) + 1) + ranks
    return moments


def _is_replaced(dataset: Dataset, records: Records) -> Mask:
    """Return the records whose vessel and day a later file gives again, and which must not count twice."""
    has_keys = "date" in records and "vessel" in records and len(records) == len(dataset.records)
    if dataset.reading.overlap != "keep-last" or not has_keys:
        return np.zeros(len(records), bool)
    is_known = (records["date"].notna() & records["vessel"].notna()).to_numpy()
    return is_known & repeated_later(combine([records["date"], records["vessel"]])[0], dataset.table.files)
