"""How an index changes over time, and how far two indices differ."""

from collections.abc import Mapping
from functools import reduce

import numpy as np
import pandas as pd

from cpue_core.index.standardize import time_of
from cpue_core.recipe.time_steps import ANNUAL, step_of
from cpue_core.support.errors import InputError


def largest_change(before: pd.DataFrame, after: pd.DataFrame) -> tuple[float, float]:
    """Return the time at which two indices differ most once on one scale, and the relative change there."""
    table = rescaled({"before": before, "after": after})
    change = (table["after"] / table["before"].where(table["before"] > 0) - 1).dropna()
    time = change.abs().idxmax()
    return float(time), float(change[time])


def in_complete_years(table: pd.DataFrame) -> pd.Series:
    """Mark the usual quarters or months of the years that have them all. Other years would be biased by the season."""
    part = step_of(table).part
    if not part:
        return pd.Series(True, table.index)
    counts = table[part].value_counts()
    usual = table[part].isin(counts.index[counts >= min(table["year"].nunique() / 2, counts.max())])
    return usual & (usual.groupby(table["year"]).transform("sum") == table[part][usual].nunique())


def rescaled(indices: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return a column for each index, divided by its mean over the time steps that all have.

    If their time steps differ, each is first averaged within its complete years.
    """
    step = step_of(*indices.values())
    if step is ANNUAL:
        indices = {name: table[in_complete_years(table)] for name, table in indices.items()}
    series = {name: table["index"].groupby(step.times_in(table)).mean().dropna() for name, table in indices.items()}
    common = reduce(pd.Index.intersection, (values.index for values in series.values()))
    if not len(common) or not all(values[common].mean() > 0 for values in series.values()):
        raise InputError("The indices have no year with a catch in common, so they cannot be put on one scale.")
    return pd.DataFrame({name: v / v[common].mean() for name, v in series.items()}).sort_index().rename_axis("time")


def trend(table: pd.DataFrame) -> float:
    """Return the relative change from the first time step to the last, along a straight line through the log index."""
    caught = table[table["index"] > 0]
    if len(caught) < 2:
        return np.nan
    time = time_of(caught)
    return float(np.expm1(np.polyfit(time - time.mean(), np.log(caught["index"]), 1)[0] * np.ptp(time)))


def time_label(time: float, *tables: pd.DataFrame) -> str:
    """Name a time that `rescaled` gives for these indices."""
    return step_of(*tables).label(time)
