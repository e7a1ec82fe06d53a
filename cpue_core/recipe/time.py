"""The fishing year."""

import calendar
from typing import Annotated

from pydantic import Field

from cpue_core.recipe.section import Section


class Time(Section):
    """A fishing year is named by the calendar year in which it starts."""

    year_starts: Annotated[int, Field(ge=1, le=12)] = 1

    def describe(self) -> str:
        return f"The fishing year starts in {calendar.month_name[self.year_starts]}."
