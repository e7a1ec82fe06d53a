"""What a column's values say about its role."""

import numpy as np
import pandas as pd

from cpue_core.support.arrays import Floats, Ints, combine, distinct_per_group, group_mean
from cpue_core.support.values import as_numbers, is_whole


def counts_up(column: pd.Series) -> bool:
    """Whether the values are serial numbers: each is one more than the last, or they are 1 to n in any order."""
    values = as_numbers(column)
    values = values[np.isfinite(values)]
    distinct = np.unique(values)
    if len(values) < 8 or len(distinct) < 3 or not is_whole(distinct):
        return False
    if len(distinct) >= 20 and len(distinct) > 0.95 * max(len(values), np.ptp(distinct)):
        return True
    # A number is repeated on each row of its set, and starts again from one with each trip.
    changed = np.diff(values) != 0
    steps = np.diff(values)[changed & (values[1:] > 1)]
    return len(steps) >= 6 and bool((steps == 1).mean() >= 0.8)


def _centred(values: Floats, groups: Ints) -> Floats:
    return values - group_mean(groups, values)[groups]


def _association(first: Floats, second: Floats, groups: Ints) -> float:
    """Return Spearman's correlation within the groups, or zero if it is within three standard errors of zero."""
    known = np.isfinite(first + second)
    if known.sum() < 12:
        return 0.0
    a, b = (_centred(pd.Series(values[known]).rank().to_numpy(), groups[known]) for values in (first, second))
    if a.std() < 1e-9 or b.std() < 1e-9:
        return 0.0
    correlation = float(a @ b / np.sqrt((a @ a) * (b @ b)))
    return correlation if abs(correlation) * np.sqrt(known.sum()) > 3 else 0.0


def _elasticity(catch: Floats, effort: Floats, groups: Ints) -> tuple[float, float]:
    """Return the slope of log catch on log effort within the groups, and its error. A true effort's is near 1."""
    known = (catch > 0) & (effort > 0)
    if known.sum() < 12:
        return 0.0, np.inf
    x, y = (_centred(np.log(values[known]), groups[known]) for values in (effort, catch))
    if x.std() < 1e-9:
        return 0.0, np.inf
    slope = float(x @ y / (x @ x))
    return slope, float(np.std(y - slope * x) / np.sqrt(x @ x))


def is_proportional(first: Floats, second: Floats) -> bool:
    """Whether two columns are one quantity in two units, to within rounding."""
    known = (first > 0) & (second > 0)
    if known.sum() < max(1, 0.5 * min((first > 0).sum(), (second > 0).sum())):
        return False
    low, high = np.quantile(first[known] / second[known], [0.05, 0.95])
    return bool(high < 1.03 * low)


def divides(catch: Floats, effort: Floats, rate: Floats) -> bool:
    """Whether the rate is the catch divided by this effort, in some unit."""
    if ((catch > 0) & (rate > 0)).sum() < 8:
        return False
    return is_proportional(catch, rate * effort) and not is_proportional(catch, rate)


def count_distinct(*columns: np.ndarray | pd.Series) -> int:
    """Return how many different rows the columns have."""
    return len(combine(columns)[1])


def same_groups(first: pd.Series, second: pd.Series) -> bool:
    """Whether two columns divide the records alike, as a name and its code do."""
    known = (first.notna() & second.notna()).to_numpy()
    if not known.any():
        return False
    a, b = first[known], second[known]
    return a.nunique() == b.nunique() == count_distinct(a, b)


def varies_within(groups: Ints, column: pd.Series) -> bool:
    filled = column.notna().to_numpy()
    return bool(filled.any() and distinct_per_group(groups[filled], column[filled]).max() > 1)


def is_repeated_within(groups: Ints, column: pd.Series, fewest: int) -> bool:
    """Whether the rows of a group all give the same amount, as they do for a total. It takes `fewest` groups."""
    values = as_numbers(column)
    known = values > 0
    if not known.any():
        return False
    codes, first = combine([groups[known]])
    several = np.bincount(codes) > 1
    # Counts of one agree by chance.
    if several.sum() < fewest or len(np.unique(values[known][first][several])) < 3:
        return False
    return bool((distinct_per_group(codes, values[known])[several] == 1).mean() >= 0.95)


class CatchEvidence:
    """The catches and rates that a possible effort is tested against, within each of the `years`."""

    def __init__(self, frame: pd.DataFrame, catch: list[str], rates: list[str], years: Ints) -> None:
        self.headers = catch
        self.years = years
        self.has_rates = bool(rates)
        self._catches = [as_numbers(frame[header]) for header in catch[:12]]
        self._rates = [as_numbers(frame[header]) for header in rates[:12]]
        shares = [np.fmax(values, 0) / np.fmax(values, 0).mean() for values in self._catches if (values > 0).any()]
        # The gear may be set for one species, and catch the others by chance.
        self._series = [np.sum(shares, axis=0), *shares[:4]] if len(shares) > 1 else shares

    def growth(self, effort: Floats) -> float:
        """Return the highest rank correlation of a catch with this effort."""
        positive = np.where(effort > 0, effort, np.nan)
        return max((_association(positive, catch, self.years) for catch in self._series), default=0.0)

    def slopes(self, effort: Floats) -> list[tuple[float, float]]:
        return [_elasticity(catch, effort, self.years) for catch in self._series]

    def needs_both(self, first: Floats, second: Floats) -> bool:
        """Whether the catch per unit of each column is clearly in proportion to the other."""

        def grows_with(catch: Floats, one: Floats, other: Floats) -> bool:
            slope, error = _elasticity(catch / np.where(one > 0, one, np.nan), other, self.years)
            return 0.7 < slope < 1.4 and slope > 4 * error

        return any(grows_with(c, first, second) and grows_with(c, second, first) for c in self._series)

    def is_divisor(self, effort: Floats) -> bool:
        """Whether some rate in the file is some catch divided by this column."""
        return any(divides(catch, effort, rate) for catch in self._catches for rate in self._rates)
