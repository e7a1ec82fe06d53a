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
    steps, reached = np.diff(values)[changed], values[1:][changed]
    steps = steps[reached > 1]
    return len(steps) >= 6 and bool((steps == 1).mean() >= 0.8)


def association(first: Floats, second: Floats, groups: Ints) -> float:
    """Spearman's correlation within the groups, or zero if it is within three standard errors of zero."""
    known = np.isfinite(first + second)
    if known.sum() < 12:
        return 0.0
    codes = pd.factorize(groups[known])[0]
    a, b = (pd.Series(values[known]).rank().to_numpy() for values in (first, second))
    a, b = a - group_mean(codes, a)[codes], b - group_mean(codes, b)[codes]
    if a.std() < 1e-9 or b.std() < 1e-9:
        return 0.0
    found = float(a @ b / np.sqrt((a @ a) * (b @ b)))
    return found if abs(found) * np.sqrt(known.sum()) > 3 else 0.0


def elasticity(catch: Floats, effort: Floats, groups: Ints) -> tuple[float, float]:
    """The slope of log catch on log effort within the groups, and its standard error. A true effort has one near 1."""
    known = (catch > 0) & (effort > 0)
    if known.sum() < 12:
        return 0.0, np.inf
    codes = pd.factorize(groups[known])[0]
    x, y = (logs - group_mean(codes, logs)[codes] for logs in (np.log(effort[known]), np.log(catch[known])))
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


def same_groups(first: pd.Series, second: pd.Series) -> bool:
    """Whether two columns divide the records alike, as a name and its code do."""
    known = (first.notna() & second.notna()).to_numpy()
    if not known.any():
        return False
    a, b = first[known], second[known]
    return a.nunique() == b.nunique() == len(combine([a, b])[1])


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
