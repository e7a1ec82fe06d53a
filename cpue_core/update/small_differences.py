"""Totals of two runs whose difference could be the records of a few vessels.

With a time step's number of records and its mean CPUE before and after a change, the added or removed records follow
by subtraction. The earlier records are not kept, so their vessels cannot be counted. A difference is therefore shown
only if it is more records than the largest vessels that would fail the rule have between them. Records that
have been withdrawn could be those of a vessel of any size, so their number is never shown.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpue_core.pipeline.run import Run
from cpue_core.recipe.time import Time
from cpue_core.recipe.time_steps import MONTHLY, step_of


def withhold_small_differences(run: Run, indices: Sequence[pd.DataFrame]) -> list[pd.Series]:
    """Return the numbers of records of each index, less any that differ a little from those of a later index."""
    times = list(map(step_of(*indices).times_in, indices))
    totals = [table["n"].groupby(time).sum() for table, time in zip(indices, times, strict=True)]
    counts = []
    for position, (table, time) in enumerate(zip(indices, times, strict=True)):
        is_small = np.zeros(len(table), bool)
        for later in totals[position + 1 :]:
            added = (later - totals[position]).reindex(time).to_numpy()
            # Only the first index is of other records. The rest differ by filters, whose vessels are all here.
            size = added if position == 0 else np.abs(added)
            is_small |= (added != 0) & (size <= _most_records_of_few_vessels(run, table["year"]))
        counts.append(table["n"].mask(is_small))
    return counts


def withhold_small_revisions(run: Run, revised: pd.DataFrame) -> pd.DataFrame:
    """Return the table of revised time steps, without the earlier totals of those that changed little."""
    years = pd.Series([_year_of(label, run.recipe.time) for label in revised["time"].astype(str)], dtype=float)
    is_small = revised["records_now"] - revised["records_before"] <= _most_records_of_few_vessels(run, years)
    return revised.assign(**{name: revised[name].mask(is_small) for name in ("records_before", "nominal_change")})


def _year_of(label: str, time: Time) -> int:
    """Return the year of the records in a time step, from its label. A month's label has the calendar year."""
    year = int(next(filter(str.isdigit, label.split())))
    before_start = [pattern.format(year) for pattern in MONTHLY.labels[: time.year_starts - 1]]
    return year - (label in before_start)


def _most_records_of_few_vessels(run: Run, years: pd.Series) -> np.ndarray:
    """Return, for each year, the most records that a group of vessels can have and still fail the rule."""
    rule, vessel = run.gate.rule, run.gate.vessel
    if rule is None or vessel is None:
        return np.full(len(years), -np.inf)
    if rule.max_share:
        return np.full(len(years), np.inf)  # one vessel could have most of the catch of any number of records
    records = run.data.real_records.whole()
    counts = pd.DataFrame({"year": records.numbers("year"), "vessel": records.codes(vessel)}).value_counts()
    largest = counts.groupby("year").head(rule.min_vessels - 1).groupby("year").sum()
    return largest.astype(float).reindex(years.to_numpy(float), fill_value=np.inf).to_numpy()
