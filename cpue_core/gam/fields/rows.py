"""Some rows of the design: a sparse part for factors, random effects and the field, and a dense part for smooths."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cpue_core.gam.block import Block
from cpue_core.support.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Rows:
    """`columns` gives the model's column for each of the sparse part's, and then for each of the dense part's."""

    thin: Any
    dense: Floats
    columns: Ints

    @classmethod
    def of(cls, blocks: Sequence[tuple[Block, int]], records: Ints, active: Mask | None = None) -> "Rows":
        """Each block comes with its first column. Columns that are not `active` are zero."""
        none = np.zeros((len(records), 0))
        places, entries, dense, dense_columns = [none.astype(np.intp)], [none], [none], [np.zeros(0, np.intp)]
        for block, start in blocks:
            codes = block.codes[records]
            values = (
                block.values[codes]
                if block.multiplier is None
                else block.values[codes] * block.multiplier[records, None]
            )
            own = start + (np.arange(block.width) if block.levels is None else block.positions[codes])
            (dense if block.levels is None else entries).append(values if active is None else values * active[own])
            (dense_columns if block.levels is None else places).append(own)
        place = np.hstack(places)
        is_touched = np.bincount(place.ravel()) > 0
        touched, starts = np.flatnonzero(is_touched), np.arange(len(records) + 1) * place.shape[1]
        indices = (np.cumsum(is_touched) - 1)[place.ravel()]
        thin = sparse.csr_array(
            (np.hstack(entries).ravel(), indices.astype(np.int32), starts.astype(np.int32)),
            (len(records), len(touched)),
        )
        return cls(thin, np.hstack(dense), np.concatenate([touched, *dense_columns]))

    @property
    def _split(self) -> int:
        return self.thin.shape[1]

    @property
    def nbytes(self) -> int:
        return 12 * self.thin.nnz + self.dense.nbytes

    def gram(self, weights: Floats) -> Floats:
        """X'WX."""
        thin, split, weighted = self.thin, self._split, self.dense * weights[:, None]
        scaled = sparse.csr_array(
            (thin.data * np.repeat(weights, np.diff(thin.indptr)), thin.indices, thin.indptr), thin.shape
        )
        result = np.empty((len(self.columns), len(self.columns)))
        result[:split, :split] = (thin.T @ scaled).toarray()
        result[:split, split:] = between = thin.T @ weighted
        result[split:, :split], result[split:, split:] = between.T, self.dense.T @ weighted
        return result

    def summed(self, gather: Any) -> "Rows":
        return Rows(gather @ self.thin, gather @ self.dense, self.columns)

    def times(self, matrix: Floats) -> Floats:
        return self.thin @ matrix[: self._split] + self.dense @ matrix[self._split :]

    def project(self, matrix: Floats) -> Floats:
        return np.concatenate([self.thin.T @ matrix, self.dense.T @ matrix])

    def squares(self, weights: Floats) -> Floats:
        """The diagonal of X'WX."""
        return np.concatenate([self.thin.multiply(self.thin).T @ weights, weights @ self.dense**2])

    def dot(self, matrix: Floats, which: Ints) -> Floats:
        """Each row's product with the row of `matrix` that `which` gives."""
        rows = np.repeat(np.arange(len(which)), np.diff(self.thin.indptr))
        products = self.thin.data * matrix.ravel().take(which[rows] * matrix.shape[1] + self.thin.indices)
        return np.bincount(rows, products, len(which)) + np.einsum(
            "ij,ij->i", self.dense, matrix[:, self._split :][which]
        )

    def quadratic(self, square: Floats) -> Floats:
        """x'Ax for each row x. All rows must have the same number of sparse entries, as those from `of` do."""
        split, count = self._split, len(self.dense)
        places, values = (np.ascontiguousarray(a.reshape(count, -1).T) for a in (self.thin.indices, self.thin.data))
        mixed = 2 * (self.thin @ np.ascontiguousarray(square[:split, split:])) + self.dense @ square[split:, split:]
        total, flat = np.einsum("ij,ij->i", mixed, self.dense), square.ravel()
        for i, (place, value) in enumerate(zip(places, values, strict=True)):
            start = place.astype(np.intp) * len(square)
            earlier = np.einsum("ij,ij->j", values[:i], flat.take(start + places[:i]))
            total += value * (2 * earlier + value * flat.take(start + place))
        return total
