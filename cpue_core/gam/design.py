"""The compact design: each term is a small matrix plus an integer code per record.

The full model matrix X never exists. X'WX comes from tables of summed weights, one for each
pair of terms, so a pass over the records costs a few additions each however wide the model is.
"""

from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from cpue_core.gam.block import Block, indicator, sum_by
from cpue_core.gam.fields.precision import FieldPrecision
from cpue_core.gam.layout import Layout
from cpue_core.gam.precision import Bordered, Precision
from cpue_core.support.arrays import Floats, Ints, chunks
from cpue_core.support.cache import lazy

MERGED_ROWS = 512
MERGED_COLUMNS = 128
MOST_STACKED = 2_000_000


class Design:
    """Products with X. A term whose block is None contributes nothing, as a random effect set to zero."""

    def __init__(self, blocks: Sequence[Block | None], layout: Layout) -> None:
        self.layout = layout
        columns = np.arange(layout.size)
        present = {i: (block, columns[layout.spans[i]]) for i, block in enumerate(blocks) if block is not None}
        self.count = len(next(iter(present.values()))[0].codes)
        self._dense = _merge([group for i, group in present.items() if i not in (*layout.eliminated, layout.field)])
        self._nested = {depth: present[i] for depth, i in enumerate(layout.eliminated) if i in present}
        self._fields = [group for i, group in present.items() if i == layout.field]
        self._groups = [*self._dense, *self._nested.values(), *self._fields]

    @lazy
    def _pairs(self) -> list[tuple["_Pair", Ints, Ints]]:
        return [(_Pair(a, b), rows, columns) for (a, rows), (b, columns) in combinations(self._dense, 2)]

    @lazy
    def _borders(self) -> list[tuple["_Border", Ints]]:
        """Each dense block against the finest eliminated effect that is present."""
        finest = self._nested[min(self._nested)][0]
        return [(_Border(finest, block), columns) for block, columns in self._dense]

    def predict(self, coefficients: Floats) -> Floats:
        """Xb."""
        total = np.zeros(self.count)
        for block, columns in self._groups:
            _add_taken(total, block.matrix @ coefficients[columns], block.codes, block.multiplier)
        return total

    def project(self, per_record: Floats) -> Floats:
        """X'v."""
        result = np.zeros(self.layout.size)
        chained = len(self._nested) > 1 and len(self._nested) == len(self.layout.eliminated)
        for block, columns in [*self._dense, *self._fields] if chained else self._groups:
            result[columns] = block.totals(per_record) @ block.matrix
        if chained:
            sums = self.layout.nesting.sums(self._nested[0][0].totals(per_record))
            result[self.layout.split :][: len(sums)] = sums
        return result

    def project_by(self, per_record: Floats, codes: Ints, count: int) -> Floats:
        """X'v within each of `count` groups of records, a row each."""
        result = np.zeros((count, self.layout.size))
        for block, columns in self._groups:
            result[:, columns] = _Pair(indicator(codes, count), block).cross(per_record)[0]
        return result

    def dense_gram(self, weights: Floats) -> Floats:
        """X'WX for the columns that are not eliminated."""
        dense = np.zeros((self.layout.split, self.layout.split))
        margins: dict[int, Floats] = {}
        for pair, rows, columns in self._pairs:
            product, table = pair.cross(weights)
            dense[rows[:, None], columns], dense[columns[:, None], rows] = product, product.T
            if table is not None and pair.multiplier is None:
                margins[rows[0]], margins[columns[0]] = table.sum(axis=1), table.sum(axis=0)
        for block, columns in self._dense:
            totals = margins[columns[0]] if columns[0] in margins else block.totals(block.scaled(weights))
            dense[columns[:, None], columns] = block.weighted_square(totals)
        return dense

    def gram(self, weights: Floats) -> Bordered:
        """X'WX. Every eliminated effect must be present."""
        layout = self.layout
        diagonal = self._nested[0][0].totals(weights) if layout.eliminated else np.zeros(0)
        dense, borders = self.dense_gram(weights), self._borders if layout.eliminated else []
        tables = [border.table(weights) for border, _ in borders]
        if tables and self._stacked is not None:
            table = sparse.hstack(tables, format="csr")
            return Bordered(dense, table @ self._stacked, diagonal, layout.nesting, (table, self._stacked))
        cross = np.zeros((len(diagonal), layout.split))
        for table, (border, columns) in zip(tables, borders, strict=True):
            product = table @ border.block.matrix
            cross[:, columns] = product.toarray() if sparse.issparse(product) else product
        return Bordered(dense, cross, diagonal, layout.nesting)

    @lazy
    def _stacked(self) -> Floats | None:
        """The dense blocks' rows, one under another, if each eliminated level has only a few of them."""
        pairs = sum(len(border.rows) for border, _ in self._borders)
        rows = sum(len(block.values) for block, _ in self._dense)
        if 4 * pairs > self._borders[0][0].count * self.layout.split or rows * self.layout.split > MOST_STACKED:
            return None
        stacked, start = np.zeros((rows, self.layout.split)), 0
        for block, columns in self._dense:
            stacked[start : start + len(block.values), columns] = block.array
            start += len(block.values)
        return stacked

    def quadratic(self, precision: Precision | FieldPrecision) -> Floats:
        """x'H⁻¹x for each record x: its variance, or its leverage over its weight.

        Of several nested effects, the design must have one or all. In a model with a field, it must have one alone.
        """
        inverse, total = precision.dense_inverse, np.zeros(self.count)
        for block, columns in self._dense:
            own = block.quadratic(inverse[columns[:, None], columns])
            _add_taken(total, own, block.codes, None if block.multiplier is None else block.multiplier**2)
        for pair, rows, columns in self._pairs:
            pair.add_bilinear(total, 2 * inverse[rows[:, None], columns])
        if isinstance(precision, FieldPrecision):
            assert not self._nested or len(self._groups) == 1
            for block, columns in self._nested.values():
                total += precision.inverse.diagonal[columns][block.codes]
            for block, _ in self._fields:
                total += precision.field_quadratic(block, self._dense)
        elif self._nested:
            assert len(self._nested) in (1, len(self.layout.eliminated))
            finest = self._nested[min(self._nested)][0]
            cross, variance = precision.border(min(self._nested) if len(self._nested) == 1 else None)
            _add_taken(total, variance, finest.codes, finest.multiplier)
            for border, columns in self._borders:
                border.add_twice(total, cross, columns)
        return total


