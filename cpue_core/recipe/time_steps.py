"""The time steps that an index can have, each described once.

A time is a number of years: the year, plus the share of it that has passed when the step starts. Years and quarters
follow the fishing year. A month is always the calendar's, and so is its time. Twelfths are not exact in floating
point, so every time is made by `TimeStep.time`, and equal steps then have equal numbers.
"""

import calendar
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cpue_core.support.arrays import Floats

# A monthly table has this column if some of its months lie after New Year in their fishing year.
CALENDAR_YEAR = "calendar_year"
TIME_COLUMNS = ("year", "quarter", "month", CALENDAR_YEAR)


@dataclass(frozen=True)
class TimeStep:
    """`name` is its column in the records. `part` is the column that stands beside the year in an index table."""

    name: str
    labels: tuple[str, ...]  # one for each step of a year, with {} for the year
    part: str = ""

    @property
    def per_year(self) -> int:
        return len(self.labels)

    @property
    def title(self) -> str:
        return self.name.replace("_", "-")

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the records that together name one step."""
        return ("year", self.part) if self.part else ("year",)

    def time(self, year: ArrayLike, position: ArrayLike) -> Floats:
        """Return the times of steps from their years, and their positions in the year, which count from 1."""
        return np.asarray(year, float) + (np.asarray(position, float) - 1) / self.per_year

    def position(self, time: Floats) -> Floats:
        """Return each time's position in its year, counted from 1."""
        return np.round(time % 1 * self.per_year) + 1

    def times_in(self, table: pd.DataFrame) -> Floats:
        """Return the time of each row of an index table, whose own step may be shorter."""
        if not self.part:
            return table["year"].to_numpy(float)
        return self.time(table.get(CALENDAR_YEAR, table["year"]), table[self.part])

    def span(self, first: float, last: float) -> Floats:
        """Return every time from the first to the last."""
        years, passed = np.divmod(
            np.arange(round(first * self.per_year), round(last * self.per_year) + 1), self.per_year
        )
        return self.time(years, passed + 1)

    def label(self, time: float) -> str:
        """Return a time as it is shown, such as 2011, 2011 Q3 or Jul 2011."""
        year, passed = divmod(round(time * self.per_year), self.per_year)
        return self.labels[passed].format(year)


ANNUAL = TimeStep("year", ("{}",))
QUARTERLY = TimeStep("year_quarter", ("{} Q1", "{} Q2", "{} Q3", "{} Q4"), "quarter")
MONTHLY = TimeStep("year_month", tuple(f"{name} {{}}" for name in calendar.month_abbr[1:]), "month")
TIME_STEPS = {step.name: step for step in (ANNUAL, QUARTERLY, MONTHLY)}


def step_of(*tables: pd.DataFrame) -> TimeStep:
    """Return the time step that all these index tables have, or the year if they differ."""
    return next((step for step in (QUARTERLY, MONTHLY) if all(step.part in table for table in tables)), ANNUAL)


def step_of_times(times: ArrayLike) -> TimeStep:
    """Return the longest time step that has all these times."""
    known = np.asarray(times, float)
    known = known[np.isfinite(known)]
    return next((step for step in (ANNUAL, QUARTERLY) if not (known * step.per_year % 1).any()), MONTHLY)
