"""Terms as bases: each turns a table of covariates, fitted or new, into a block of the design."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
import pandas as pd

from cpue_core.gam.block import Block, indicator
from cpue_core.gam.splines import CyclicCubic, ThinPlate, distinct_points
from cpue_core.support.arrays import Floats, Ints, Mask


class Covariates(Protocol):
    def __len__(self) -> int: ...

    def codes(self, name: str) -> Ints:
        """Each record's position among the column's `levels`."""

    def levels(self, name: str) -> pd.Index: ...

    def numbers(self, name: str) -> Floats: ...


class Basis(Protocol):
    @property
    def penalized(self) -> Mask:
        """Which of the columns the term's one smoothing parameter acts on."""

    def block(self, table: Covariates) -> Block: ...


class Absent:
    """A column of zeros, which keeps the place of a term that the data cannot carry."""

    @property
    def penalized(self) -> Mask:
        return np.zeros(1, bool)

    def block(self, table: Covariates) -> Block:
        return Block(np.zeros(len(table), np.intp), np.zeros((1, 1)), 1)


@dataclass(frozen=True)
class Cells:
    """A column for each combination of some factors, optionally times a number.

    With no factors it is the intercept or a straight line. Every level has a column: the fit drops
    those that earlier terms determine, which is what lets it tell a non-estimable prediction.
    """

    factors: tuple[str, ...]
    shape: tuple[int, ...]
    cells: pd.Index
    random: bool = False
    number: str | None = None
    centre: float = 0.0
    spread: float = 1.0
    unseen: bool = False

    @classmethod
    def of(
        cls,
        table: Covariates,
        factors: Sequence[str] = (),
        number: str | None = None,
        random: bool = False,
        unseen: bool = False,
    ) -> "Cells":
        """`unseen` also gives a column to combinations without records, for a random term to predict."""
        shape = tuple(len(table.levels(name)) for name in factors)
        basis = cls(tuple(factors), shape, pd.RangeIndex(int(np.prod(shape))), random, unseen=unseen)
        if len(factors) > 1 and not unseen:
            basis = replace(basis, cells=pd.Index(np.sort(pd.unique(basis._flat(table)))))
        if number is None:
            return basis
        values = table.numbers(number)
        # A slope for each level is not centred: without the factor's own term, that would be another model.
        centre = 0.0 if factors else float(values.mean())
        return replace(basis, number=number, centre=centre, spread=float(values.std()) or 1.0)

    @property
    def penalized(self) -> Mask:
        return np.full(len(self.cells), self.random)

    def _flat(self, table: Covariates) -> Ints:
        if len(self.factors) == 1:
            return table.codes(self.factors[0])
        if not self.factors:
            return np.zeros(len(table), np.intp)
        return np.asarray(np.ravel_multi_index([table.codes(name) for name in self.factors], self.shape))

    def positions(self, table: Covariates) -> Ints:
        """Each record's column, or -1 for a combination that has none."""
        flat = self._flat(table)
        return flat if isinstance(self.cells, pd.RangeIndex) else self.cells.get_indexer(flat)

    def level_codes(self) -> tuple[Ints, ...]:
        """The level of each factor, for every column."""
        return np.unravel_index(self.cells.to_numpy(), self.shape)

    def block(self, table: Covariates) -> Block:
        codes = self.positions(table)
        multiplier = None if self.number is None else (table.numbers(self.number) - self.centre) / self.spread
        if codes.min(initial=0) < 0:
            # A combination that has no column is given the first, times zero.
            multiplier = np.where(codes < 0, 0.0, 1.0 if multiplier is None else multiplier)
            codes = np.maximum(codes, 0)
        if self.factors:
            return indicator(codes, len(self.cells), multiplier)
        return Block(codes, np.ones((1, 1)), 1, multiplier=multiplier)


@dataclass(frozen=True)
class Smooth:
    """A spline that sums to zero over the records; with `by`, a copy for each level of that factor."""

    columns: tuple[str, ...]
    spline: ThinPlate | CyclicCubic
    k: int
    means: Floats = field(repr=False)
    pooled_width: float
    by: str | None = None
    copies: int = 1

    @classmethod
    def of(
        cls,
        table: Covariates,
        columns: Sequence[str],
        k: int,
        make: Callable[[Floats, int], ThinPlate | CyclicCubic],
        by: str | None = None,
    ) -> tuple["Smooth", Block]:
        """The basis, with k cut to the number of distinct values, and its block for `table`."""
        codes, points, width = distinct_points([table.numbers(name) for name in columns])
        k = min(k, len(points))
        spline = make(points, k)
        values = spline(points)
        means = np.bincount(codes) @ values / len(codes)
        k = spline.penalized + 2 if isinstance(spline, CyclicCubic) else k
        basis = cls(tuple(columns), spline, k, means, width, by, len(table.levels(by)) if by else 1)
        return basis, basis._block(table, codes, values)

    @property
    def penalized(self) -> Mask:
        return np.tile(np.arange(len(self.means)) < self.spline.penalized, self.copies)

    def block(self, table: Covariates) -> Block:
        codes, points, _ = distinct_points([table.numbers(name) for name in self.columns])
        return self._block(table, codes, self.spline(points))

    def _block(self, table: Covariates, codes: Ints, values: Floats) -> Block:
        if self.by is None:
            return Block(codes, values - self.means, len(self.means))
        codes, pairs = pd.factorize(table.codes(self.by) * len(values) + codes)
        levels, rows = np.divmod(pairs, len(values))
        return Block(codes, (values - self.means)[rows], len(self.means) * self.copies, levels)
