"""One term's columns of the design, as a small matrix plus an integer code for each record."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from cpue_core.support.arrays import Floats, Ints, Mask, chunks
from cpue_core.support.cache import lazy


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

    @property
    def array(self) -> Floats:
        return self.values if self.levels is None else self.matrix.toarray()

    @lazy
    def positions(self) -> Ints:
        """The column of each entry of `values`."""
        rows, each = self.values.shape
        levels = np.zeros(rows, np.intp) if self.levels is None else self.levels
        return levels[:, None] * each + np.arange(each)

    def take(self, records: Mask | Ints) -> "Block":
        multiplier = None if self.multiplier is None else self.multiplier[records]
        return replace(self, codes=self.codes[records], multiplier=multiplier)

    def rows(self, records: Ints) -> Floats:
        """Return the entries of some records, a row each."""
        values = self.values.take(self.codes[records], axis=0)
        return values if self.multiplier is None else values * self.multiplier[records, None]

    def scaled(self, per_record: Floats) -> Floats:
        return per_record if self.multiplier is None else per_record * self.multiplier

    def totals(self, per_record: Floats) -> Floats:
        return sum_by(self.codes, self.scaled(per_record), len(self.values))

    def predict(self, coefficients: Floats) -> Floats:
        return self.scaled((self.matrix @ coefficients).take(self.codes, mode="clip"))

    def parents(self, groups: Ints) -> Ints:
        """Return, for each level of a random effect, the group of one of its records."""
        parents = np.zeros(self.width, np.intp)
        parents[self.codes] = groups
        return parents

    def is_nested_in(self, groups: Ints) -> bool:
        return bool((self.parents(groups)[self.codes] == groups).all())

    def row_products(self, rows: Ints, other: Floats, other_rows: Ints) -> Floats:
        """Dot each of `rows` of this block's matrix with the matching row of `other`."""
        result = np.empty(len(rows))
        for part in chunks(len(rows), 2048):
            if self.levels is None:
                picked = other.take(other_rows[part], 0)
            else:
                picked = other[other_rows[part, None], self.positions[rows[part]]]
            result[part] = np.einsum("ij,ij->i", self.values.take(rows[part], 0), picked)
        return result

    def quadratic(self, square: Floats) -> Floats:
        """x'Ax for each row x of the matrix."""
        if self.levels is None:
            return np.einsum("ij,ij->i", self.values @ square, self.values)
        if self.values.shape[1] == 1:
            return np.diag(square)[self.levels] * self.values[:, 0] ** 2
        result = np.empty(len(self.values))
        for rows, span in self._by_level():
            result[rows] = np.einsum("ij,ij->i", self.values[rows] @ square[span, span], self.values[rows])
        return result

    def weighted_square(self, weights: Floats) -> Floats:
        """M'WM for the matrix M and a weight for each of its rows."""
        if self.levels is None:
            return (self.values.T * weights) @ self.values
        if self.values.shape[1] == 1:
            return np.diag(sum_by(self.levels, weights * self.values[:, 0] ** 2, self.width))
        result = np.zeros((self.width, self.width))
        for rows, span in self._by_level():
            result[span, span] = (self.values[rows].T * weights[rows]) @ self.values[rows]
        return result

    def _by_level(self) -> Iterator[tuple[Ints, slice]]:
        each = self.values.shape[1]
        for level in range(self.width // each):
            yield np.flatnonzero(self.levels == level), slice(level * each, (level + 1) * each)


@dataclass(frozen=True)
class SparseBlock(Block):
    """Each row of `values` lies in that row's `columns`, which are all within the layer that `levels` gives."""

    columns: Ints = field(kw_only=True)

    @lazy
    def positions(self) -> Ints:
        return self.columns


def indicator(codes: Ints, count: int, multiplier: Floats | None = None) -> Block:
    return Block(codes, np.ones((count, 1)), count, np.arange(count), multiplier)


def sum_by(codes: Ints, values: Floats, count: int) -> Floats:
    totals = np.zeros(count)
    np.add.at(totals, codes, values)  # one pass, where bincount makes two
    return totals


def summing_matrix(groups: Ints, count: int, weights: Floats | None = None) -> Any:
    """Return the sparse matrix that sums the rows of an array within `count` groups, each row times its weight."""
    entries = np.ones(len(groups)) if weights is None else weights
    return sparse.csc_array((entries, groups, np.arange(len(groups) + 1, dtype=groups.dtype)), (count, len(groups)))


def distinct_codes(codes: Ints) -> tuple[Ints, Ints]:
    """Return what `np.unique(codes, return_inverse=True)` does, but sooner."""
    if codes.max(initial=0) > 3 * codes.size:
        # With `return_index` it uses a merge sort, which is quick when a trip's records lie together.
        distinct, _, positions = np.unique(codes, return_index=True, return_inverse=True)
        return distinct, positions
    is_used = np.bincount(codes.ravel()) > 0
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[codes]
