"""Records in groups, and the ways in which a group's values become one."""

from dataclasses import dataclass

import numpy as np

from cpue_core.logbook.records import Records
from cpue_core.support.arrays import Floats, Ints, Mask, combine


@dataclass(frozen=True)
class Groups:
    """`codes` has the group of each of the `members`, and `weights` its effort.

    A group takes the place of one member in the logbook's table. `leaders` are those members, in the table's order.
    """

    members: Records
    codes: Ints
    leaders: Ints
    weights: Floats

    @property
    def rows(self) -> Ints:
        return self.members.rows[self.leaders]

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.codes)

    def differs(self, values: np.ndarray) -> Mask:
        """Return which groups have more than one value. NaN is no value."""
        return self._extreme(np.fmin, values) < self._extreme(np.fmax, values)

    def total(self, amounts: Floats) -> Floats:
        """Return each group's sum. It is blank or negative if any part is, since it would otherwise be too low."""
        return self._unless_negative(amounts, np.bincount(self.codes, amounts).astype(float))

    def catch(self, amounts: Floats, is_rate: bool) -> Floats:
        """Return each group's catch, or its rate Σ(rate × effort) / Σ effort."""
        if not is_rate:
            return self.total(amounts)
        rates = np.bincount(self.codes, amounts * self.weights) / np.bincount(self.codes, self.weights)
        return self._unless_negative(amounts, rates)

    def mean(self, values: Floats, period: float | None = None) -> Floats:
        """Return the effort-weighted mean of each group's known values. With a `period`, it goes the short way round.

        It is worked out from differences, so that a group that agrees keeps its value to the last digit.
        """
        known = np.isfinite(values)
        origin = self._extreme(np.fmin, values)
        offsets = np.where(known, values - origin[self.codes], 0)
        if period:
            offsets -= period * np.round(offsets / period)
        weights = self.weights * known
        with np.errstate(invalid="ignore"):
            return origin + np.bincount(self.codes, offsets * weights) / np.bincount(self.codes, weights)

    def with_most_effort(self, values: np.ndarray, eligible: Mask) -> Ints:
        """Return, for each group, a member that has the value with the most effort among the `eligible` members.

        A tie goes to the value seen first. A group with no eligible member gets its first member.
        """
        pairs, first = combine([self.codes, values, eligible])
        effort = np.bincount(pairs, self.weights * eligible)
        group = self.codes[first]
        most = np.zeros(len(self.leaders))
        np.maximum.at(most, group, effort)
        is_best = effort >= most[group] * (1 - 1e-12)
        chosen = np.full(len(self.leaders), len(self.codes))
        np.minimum.at(chosen, group[is_best], first[is_best])
        return chosen

    def _extreme(self, choose: np.ufunc, values: np.ndarray) -> Floats:
        extremes = np.full(len(self.leaders), np.nan)
        choose.at(extremes, self.codes, np.asarray(values, float))
        return extremes

    def _unless_negative(self, parts: Floats, combined: Floats) -> Floats:
        if not (parts < 0).any():
            return combined
        lowest = self._extreme(np.fmin, parts)
        return np.where(lowest < 0, lowest, combined)


def group_records(records: Records, keys: list[str], *splitters: np.ndarray) -> Groups:
    """Group records by some columns and other values. A group's leader has a sound position if any member has."""
    codes, leaders = combine([*(records[name] for name in keys), *splitters])
    if "lon" in records and "lat" in records:
        located = np.flatnonzero(records.located())
        groups, first = np.unique(codes[located], return_index=True)
        leaders[groups] = located[first]
    order = np.argsort(leaders)
    weights = records.numbers("effort") if "effort" in records else np.ones(len(records))
    return Groups(records, np.argsort(order)[codes], leaders[order], weights)
