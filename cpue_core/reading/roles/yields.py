"""The catches and rates that a possible effort is held against."""

import numpy as np

from cpue_core.reading.roles.assignment import RoleAssignment
from cpue_core.reading.roles.evidence import association, divides, elasticity
from cpue_core.support.arrays import Floats, Ints


class Yield:
    def __init__(self, assignment: RoleAssignment, catch: list[str], rates: list[str], years: Ints) -> None:
        self.headers, self.years, self.has_rates = catch, years, bool(rates)
        self._catches = [assignment.numbers(header) for header in catch[:12]]
        self._rates = [assignment.numbers(header) for header in rates[:12]]
        shares = [np.fmax(values, 0) / np.fmax(values, 0).mean() for values in self._catches if (values > 0).any()]
        # The gear may be set for one species, and catch the others by chance.
        self._series = [np.sum(shares, axis=0), *shares[:4]] if len(shares) > 1 else shares

    def growth(self, effort: Floats) -> float:
        positive = np.where(effort > 0, effort, np.nan)
        return max((association(positive, catch, self.years) for catch in self._series), default=0.0)

    def slopes(self, effort: Floats) -> list[tuple[float, float]]:
        return [elasticity(catch, effort, self.years) for catch in self._series]

    def needs_both(self, first: Floats, second: Floats) -> bool:
        """Whether the catch per unit of each column is clearly in proportion to the other."""

        def is_proportional(catch: Floats, one: Floats, other: Floats) -> bool:
            slope, error = elasticity(catch / np.where(one > 0, one, np.nan), other, self.years)
            return 0.7 < slope < 1.4 and slope > 4 * error

        return any(is_proportional(c, first, second) and is_proportional(c, second, first) for c in self._series)

    def is_divisor(self, effort: Floats) -> bool:
        """Whether some rate in the file is some catch divided by this column."""
        return any(divides(catch, effort, rate) for catch in self._catches for rate in self._rates)
