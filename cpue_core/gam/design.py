"""The compact design: each term is a small matrix plus an integer code per record.

The full model matrix X never exists. X'WX comes from tables of summed weights, one for each
pair of terms, so a pass over the records costs a few additions each however wide the model is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from cpue_core.gam.linalg import Bordered
from cpue_core.support.arrays import Floats, Ints, Mask, chunks
from cpue_core.support.cache import lazy

MERGED_ROWS = 512
MERGED_COLUMNS = 128
SMALLEST_ELIMINATED = 64


@dataclass(frozen=True)
class Block:
    """One term's columns. Record i has `values[codes[i]]`, times `multiplier[i]` if there is one.

    With `levels`, the columns repeat for each level of a factor and a row fills only its own level's.
    """

    codes: Ints
    values: Floats
    width: int
    levels: Ints | None = None
    multiplier: Floats | None = None

    @lazy
    def matrix(self) -> Any:
        if self.levels is None:
            return self.values
        rows, each = self.values.shape
        starts = np.arange(rows + 1) * each
        return sparse.csr_array((self.values.ravel(), self.positions.ravel(), starts), shape=(rows, self.width))

    @lazy
    def positions(self) -> Ints:
        """The column of each entry of `values`."""
        rows, each = self.values.shape
        levels = np.zeros(rows, np.intp) if self.levels is None else self.levels
        return levels[:, None] * each + np.arange(each)

    def take(self, records: Mask | Ints) -> "Block":
        multiplier = None if self.multiplier is None else self.multiplier[records]
        return replace(self, codes=self.codes[records], multiplier=multiplier)

    def scaled(self, per_record: Floats) -> Floats:
        return per_record if self.multiplier is None else per_record * self.multiplier

    def totals(self, per_record: Floats) -> Floats:
        return _sum_by(self.codes, self.scaled(per_record), len(self.values))

    def predict(self, coefficients: Floats) -> Floats:
        return self.scaled((self.matrix @ coefficients).take(self.codes, mode="clip"))

    def row_products(self, rows: Ints, other: Floats, other_rows: Ints) -> Floats:
        """Dot each of `rows` of this block's matrix with the matching row of `other`."""
        result = np.empty(len(rows))
        for part in chunks(len(rows), 2048):
            mine, theirs = rows[part], other_rows[part]
            picked = other.take(theirs, 0) if self.levels is None else other[theirs[:, None], self.positions[mine]]
            result[part] = np.einsum("ij,ij->i", self.values.take(mine, 0), picked)
        return result

    def quadratic(self, square: Floats) -> Floats:
        """x'Ax for each row x of the matrix."""
        if self.levels is None:
            return np.einsum("ij,ij->i", self.values @ square, self.values)
        each = self.values.shape[1]
        if each == 1:
            return np.diag(square)[self.levels] * self.values[:, 0] ** 2
        result = np.empty(len(self.values))
        for rows, own in self._by_level():
            result[rows] = np.einsum("ij,ij->i", self.values[rows] @ square[own, own], self.values[rows])
        return result

    def weighted_square(self, weights: Floats) -> Floats:
        """M'WM for the matrix M and a weight for each of its rows."""
        if self.levels is None:
            return (self.values.T * weights) @ self.values
        if self.values.shape[1] == 1:
            return np.diag(_sum_by(self.levels, weights * self.values[:, 0] ** 2, self.width))
        result = np.zeros((self.width, self.width))
        for rows, own in self._by_level():
            result[own, own] = (self.values[rows].T * weights[rows]) @ self.values[rows]
        return result

    def _by_level(self) -> list[tuple[Ints, slice]]:
        each = self.values.shape[1]
        return [
            (np.flatnonzero(self.levels == level), slice(level * each, (level + 1) * each))
            for level in range(self.width // each)
        ]


def indicator(codes: Ints, count: int, multiplier: Floats | None = None) -> Block:
    return Block(codes, np.ones((count, 1)), count, np.arange(count), multiplier)


@dataclass(frozen=True)
class Layout:
    """Where each term's coefficients lie. The `eliminated` term, if any, comes last."""

    spans: tuple[slice, ...]
    eliminated: int | None
    size: int

    @classmethod
    def of(cls, widths: Sequence[int], random: Sequence[bool]) -> "Layout":
        candidates = [i for i, width in enumerate(widths) if random[i] and width >= SMALLEST_ELIMINATED]
        eliminated = max(candidates, key=lambda i: widths[i], default=None)
        spans, start = {}, 0
        for i in sorted(range(len(widths)), key=lambda i: i == eliminated):
            spans[i] = slice(start, start + widths[i])
            start += widths[i]
        return cls(tuple(spans[i] for i in range(len(widths))), eliminated, start)

    @property
    def split(self) -> int:
        return self.size if self.eliminated is None else self.spans[self.eliminated].start


class Design:
    """Products with X. A term whose block is None contributes nothing, as a random effect set to zero."""

    def __init__(self, blocks: Sequence[Block | None], layout: Layout) -> None:
        self.layout = layout
        columns = np.arange(layout.size)
        present = [(i, block) for i, block in enumerate(blocks) if block is not None]
        self.count = len(present[0][1].codes)
        self._groups = _merge([(b, columns[layout.spans[i]]) for i, b in present if i != layout.eliminated])
        self._groups += [(b, columns[layout.spans[i]]) for i, b in present if i == layout.eliminated]

    @lazy
    def _pairs(self) -> list[tuple["_Pair", Ints, Ints]]:
        return [(_Pair(a, b), rows, columns) for (a, rows), (b, columns) in combinations(self._groups, 2)]

    def predict(self, coefficients: Floats) -> Floats:
        """Xb."""
        total = np.zeros(self.count)
        for block, columns in self._groups:
            _add_taken(total, block.matrix @ coefficients[columns], block.codes, block.multiplier)
        return total

    def project(self, per_record: Floats) -> Floats:
        """X'v."""
        result = np.zeros(self.layout.size)
        for block, columns in self._groups:
            result[columns] = block.totals(per_record) @ block.matrix
        return result

    def project_by(self, per_record: Floats, codes: Ints, count: int) -> Floats:
        """X'v within each of `count` groups of records, a row each."""
        result = np.zeros((count, self.layout.size))
        for block, columns in self._groups:
            result[:, columns] = _Pair(indicator(codes, count), block).cross(per_record)[0]
        return result

    def gram(self, weights: Floats) -> Bordered:
        """X'WX."""
        split, size = self.layout.split, self.layout.size
        dense, cross, diagonal = np.zeros((split, split)), np.zeros((split, size - split)), np.zeros(size - split)
        margins: dict[int, Floats] = {}
        for pair, rows, columns in self._pairs:
            product, table = pair.cross(weights)
            if columns[0] >= split:
                cross[rows] = product
            else:
                dense[rows[:, None], columns], dense[columns[:, None], rows] = product, product.T
            if table is not None and pair.multiplier is None:
                margins[rows[0]], margins[columns[0]] = table.sum(axis=1), table.sum(axis=0)
        for block, columns in self._groups:
            totals = margins[columns[0]] if columns[0] in margins else block.totals(block.scaled(weights))
            if columns[0] >= split:
                diagonal = totals @ block.matrix
            else:
                dense[columns[:, None], columns] = block.weighted_square(totals)
        return Bordered(dense, cross, diagonal)

    def quadratic(self, matrix: Bordered) -> Floats:
        """x'Ax for each record x: its leverage or its variance, when A is an inverse precision."""
        split = self.layout.split
        total = np.zeros(self.count)
        for block, columns in self._groups:
            if columns[0] >= split:
                own = block.matrix @ matrix.diagonal
            else:
                own = block.quadratic(matrix.dense[columns[:, None], columns])
            _add_taken(total, own, block.codes, None if block.multiplier is None else block.multiplier**2)
        for pair, rows, columns in self._pairs:
            between = matrix.cross[rows] if columns[0] >= split else matrix.dense[rows[:, None], columns]
            pair.add_bilinear(total, 2 * between)
        return total


class _Pair:
    """Two blocks together: by a table of their code pairs where that is small, else record by record."""

    def __init__(self, a: Block, b: Block) -> None:
        self.a, self.b = a, b
        self.shape = (len(a.values), len(b.values))
        self.multiplier = a.multiplier if b.multiplier is None else a.scaled(b.multiplier)
        tabled = self.shape[0] * self.shape[1] <= max(3 * len(a.codes), 20_000)
        self.cells = a.codes * self.shape[1] + b.codes if tabled else None
        # Record by record, the work is least when it runs through the narrower dense block.
        self.through_a = _cost(a) < _cost(b)

    def cross(self, weights: Floats) -> tuple[Floats, Floats | None]:
        """A'WB, and the table of weights if one was made."""
        a, b = self.a, self.b
        weights = weights if self.multiplier is None else weights * self.multiplier
        if self.cells is not None:
            table = _sum_by(self.cells, weights, self.shape[0] * self.shape[1]).reshape(self.shape)
            return (a.matrix.T @ table) @ b.matrix, table
        near, far = (a, b) if self.through_a else (b, a)
        entries = sparse.coo_array((weights, (far.codes, near.codes)), shape=(len(far.values), len(near.values)))
        product = far.matrix.T @ (entries @ near.matrix)
        product = product.toarray() if sparse.issparse(product) else product
        return (product.T if self.through_a else product), None

    def add_bilinear(self, total: Floats, between: Floats) -> None:
        """Add a'Mb for each record."""
        a, b = self.a, self.b
        if self.cells is not None:
            table = (a.matrix @ between) @ b.matrix.T
            _add_taken(total, np.ascontiguousarray(table).ravel(), self.cells, self.multiplier)
            return
        near, far, between = (a, b, between.T) if self.through_a else (b, a, between)
        values = near.row_products(near.codes, far.matrix @ between, far.codes)
        total += values if self.multiplier is None else values * self.multiplier


def _cost(block: Block) -> tuple[bool, int]:
    return block.levels is not None, block.values.shape[1]


def _sum_by(codes: Ints, values: Floats, count: int) -> Floats:
    totals = np.zeros(count)
    np.add.at(totals, codes, values)  # one pass, where bincount makes two
    return totals


def _add_taken(total: Floats, table: Floats, codes: Ints, multiplier: Floats | None) -> None:
    for part in chunks(len(total)):
        values = table.take(codes[part], mode="clip")
        total[part] += values if multiplier is None else values * multiplier[part]


def _merge(groups: list[tuple[Block, Ints]]) -> list[tuple[Block, Ints]]:
    """Cross the smallest blocks (year, month, tactic) into one, which leaves far fewer pairs."""
    merged: list[tuple[Block, Ints]] = []
    for block, columns in sorted(groups, key=lambda group: (group[0].multiplier is not None, len(group[0].values))):
        if merged and block.multiplier is None:
            last, last_columns = merged[-1]
            before, rows, width = len(last.values), len(block.values), last.width + block.width
            if before * rows <= MERGED_ROWS and width <= MERGED_COLUMNS:
                left, right = (b.matrix if b.levels is None else b.matrix.toarray() for b in (last, block))
                values = np.hstack([np.repeat(left, rows, axis=0), np.tile(right, (before, 1))])
                codes = block.codes if before == 1 else last.codes * rows + block.codes
                merged[-1] = Block(codes, values, width), np.concatenate([last_columns, columns])
                continue
        merged.append((block, columns))
    return merged
