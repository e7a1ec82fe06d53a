"""The time steps that an index can have, each described once.

A time is a number of years: the year, plus the share of it that has passed when the step starts. Twelfths are not
exact in floating point, so every time is made by `TimeStep.time`, and equal steps then have equal numbers.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cpue_core.support.arrays import Floats

# `month` is always the calendar's. With a fishing year, a monthly table also counts the months from its start.
FISHING_MONTH = "fishing_month"
TIME_COLUMNS = ("year", "quarter", "month", FISHING_MONTH)


@dataclass(frozen=True)
class TimeStep:
    """`name` is its column in the records. `part` is the column that stands beside the year in an index table."""

    name: str
    per_year: int
    part: str = ""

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

    def position(self, time: ArrayLike) -> Floats:
        """Return each time's position in its year, counted from 1."""
        return np.round(np.asarray(time, float) % 1 * self.per_year) + 1

    def times_in(self, table: pd.DataFrame) -> Floats:
        """Return the time of each row of an index table, whose own step may be shorter."""
        position = table.get(FISHING_MONTH, table[self.part]) if self.part else 1
        return self.time(table["year"], position)

    def span(self, first: float, last: float) -> Floats:
        """Return every time from the first to the last."""
        years, passed = np.divmod(
            np.arange(round(first * self.per_year), round(last * self.per_year) + 1), self.per_year
        )
        return self.time(years, passed + 1)

    def label(self, time: float) -> str:
        """Return a time as it is shown, such as 2011, 2011 Q3 or 2011 M7."""
        return f"{int(time)} {self.part[0].upper()}{self.position(time):.0f}" if self.part else str(int(time))


ANNUAL = TimeStep("year", 1)
QUARTERLY = TimeStep("year_quarter", 4, "quarter")
MONTHLY = TimeStep("year_month", 12, "month")
TIME_STEPS = {step.name: step for step in (ANNUAL, QUARTERLY, MONTHLY)}


def step_of(*tables: pd.DataFrame) -> TimeStep:
    """Return the time step that all these index tables have, or the year if they differ."""
    return next((step for step in (QUARTERLY, MONTHLY) if all(step.part in table for table in tables)), ANNUAL)


def step_of_times(times: ArrayLike) -> TimeStep:
    """Return the longest time step that has all these times."""
    known = np.asarray(times, float)
    known = known[np.isfinite(known)]
    return next((step for step in (ANNUAL, QUARTERLY) if not (known * step.per_year % 1).any()), MONTHLY)
