"""How each column of a group of records becomes one value: a sum, a mean, or the value with the most effort."""

import numpy as np
import pandas as pd

from cpue_core.logbook.groups import Groups
from cpue_core.logbook.lineage import effort_formula
from cpue_core.logbook.selection import Selection
from cpue_core.logbook.trips import OTHER_TRIP, TRIP
from cpue_core.reading.codes import sentinel_records
from cpue_core.recipe.computed import FromDate
from cpue_core.recipe.data import Sum
from cpue_core.recipe.roll_up import MERGED_VESSELS, RollUp
from cpue_core.support.arrays import Floats, Ints, distinct_per_group
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, listing, quoted, word_set, words
from cpue_core.support.values import as_text, is_numeric, is_text, is_whole, known_numbers

# Each is chosen within the one before it. The quarter matters only where the month is unknown.
_TIMES = ("month", "quarter", "date")
_FOLLOW_THE_TIME = ("year_quarter", "year_month")
_LONGITUDES = word_set("lon lng longitude longitud")
# The mean of a cycle is wrong where it starts again: that of 23 h and 1 h is not noon.
_CYCLES = word_set(
    "month mes mois quarter trimestre season week semana semaine day dia jour doy yday julian date fecha hour hora "
    "heure time hhmm hhmmss phase direction dir heading bearing"
)
_DURATIONS = word_set("soak soaking duration dur fished search searching elapsed total per length")
# A whole number under such a header is a name.
_CODES = word_set(
    "id code cod key type class category flag fleet gear metier method bait target area subarea zone zona region "
    "division stratum strata rectangle rect square block cell grid ground station site port sector vessel boat "
    "skipper captain master observer permit licence license owner company trip set haul tow shot year cluster tactic"
)
_MEASURES = word_set(
    "depth length len size speed duration hours hrs days minutes mins hooks swept km m ha kg power tonnage age "
    "experience temp temperature width height distance count"
)


def is_label(name: str, column: pd.Series) -> bool:
    """Return whether a column holds names, numeric codes or points on a cycle, none of which can be averaged."""
    if not is_numeric(column) or name in ("vessel", "flag", "effort_type", TRIP, OTHER_TRIP):
        return True
    parts = set(words(name))
    if parts & _CYCLES and not parts & _DURATIONS:
        return True
    values = known_numbers(column)
    return bool(parts & _CODES and not parts & _MEASURES and is_whole(values)) or bool(parts & {"id", "code"})


