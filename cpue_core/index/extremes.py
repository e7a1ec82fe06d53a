"""Levels at which every catch is zero, or in a presence model every catch is positive.

Their coefficients are infinite. In that limit their records are fitted exactly and say nothing
of the other coefficients, so they are taken out of the fit and predicted at the limit itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpue_core.gam.bases import Basis, Cells
from cpue_core.gam.block import Block
from cpue_core.logbook.records import Records, level_label
from cpue_core.recipe.model import TIME_STEPS
from cpue_core.support.arrays import Floats, Ints, Mask
from cpue_core.support.text import listing


@dataclass(frozen=True, eq=False)
class Extreme:
    """The `columns` of one term whose mean is `limit`.

    They are not `proven` if all their records also lie at another factor's extreme, which could alone explain them.
    """

    basis: Cells
    columns: Ints
    limit: float
    proven: bool = True

    @property
    def is_time(self) -> bool:
        return len(self.basis.factors) == 1 and self.basis.factors[0] in TIME_STEPS

    def covers(self, records: Records) -> Mask:
        return np.isin(self.basis.positions(records), self.columns)


def find_extremes(
    bases: Sequence[Basis], blocks: Sequence[Block], y: Floats, limits: Sequence[float], use: Mask | None
) -> tuple[list[Extreme], Mask | None]:
    """The extreme levels, strongest claim first, and the records that are left to fit (None for all)."""
    factors = [
        (basis, block.codes)
        for basis, block in zip(bases, blocks, strict=True)
        if isinstance(basis, Cells) and basis.factors and not basis.random and basis.number is None
    ]
    limits = [limit for limit in limits if (y == limit).any()]
    extremes: list[Extreme] = []
    while True:
        found: list[Extreme] = []
        left = np.ones(len(y), bool) if use is None else use.copy()
        for limit in limits:
            at_limit = [(basis, codes, _all_at(limit, y, codes, len(basis.cells), use)) for basis, codes in factors]
            at_limit = [entry for entry in at_limit if entry[2].any()]
            for basis, codes, levels in at_limit:
                left &= ~levels[codes]
                unexplained = np.ones(len(y), bool) if use is None else use.copy()
                for other, other_codes, other_levels in at_limit if limit else ():
                    if not set(other.factors) & set(basis.factors):
                        unexplained &= ~other_levels[other_codes]
                proven = np.bincount(codes[unexplained], minlength=len(levels)) > 0
                for own, sure in ((levels & proven, True), (levels & ~proven, False)):
                    if own.any():
                        found.append(Extreme(basis, np.flatnonzero(own), limit, sure))
        if not found:
            return extremes, use
        # Taking records out can leave another level with only zeros, so the search goes on.
        extremes += sorted(found, key=lambda extreme: (not extreme.is_time, extreme.limit))
        use = left


def _all_at(limit: float, y: Floats, codes: Ints, count: int, use: Mask | None) -> Mask:
    levels = np.bincount(codes[y != limit if use is None else (y != limit) & use], minlength=count) == 0
    return levels & (np.bincount(codes if use is None else codes[use], minlength=count) > 0) if levels.any() else levels


def limits_on(extremes: Sequence[Extreme], records: Records) -> Floats:
    """The limit that each record is predicted at, or NaN for an ordinary record."""
    limits = np.full(len(records), np.nan)
    for extreme in reversed(extremes):
        limits[extreme.covers(records)] = extreme.limit
    return limits


def describe_cells(basis: Cells, columns: Ints, records: Records) -> str:
    """As in "year = 2004 and 2007", or "quarter × area = 1 × NE"."""
    levels = [
        [level_label(name, level) for level in records.levels(name)[codes[columns]]]
        for name, codes in zip(basis.factors, basis.level_codes(), strict=True)
    ]
    return f"{' × '.join(basis.factors)} = {listing(' × '.join(cell) for cell in zip(*levels, strict=True))}"


def extreme_df(extremes: Sequence[Extreme]) -> int:
    """An infinite coefficient is still an estimated one. A cell inside an extreme level adds none."""
    mains = [extreme for extreme in extremes if len(extreme.basis.factors) == 1]
    return sum(len(e.columns) for e in mains) + sum(len(_own_cells(e, mains)) for e in extremes if e not in mains)


def _own_cells(extreme: Extreme, mains: Sequence[Extreme]) -> Ints:
    codes = dict(zip(extreme.basis.factors, extreme.basis.level_codes(), strict=True))
    inside = np.zeros(len(extreme.columns), bool)
    for main in mains:
        if main.basis.factors[0] in codes:
            inside |= np.isin(codes[main.basis.factors[0]][extreme.columns], main.columns)
    return extreme.columns[~inside]


def extreme_warnings(extremes: Sequence[Extreme], records: Records) -> list[str]:
    mains = [extreme for extreme in extremes if len(extreme.basis.factors) == 1]
    warnings = []
    for extreme in extremes:
        columns = extreme.columns if extreme in mains else _own_cells(extreme, mains)
        if len(columns) and extreme.proven and not (extreme.is_time and extreme.limit == 0):
            cells = describe_cells(extreme.basis, columns, records)
            found = f"Every catch is positive for {cells}, so the chance of a catch there is 1"
            found = found if extreme.limit else f"There is no catch for {cells}, so the prediction there is 0"
            rest = (
                ", with no error."
                if extreme.is_time
                else ". Those records give no information on the other terms, and marginal means leave such levels out."
            )
            warnings.append(found + rest)
    return warnings
