"""When a figure rests on too few vessels, and what else must be hidden so that it cannot be calculated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpue_core.support.arrays import Floats, Ints, Mask, combine


@dataclass(frozen=True)
class Shares:
    """What each vessel contributes to each of `count` groups. A vessel of -1 is unknown, and is not counted."""

    groups: Ints
    vessels: Ints
    amounts: list[Floats]
    count: int

    @classmethod
    def of(cls, groups: Ints, vessels: Ints, amounts: Sequence[Floats], count: int) -> "Shares":
        """Records of group -1 are left out."""
        known = groups >= 0
        groups, vessels = groups[known], vessels[known]
        pairs, first = combine([groups, vessels])
        sums = [np.bincount(pairs, amount[known]).astype(float) for amount in amounts]
        return cls(groups[first], vessels[first], sums, count)

    def pooled(self, into: Ints) -> "Shares":
        """`into` gives each group's larger group, or -1."""
        return Shares.of(into[self.groups], self.vessels, self.amounts, into.max(initial=-1) + 1)

    def totals(self, amount: Floats | None = None) -> Floats:
        return np.bincount(self.groups, amount, self.count).astype(float)


@dataclass(frozen=True)
class Rule:
    """A group needs `min_vessels`, and with a `max_share` no vessel may have more of its effort or its catch."""

    min_vessels: int
    max_share: float | None = None

    def __str__(self) -> str:
        dominance = f", or with over {self.max_share:.0%} from one vessel" if self.max_share else ""
        return f"with fewer than {self.min_vessels} vessels{dominance}"

    def fails(self, shares: Shares) -> Mask:
        is_known = shares.vessels >= 0
        failing = shares.totals(is_known.astype(float)) < self.min_vessels
        for amount in shares.amounts if self.max_share else ():
            largest = np.zeros(shares.count)
            np.maximum.at(largest, shares.groups[is_known], amount[is_known])
            failing |= largest > (self.max_share or 1) * shares.totals(amount)
        return failing

    def with_complements(self, shares: Shares, hidden: Mask, margins: Sequence[Ints]) -> Mask:
        """Secondary suppression (Cox 1980). Each of the `margins` gives the published total that a group is part of.

        That total less the groups on show is the sum of the hidden ones, which must pass the rule too. Until it
        does, the smallest group on show is hidden as well. With several margins, a group that is the only hidden one
        of some total is as good as shown, and would give away its partner in another. So it gets a partner too.
        """
        hidden = hidden.copy()
        by_size = np.argsort(shares.totals(shares.amounts[0]), kind="stable")
        while True:
            before = hidden.sum()
            for margin in margins:
                rest = shares.pooled(np.where(hidden, margin, -1))
                is_alone = (np.bincount(margin[hidden], minlength=rest.count) == 1) & (len(margins) > 1)
                exposed = np.flatnonzero((self.fails(rest) & (rest.totals() > 0)) | is_alone)
                shown = by_size[~hidden[by_size] & np.isin(margin[by_size], exposed)]
                hidden[shown[np.unique(margin[shown], return_index=True)[1]]] = True
            if hidden.sum() == before:
                return hidden
