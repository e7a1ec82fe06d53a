"""The compact design: each term is a small matrix plus an integer code per record.

The full model matrix X never exists. X'WX comes from tables of summed weights, one for each
pair of terms, so a pass over the records costs a few additions each however wide the model is.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from cpue_core.gam.block import Block, distinct_codes, indicator, sum_by
from cpue_core.gam.fields.precision import FieldPrecision
from cpue_core.gam.layout import Layout
from cpue_core.gam.precision import Bordered, Precision
from cpue_core.support.arrays import Floats, Ints, chunks
from cpue_core.support.cache import lazy

MERGED_ROWS = 512
MERGED_COLUMNS = 128


class Design:
    """Products with X. A term whose block is None contributes nothing, as a random effect set to zero."""

    def __init__(self, blocks: Sequence[Block | None], layout: Layout) -> None:
        self.layout = layout
        present = {i: (block, layout.columns(i)) for i, block in enumerate(blocks) if block is not None}
        self.count = len(next(iter(present.values()))[0].codes)
        self._dense = _merge([group for i, group in present.items() if i not in (*layout.eliminated, layout.field)])
        self._nested = {depth: present[i] for depth, i in enumerate(layout.eliminated) if i in present}
        self._fields = [group for i, group in present.items() if i == layout.field]
        self._groups = [*self._dense, *self._nested.values(), *self._fields]

    @lazy
    def _pairs(self) -> list[tuple["_Pair", Ints, Ints]]:
        """Each two dense blocks, with their columns. The work is least if the second is the narrower."""
        ordered = sorted(self._dense, key=lambda group: (group[0].levels is None, -group[0].values.shape[1]))
        return [(_Pair(a, b), rows, columns) for (a, rows), (b, columns) in combinations(ordered, 2)]

    @lazy
    def _borders(self) -> list[tuple["_Pair", Ints]]:
        """The finest eliminated effect that is present with each dense block, and that block's columns."""
        finest = self._nested[min(self._nested)][0]
        return [(_Pair(finest, block, is_sparse=True), columns) for block, columns in self._dense]

    def predict(self, coefficients: Floats) -> Floats:
        """Xb."""
        total = np.zeros(self.count)
        for block, columns in self._groups:
            _add_taken(total, block.matrix @ coefficients[columns], block.codes, block.multiplier)
        return total

    def project(self, per_record: Floats) -> Floats:
        """X'v."""
        result = np.zeros(self.layout.size)
        # The sums of a whole chain of nested effects follow from those of its finest, with one pass over the records.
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
            pair = _Pair(indicator(codes, count), block)
            result[:, columns] = pair.cross(pair.table(per_record))
        return result

    def dense_gram(self, weights: Floats) -> Floats:
        """X'WX for the columns that are not eliminated."""
        dense = np.zeros((self.layout.split, self.layout.split))
        margins: dict[int, Floats] = {}  # a block's summed weights, by its first column
        for pair, rows, columns in self._pairs:
            table = pair.table(weights)
            product = pair.cross(table)
            dense[rows[:, None], columns], dense[columns[:, None], rows] = product, product.T
            if not pair.is_sparse and pair.multiplier is None:
                margins[rows[0]], margins[columns[0]] = table.sum(axis=1), table.sum(axis=0)
        for block, columns in self._dense:
            totals = margins[columns[0]] if columns[0] in margins else block.totals(block.scaled(weights))
            dense[columns[:, None], columns] = block.weighted_square(totals)
        return dense

    def gram(self, weights: Floats) -> Bordered:
        """X'WX. Every eliminated effect must be present."""
        dense = self.dense_gram(weights)
        if not self.layout.eliminated:
            return Bordered.of_dense(dense)
        diagonal = self._nested[0][0].totals(weights)
        cross = np.empty((len(diagonal), len(dense)))
        for border, columns in self._borders:
            cross[:, columns] = _as_array(border.table(weights) @ border.b.matrix)
        return Bordered(dense, cross, diagonal, self.layout.nesting)

    def quadratic(self, precision: Precision | FieldPrecision) -> Floats:
        """x'H⁻¹x for each record x: its variance, or its leverage over its weight.

        Of several nested effects, the design must have one or all. In a model with a field, it must have one alone.
        """
        inverse = precision.dense_inverse
        total = np.zeros(self.count)
        for block, columns in self._dense:
            by_row = block.quadratic(inverse[columns[:, None], columns])
            _add_taken(total, by_row, block.codes, None if block.multiplier is None else block.multiplier**2)
        for pair, rows, columns in self._pairs:
            pair.add_twice(total, pair.a.matrix @ inverse[rows[:, None], columns])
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
                border.add_twice(total, cross.take(columns, axis=1))
        return total


