"""Some rows of the design: a sparse part for factors, random effects and the field, and a dense part for smooths."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cpue_core.gam.block import Block, distinct_codes, summing_matrix
from cpue_core.support.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Rows:
    """`columns` gives the model's column for each of the sparse part's (`thin`), and then for each of `dense`."""

    thin: Any
    dense: Floats
    columns: Ints

    @classmethod
    def of(cls, blocks: Sequence[tuple[Block, int]], records: Ints, active: Mask | None = None) -> "Rows":
        """Each block comes with its first column. Columns that are not `active` are zero."""
        none = np.zeros((len(records), 0))
        entries, places = [none], [none.astype(np.intp)]
        dense, dense_columns = [none], [np.zeros(0, np.intp)]
        for block, start in blocks:
            is_dense = block.levels is None
            columns = start + (np.arange(block.width) if is_dense else block.positions[block.codes[records]])
            values = block.rows(records) if active is None else block.rows(records) * active[columns]
            (dense if is_dense else entries).append(values)
            (dense_columns if is_dense else places).append(columns)
        touched, indices = distinct_codes(np.hstack(places))
        starts = np.arange(len(records) + 1, dtype=np.int32) * indices.shape[1]
        shape = len(records), len(touched)
        thin = sparse.csr_array((np.hstack(entries).ravel(), indices.ravel().astype(np.int32), starts), shape)
        return cls(thin, np.hstack(dense), np.concatenate([touched, *dense_columns]))

    @property
    def _split(self) -> int:
        return self.thin.shape[1]

    @property
    def nbytes(self) -> int:
        return 12 * self.thin.nnz + self.dense.nbytes

    def gram(self, weights: Floats) -> Floats:
        """X'WX."""
        thin = self.thin
        scaled = thin.data * np.repeat(weights, np.diff(thin.indptr))
        among_thin = thin.T @ sparse.csr_array((scaled, thin.indices, thin.indptr), thin.shape)
        weighted = self.dense * weights[:, None]
        between = thin.T @ weighted
        return np.block([[among_thin.toarray(), between], [between.T, self.dense.T @ weighted]])

    def summed(self, groups: Ints, count: int, weights: Floats) -> "Rows":
        """Return the weighted sum of the rows in each group."""
        by_group = summing_matrix(groups.astype(np.int32), count, weights).tocsr()
        return Rows(by_group @ self.thin, by_group @ self.dense, self.columns)

    def times(self, matrix: Floats) -> Floats:
        return self.thin @ matrix[: self._split] + self.dense @ matrix[self._split :]

    def project(self, matrix: Floats) -> Floats:
        return np.concatenate([self.thin.T @ matrix, self.dense.T @ matrix])

    def dot(self, matrix: Floats, which: Ints) -> Floats:
        """Each row's product with the row of `matrix` that `which` gives."""
        rows = np.repeat(np.arange(len(which)), np.diff(self.thin.indptr))
        products = self.thin.data * matrix.ravel().take(which[rows] * matrix.shape[1] + self.thin.indices)
        return np.bincount(rows, products, len(which)) + np.vecdot(self.dense, matrix[which, self._split :])

    def quadratic(self, square: Floats) -> Floats:
        """x'Ax for each row x. All rows must have the same number of sparse entries, as those from `of` do."""
        split = self._split
        places = np.ascontiguousarray(self.thin.indices.reshape(len(self.dense), -1).T)
        values = np.ascontiguousarray(self.thin.data.reshape(len(self.dense), -1).T)
        mixed = 2 * (self.thin @ np.ascontiguousarray(square[:split, split:])) + self.dense @ square[split:, split:]
        total = np.vecdot(mixed, self.dense)
        for i, (place, value) in enumerate(zip(places, values, strict=True)):
            start = place.astype(np.intp) * len(square)
            earlier = np.einsum("ij,ij->j", values[:i], square.take(start + places[:i]))
            total += value * (2 * earlier + value * square.take(start + place))
        return total
