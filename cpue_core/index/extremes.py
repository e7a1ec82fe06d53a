"""Levels at which every catch is zero, or in a presence model every catch is positive.

Their coefficients are infinite. In that limit their records are fitted exactly and say nothing
of the other coefficients, so they are taken out of the fit and predicted at the limit itself.
"""

from collections.abc import Iterator, Sequence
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
    """Return the extreme levels, strongest claim first, and the records that are left to fit (None for all)."""
    factors = [
        (basis, block.codes)
        for basis, block in zip(bases, blocks, strict=True)
        if isinstance(basis, Cells) and basis.factors and not basis.random and basis.number is None
    ]
    limits = [limit for limit in limits if (y == limit).any()]
    left = np.ones(len(y), bool) if use is None else use.copy()
    extremes: list[Extreme] = []
    # Taking records out can leave another level with only zeros, so the search goes on until it finds none.
    while new := [extreme for limit in limits for extreme in _at_limit(factors, y, limit, left)]:
        extremes += sorted(new, key=lambda extreme: (not extreme.is_time, extreme.limit))
        for extreme in new:
            left &= ~np.isin(next(codes for basis, codes in factors if basis is extreme.basis), extreme.columns)
    return extremes, left if extremes else use


def _at_limit(factors: Sequence[tuple[Cells, Ints]], y: Floats, limit: float, use: Mask) -> Iterator[Extreme]:
    """Yield the levels of each factor whose records in `use` are all at the limit."""
    is_ordinary = use & (y != limit)
    candidates = []
    for basis, codes in factors:
        levels = np.bincount(codes[is_ordinary], minlength=len(basis.cells)) == 0
        if levels.any():
            candidates.append((basis, codes, levels & (np.bincount(codes[use], minlength=len(levels)) > 0)))
    for basis, codes, levels in candidates:
        unexplained = use.copy()
        for other, other_codes, other_levels in candidates:
            if limit and set(other.factors).isdisjoint(basis.factors):
                unexplained &= ~other_levels[other_codes]
        is_proven = np.bincount(codes[unexplained], minlength=len(levels)) > 0
        for proven in (True, False):
            if len(columns := np.flatnonzero(levels & (is_proven == proven))):
                yield Extreme(basis, columns, limit, proven)


def limits_on(extremes: Sequence[Extreme], records: Records) -> Floats:
    """Return the limit that each record is predicted at, or NaN for an ordinary record."""
    limits = np.full(len(records), np.nan)
    for extreme in reversed(extremes):
        limits[extreme.covers(records)] = extreme.limit
    return limits


def _describe_cells(basis: Cells, columns: Ints, records: Records) -> str:
    """Name some cells, as in "year = 2004 and 2007", or "quarter × area = 1 × NE"."""
    levels = []
    for name, codes in zip(basis.factors, basis.level_codes(), strict=True):
        levels.append([level_label(name, level) for level in records.levels(name)[codes[columns]]])
    return f"{' × '.join(basis.factors)} = {listing(' × '.join(cell) for cell in zip(*levels, strict=True))}"


def extreme_df(extremes: Sequence[Extreme]) -> int:
    """Count the infinite coefficients, since each is still an estimated one."""
    return sum(len(_distinct_columns(extreme, extremes)) for extreme in extremes)


def _distinct_columns(extreme: Extreme, extremes: Sequence[Extreme]) -> Ints:
    """Return an extreme's columns, without an interaction's cells that lie inside an extreme level of one factor."""
    codes = dict(zip(extreme.basis.factors, extreme.basis.level_codes(), strict=True))
    columns = extreme.columns
    for other in extremes:
        if len(codes) > 1 and len(other.basis.factors) == 1 and other.basis.factors[0] in codes:
            columns = columns[~np.isin(codes[other.basis.factors[0]][columns], other.columns)]
    return columns


def extreme_warnings(extremes: Sequence[Extreme], records: Records) -> Iterator[str]:
    for extreme in extremes:
        columns = _distinct_columns(extreme, extremes)
        if not len(columns) or not extreme.proven or (extreme.is_time and extreme.limit == 0):
            continue
        cells = _describe_cells(extreme.basis, columns, records)
        if extreme.limit:
            fact = f"Every catch is positive for {cells}, so the chance of a catch there is 1"
        else:
            fact = f"There is no catch for {cells}, so the prediction there is 0"
        if extreme.is_time:
            yield f"{fact}, with no error."
        else:
            yield (
                f"{fact}. Those records give no information on the other terms, and marginal means leave such "
                "levels out."
            )