class _Border:
    """An eliminated effect and a dense block, by the distinct pairs of their codes. A trip has few."""

    def __init__(self, effect: Block, block: Block) -> None:
        self.block, self.count = block, effect.width
        self.multiplier = effect.multiplier if block.multiplier is None else effect.scaled(block.multiplier)
        rows = len(block.values)
        cells = effect.codes * rows + block.codes
        if self.count * rows <= 3 * len(cells):
            occupied = np.bincount(cells) > 0
            self.pairs, found = (np.cumsum(occupied) - 1)[cells], np.flatnonzero(occupied)
        else:
            found, self.pairs = _distinct(cells)
        self.levels, self.rows = np.divmod(found, rows)
        self.starts = np.searchsorted(self.levels, np.arange(self.count + 1))

    def table(self, weights: Floats) -> Any:
        """The weights summed by level and by row of the block, as a sparse matrix."""
        totals = sum_by(self.pairs, weights if self.multiplier is None else weights * self.multiplier, len(self.rows))
        return sparse.csr_array((totals, self.rows, self.starts), shape=(self.count, len(self.block.values)))

    def add_twice(self, total: Floats, cross: Floats, columns: Ints) -> None:
        """Add 2 z'Mb for each record, where M is these columns of `cross`."""
        block, values = self.block, np.zeros(len(self.rows))
        if block.levels is not None:
            filled = columns[block.positions[self.rows]]
            values = np.einsum("ij,ij->i", block.values[self.rows], cross[self.levels[:, None], filled])
        for own, run in _runs(columns) if block.levels is None else ():
            left = np.ascontiguousarray(block.values[:, own])
            for part in chunks(len(values), 2048):
                values[part] += np.einsum("ij,ij->i", left.take(self.rows[part], 0), cross[self.levels[part], run])
        _add_taken(total, 2 * values, self.pairs, self.multiplier)


def _distinct(values: Ints) -> tuple[Ints, Ints]:
    """The distinct values in order, and each one's position among them. A merge sort is quick on a logbook, where
    a trip's records lie together."""
    order = np.argsort(values, kind="stable")
    ranked = values[order]
    new = np.concatenate([[True], ranked[1:] != ranked[:-1]])
    positions = np.empty(len(values), np.intp)
    positions[order] = np.cumsum(new) - 1
    return ranked[new], positions


def _runs(columns: Ints) -> list[tuple[slice, slice]]:
    """Each stretch of consecutive columns, as a slice of `columns` and as a slice of the whole."""
    ends = [0, *(np.flatnonzero(np.diff(columns) != 1) + 1), len(columns)]
    return [(slice(a, b), slice(columns[a], columns[b - 1] + 1)) for a, b in pairwise(ends)]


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
            table = sum_by(self.cells, weights, self.shape[0] * self.shape[1]).reshape(self.shape)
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
                left, right = last.array, block.array
                values = np.hstack([np.repeat(left, rows, axis=0), np.tile(right, (before, 1))])
                codes = block.codes if before == 1 else last.codes * rows + block.codes
                merged[-1] = Block(codes, values, width), np.concatenate([last_columns, columns])
                continue
        merged.append((block, columns))
    return merged