class CombinedColumns:
    """`columns` has one value for each group.

    `averaged` names the numbers that differed within some group, and `mixed` counts the groups in which a label did.
    """

    def __init__(self, selection: Selection, groups: Groups, settings: RollUp, keys: list[str], species: str) -> None:
        self._selection = selection
        self._groups = groups
        self._records = records = groups.members
        self.columns: dict[str, pd.Series] = {}
        self.averaged: list[str] = []
        self.mixed: dict[str, int] = {}
        self.warnings: list[str] = []
        self._unknown_sums: dict[str, int] = {}
        self._pooled = 0
        sums = [rule.name for rule in selection.derived if isinstance(rule, Sum)]
        catches = {*selection.dataset.catch_columns, *sums, species}
        formula = effort_formula(selection.dataset, selection.derived)
        self._add_times()
        for name in records.names:
            if name in keys or name in self.columns or (formula and name == formula.name):
                continue
            if name == "vessel":
                self._add_vessel()
            elif name == "effort" or name in settings.sums or (name in catches and is_numeric(records[name])):
                self._add_sum(name)
            elif name in settings.labels or (name not in settings.means and is_label(name, records[name])):
                self._add_label(name)
            else:
                self._add_mean(name)
        if formula:
            self.columns[formula.name] = self.columns["effort"]

    def remarks(self) -> list[str]:
        """Return what the table of data steps says about the columns that differed within a group."""
        remarks = []
        if self.averaged:
            remarks.append(f"averaged {listing(self.averaged, 20)}")
        if self.mixed:
            counts = [f"{name} ({count_of(count, 'group')})" for name, count in self.mixed.items()]
            remarks.append(f"took the value with the most effort for {listing(counts, 20)}")
        if self._unknown_sums:
            counts = [f"{name} ({count_of(count, 'group')})" for name, count in self._unknown_sums.items()]
            remarks.append(f"a blank or negative part left no sum of {listing(counts)}")
        if self._pooled:
            remarks.append(f"named no vessel for {count_of(self._pooled, 'group')} with several")
        return remarks

    def _add_sum(self, name: str) -> None:
        self._require_numbers(name)
        amounts = self._records.numbers(name)
        is_settled = True
        if name in self._selection.dataset.catch_columns:
            try:
                amounts = self._selection.catch(name)
            except InputError:
                is_settled = False  # what its blanks mean is asked only if this catch is used
        totals = self._groups.catch(amounts, self._selection.is_rate(name))
        if is_settled and (unknown := int((~(totals >= 0)).sum())):
            self._unknown_sums[name] = unknown
        self._warn_of_codes(name, amounts.clip(0))
        self.columns[name] = pd.Series(totals)

    def _add_mean(self, name: str) -> None:
        self._require_numbers(name)
        values = self._records.numbers(name)
        if name in ("lon", "lat") and "lon" in self._records and "lat" in self._records:
            # A doubtful position must not draw the mean away from the sound ones.
            located = self._records.located()
            has_sound = located[self._groups.leaders][self._groups.codes]
            values = np.where(has_sound & ~located, np.nan, values)
        if self._groups.differs(values).any():
            self.averaged.append(name)
            self._warn_of_codes(name, values)
        parts = words(name)
        is_longitude = bool(_LONGITUDES.intersection(parts)) or parts[-1:] == ["long"]
        self.columns[name] = pd.Series(self._mean_longitude(values) if is_longitude else self._groups.mean(values))

    def _mean_longitude(self, lon: Floats) -> Floats:
        west = -180 if (lon < 0).any() else 0
        means = self._groups.mean(lon, period=360)
        return np.where(means < west, means + 360, means)

    def _add_label(self, name: str) -> None:
        values = self._comparable(name)
        self._take(name, self._groups.with_most_effort(values, ~np.isnan(values)))

    def _add_times(self) -> None:
        """Take the month with the most effort, and the date with the most in that month, so that the two agree."""
        groups = self._groups
        eligible = np.ones(len(groups.codes), bool)
        chosen = groups.leaders
        for name in _TIMES:
            if name in self._records:
                values = self._comparable(name)
                known = eligible & ~np.isnan(values)
                has_known = np.bincount(groups.codes, known) > 0
                chosen = np.where(has_known, groups.with_most_effort(values, known), chosen)
                eligible &= (values == values[chosen][groups.codes]) | ~has_known[groups.codes]
        cycles = [rule.name for rule in self._selection.derived if isinstance(rule, FromDate) and rule.cycle]
        for name in (*_TIMES, *_FOLLOW_THE_TIME, *cycles):
            if name in self._records:
                self._take(name, chosen, is_counted=name in _TIMES)

    def _add_vessel(self) -> None:
        """Name no vessel for a group of several, since the catch is not that of any one of them."""
        groups = self._groups
        vessels = distinct_per_group(groups.codes, self._records.codes("vessel"))
        self._pooled = int((vessels > 1).sum())
        self.columns["vessel"] = as_text(pd.Series(self._records["vessel"].array.take(groups.leaders))).mask(
            vessels > 1
        )
        if self._pooled:
            self.columns[MERGED_VESSELS] = pd.Series(vessels.astype(float))
            self.warnings.append(
                f"The roll-up combines several vessels in {count_of(self._pooled, 'group')}. These name no vessel, and "
                "add none to any count of vessels, so protection may hide more than it needs to. To keep the vessels "
                "apart, add vessel to roll_up.by."
            )

    def _take(self, name: str, chosen: Ints, is_counted: bool = True) -> None:
        self.columns[name] = pd.Series(self._records[name].array.take(chosen))
        if is_counted and (count := int(self._groups.differs(self._comparable(name)).sum())):
            self.mixed[name] = count

    def _comparable(self, name: str) -> Floats:
        """Return numbers that are equal where a column's values are, with NaN for a blank."""
        column = self._records[name]
        if not is_text(column):
            return self._records.numbers(name)
        codes = column.cat.codes.to_numpy()
        return np.where(codes < 0, np.nan, codes)

    def _require_numbers(self, name: str) -> None:
        if not is_numeric(self._records[name]):
            raise InputError(f"The roll-up cannot sum or average {quoted(name)}, which holds text. Remove it there.")

    def _warn_of_codes(self, name: str, values: Floats) -> None:
        """Warn here of a code such as -999, since it can no longer be seen in a sum or a mean."""
        is_code = sentinel_records(values)
        if name not in ("lon", "lat") and is_code.any():
            self.warnings.append(
                f"{quoted(name)} is {listing(np.unique(values[is_code]).tolist())} on {count_of(int(is_code.sum()))}, "
                "which the roll-up used as a real value. If it means unknown, list it in reading.missing_values."
            )
