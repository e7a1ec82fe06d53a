"""The fishing year."""

import calendar
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from cpue_core.recipe.section import Section
from cpue_core.support.arrays import Floats


class Time(Section):
    """A fishing year is named by the calendar year in which it starts.

    `year_column` says what the logbook's own year is. Without it, the dates, the labels or the header decide.
    """

    year_starts: Annotated[int, Field(ge=1, le=12)] = 1
    year_column: Literal["calendar", "fishing"] | None = None

    @property
    def has_fishing_year(self) -> bool:
        return self.year_starts != 1

    @property
    def first_month(self) -> str:
        return calendar.month_name[self.year_starts]

    @property
    def months(self) -> str:
        """The year in words, such as "July to June"."""
        return f"{self.first_month} to {self.month_name(12)}"

    def month_name(self, position: int) -> str:
        """Return the name of the month at a position in the fishing year."""
        return calendar.month_name[(self.year_starts + position - 2) % 12 + 1]

    def position_of(self, month: Floats) -> Floats:
        """Return the position of each calendar month in the fishing year, from 1 to 12."""
        return (month - self.year_starts) % 12 + 1

    def calendar_years(self, year: Floats, month: Floats) -> Floats:
        """Return the calendar years of records, from their `year` and `month` columns."""
        return year + (month < self.year_starts)

    def fishing_years(self, calendar_year: Floats, month: Floats) -> Floats:
        """Return the fishing year of each month of the calendar, or NaN if the month is unknown."""
        return np.where(np.isnan(month), np.nan, calendar_year - (month < self.year_starts))

    def describe(self) -> str:
        if not self.has_fishing_year:
            return "Years are calendar years."
        return f"Years are fishing years from {self.months}, each named by the calendar year in which it starts."
