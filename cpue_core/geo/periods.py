"""The stretch of time that each step of a layer stands for. Days and months are counted from the start of 1970."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from cpue_core.support.arrays import Floats, Ints

Year = TypeVar("Year", float, Floats)


def january_of(year: Year) -> Year:
    """Return the first month of each year. A decimal year gives the months that have passed by then."""
    return (year - 1970) * 12


def first_day(months: Floats) -> Floats:
    """Return the first day of each month."""
    known = np.isfinite(months)
    days = np.where(known, months, 0).astype(np.int64).astype("datetime64[M]").astype("datetime64[D]")
    return np.where(known, days.astype(np.int64), np.nan)


def month_of(days: Floats) -> Floats:
    """Return the month that each day lies in."""
    known = np.isfinite(days)
    months = np.floor(np.where(known, days, 0)).astype(np.int64).astype("datetime64[D]").astype("datetime64[M]")
    return np.where(known, months.astype(np.int64), np.nan)


def day_in(months: Floats, days_past: Floats) -> Floats:
    """Return the time that is some days past the start of each month. A model's 30 February is the month's last day."""
    return np.minimum(first_day(months) + days_past, first_day(months + 1) - 0.5)


def day_text(day: float) -> str:
    return str(np.datetime64(int(np.floor(day)), "D"))


@dataclass(frozen=True)
class Steps:
    """A layer's time steps: the time stamped on each, and its first and last moment if the file gives `bounds`.

    A climatology `repeats` in every year. A model's calendar lacks some real days, such as 29 February.
    """

    stamps: Floats
    bounds: Floats | None = None
    repeats: bool = False
    is_model_calendar: bool = False
    # The length of every step in months, where the file states it.
    months: int | None = None

    @property
    def spacing(self) -> float:
        """The usual days between steps. It is a low quantile, since a layer may cover only one season of each year."""
        if self.months:
            return 30.4 * self.months
        gaps = np.diff(np.unique(self.stamps))
        return float(np.quantile(gaps, 0.25, method="lower")) if len(gaps) else 1.0

    @property
    def frequency(self) -> str:
        for low, high, word in ((0, 0.99, "sub-daily"), (1, 1, "daily"), (27, 32, "monthly"), (359, 367, "annual")):
            if low <= round(self.spacing, 2) <= high:
                return word
        return "quarterly" if 88 <= self.spacing <= 93 else f"in steps of {self.spacing:.0f} days"

    def periods(self, first: float, last: float) -> tuple[Ints, Floats, Floats]:
        """Return the steps in order of time, with the start and end of each. A climatology covers `first` to `last`."""
        steps = np.arange(len(self.stamps))
        stamps = self.stamps
        if self.repeats:
            years = month_of(np.array([first, last])) // 12
            januaries = 12 * np.arange(years[0] - 1, years[1] + 2)[:, None]
            months = month_of(stamps)
            stamps = day_in(januaries + months % 12, stamps - first_day(months)).ravel()
            steps = np.tile(steps, len(januaries))
        order = np.argsort(stamps, kind="stable")
        start, end = self._limits(stamps[order], None if self.repeats or self.bounds is None else self.bounds[order])
        return steps[order], start, end

    def _limits(self, stamps: Floats, bounds: Floats | None) -> tuple[Floats, Floats]:
        frequency = self.frequency
        months = month_of(stamps)
        if frequency == "monthly":
            return first_day(months), first_day(months + 1)
        if frequency in ("daily", "sub-daily"):
            start = np.floor(stamps + 1e-6)
            lacks_next_day = np.append(np.diff(start) == 2, False) & (self.is_model_calendar or self.repeats)
            return start, start + 1 + lacks_next_day
        if bounds is not None:
            return bounds[:, 0], bounds[:, 1]
        if frequency == "annual":
            return first_day(months // 12 * 12), first_day(months // 12 * 12 + 12)
        if frequency == "quarterly":
            # A stamp on the first of a month opens its quarter, one on the last closes it, and any other is within it.
            opens = stamps - first_day(months) < 1
            closes = first_day(months + 1) - stamps <= 1
            opening = months - np.select([opens, closes], [0, 2], 1)
            return first_day(opening), first_day(opening + 3)
        # The stamp is the middle of its step. A gap of well over one step is time that the layer does not cover.
        gaps = np.diff(stamps)
        reach = np.where(gaps < 1.75 * self.spacing, gaps, self.spacing) / 2
        return stamps - np.append(self.spacing / 2, reach), stamps + np.append(reach, self.spacing / 2)