class _Pair:
    """Two blocks A and B, by the table that has a cell for each pair of their rows. `cells` has each record's cell.

    A large table `is_sparse`. Only its occupied cells are then numbered, and they pair `a_rows` with `b_rows`.
    """

    def __init__(self, a: Block, b: Block, is_sparse: bool = False) -> None:
        self.a, self.b = a, b
        self.shape = (len(a.values), len(b.values))
        self.multiplier = a.multiplier if b.multiplier is None else a.scaled(b.multiplier)
        self.cells = a.codes * len(b.values) + b.codes
        self.is_sparse = is_sparse or len(a.values) * len(b.values) > max(3 * len(a.codes), 20_000)
        if self.is_sparse:
            occupied, self.cells = distinct_codes(self.cells)
            self.a_rows, self.b_rows = np.divmod(occupied, len(b.values))
            self._starts = np.searchsorted(self.a_rows, np.arange(len(a.values) + 1))

    def table(self, weights: Floats) -> Any:
        """Return the weights summed within each cell."""
        weights = weights if self.multiplier is None else weights * self.multiplier
        if not self.is_sparse:
            return sum_by(self.cells, weights, self.shape[0] * self.shape[1]).reshape(self.shape)
        return sparse.csr_array((sum_by(self.cells, weights, len(self.a_rows)), self.b_rows, self._starts), self.shape)

    def cross(self, table: Any) -> Floats:
        """Return A'WB from the table of W."""
        if self.is_sparse:
            return _as_array(self.a.matrix.T @ (table @ self.b.matrix))
        return (self.a.matrix.T @ table) @ self.b.matrix

    def add_twice(self, total: Floats, left: Floats) -> None:
        """Add 2 a'Mb to each record's total. `left` has a'M for each row of A."""
        by_cell = self.b.row_products(self.b_rows, left, self.a_rows) if self.is_sparse else left @ self.b.matrix.T
        _add_taken(total, 2 * by_cell.ravel(), self.cells, self.multiplier)


def _as_array(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _add_taken(total: Floats, table: Floats, codes: Ints, multiplier: Floats | None) -> None:
    """Add `table[codes] * multiplier` in place, in chunks that stay in the processor's cache."""
    for part in chunks(len(total)):
        values = table.take(codes[part], mode="clip")
        total[part] += values if multiplier is None else values * multiplier[part]


def _merge(groups: list[tuple[Block, Ints]]) -> list[tuple[Block, Ints]]:
    """Cross the smallest blocks (year, month, tactic) into one, which leaves far fewer pairs."""
    merged: list[tuple[Block, Ints]] = []
    for block, columns in sorted(groups, key=lambda group: (group[0].multiplier is not None, len(group[0].values))):
        if merged and block.multiplier is None:
            last, last_columns = merged[-1]
            before, rows = len(last.values), len(block.values)
            if before * rows <= MERGED_ROWS and last.width + block.width <= MERGED_COLUMNS:
                values = np.hstack([np.repeat(last.array, rows, axis=0), np.tile(block.array, (before, 1))])
                codes = block.codes if before == 1 else last.codes * rows + block.codes
                merged[-1] = Block(codes, values, values.shape[1]), np.concatenate([last_columns, columns])
                continue
        merged.append((block, columns))
    return merged
