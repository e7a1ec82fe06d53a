"""Cholesky's factorization by a chain of dense fronts (Irons 1970), with solves and a selected inverse.

Each column is coupled to others only from its `first` stage to its `last`, at which it is eliminated. A stage's
front holds the columns E that it eliminates and the live columns F. With A[E, E] = L L' and W = L⁻¹ A[E, F], the next
front receives A[F, F] − W'W. Going back, with G = L'⁻¹ W (Takahashi, Fagan and Chin 1973),

    Σ[E, F] = −G Σ[F, F]        Σ[E, E] = L'⁻¹ L⁻¹ − Σ[E, F] G'

For a field, E is one time step, and F is the next one with the lasting field and the fixed effects. That is the
block-tridiagonal algorithm with a border, and its time is linear in the number of steps.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise, product

import numpy as np
from scipy.linalg import blas, lapack

from cpue_core.gam.linalg import cholesky
from cpue_core.support.arrays import Floats, Ints

_MOST_RUNS = 8


class Submatrix:
    """Some rows of a square matrix, and the same columns. Slices are much quicker than a list, if few will do."""

    def __init__(self, positions: Ints) -> None:
        ends = [0, *(np.flatnonzero(np.diff(positions) != 1) + 1), len(positions)] if len(positions) else []
        self._positions = positions
        self._runs = [(slice(a, b), slice(positions[a], positions[b - 1] + 1)) for a, b in pairwise(ends)]

    def add(self, whole: Floats, part: Floats) -> None:
        """Add `part` to these rows and columns of `whole`."""
        if len(self._runs) > _MOST_RUNS:
            whole[np.ix_(self._positions, self._positions)] += part
            return
        for (part_rows, rows), (part_columns, columns) in product(self._runs, repeat=2):
            whole[rows, columns] += part[part_rows, part_columns]

    def copy(self, whole: Floats, part: Floats) -> Floats:
        """Copy these rows and columns of `whole` into `part`, and return it."""
        if len(self._runs) > _MOST_RUNS:
            part[:] = whole.take(self._positions, 0).take(self._positions, 1)
            return part
        for (part_rows, rows), (part_columns, columns) in product(self._runs, repeat=2):
            part[part_rows, part_columns] = whole[rows, columns]
        return part


class Fronts:
    """`columns[t]` is stage t's front: the columns `eliminated[t]`, and then the `live[t]`. A `last` of -1 is in none.

    `onward[t]` is where the live columns lie in the next front, and `entries` is how many numbers a factor holds.
    """

    def __init__(self, first: Ints, last: Ints) -> None:
        order = np.argsort(last, kind="stable")
        stages = range(int(last.max()) + 1)
        self.size = len(last)
        self.columns = [order[(first[order] <= t) & (last[order] >= t)] for t in stages]
        self.eliminated = [front[last[front] == t] for t, front in enumerate(self.columns)]
        self.live = [front[last[front] > t] for t, front in enumerate(self.columns)]
        self.onward = [Submatrix(self.find(t + 1, self.live[t])) for t in stages[:-1]]
        self.entries = sum(len(self.eliminated[t]) * len(self.columns[t]) for t in stages)

    def find(self, stage: int, columns: Ints | int) -> Ints:
        """Return the positions of some columns in a stage's front."""
        lookup = np.full(self.size, -1)
        lookup[self.columns[stage]] = np.arange(len(self.columns[stage]))
        return lookup[columns]


class Factor:
    """The factorized matrix A. `assemble(t, front)` adds to a front the entries of A that belong to stage t."""

    def __init__(self, fronts: Fronts, assemble: Callable[[int, Floats], None]) -> None:
        self._fronts = fronts
        self._stages: list[tuple[Ints, Ints, Floats, Floats]] = []  # E, F, L⁻¹ and W'
        self.log_determinant = 0.0
        update = np.zeros((0, 0))
        for t, (eliminated, live) in enumerate(zip(fronts.eliminated, fronts.live, strict=True)):
            split = len(eliminated)
            front = np.zeros((split + len(live), split + len(live)))
            if t:
                fronts.onward[t - 1].add(front, update)
            assemble(t, front)
            inverse, across = np.zeros((0, 0)), np.zeros((len(live), split))
            if split:
                root, log_determinant = cholesky(front[:split, :split].T)
                self.log_determinant += log_determinant
                inverse = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
            if across.size:
                across = blas.dtrmm(1.0, inverse, front[:split, split:].T, side=1, lower=True, trans_a=True)
            self._stages.append((eliminated, live, inverse, across))
            update = across @ across.T
            np.subtract(front[split:, split:], update, out=update)

    def solve(self, right: Floats) -> None:
        """Solve in place, for each column of `right`. Its rows that are in no front stay as they are."""
        for eliminated, live, inverse, across in self._stages:
            right[eliminated] = reduced = inverse @ right[eliminated]
            right[live] -= across @ reduced
        self.back_solve(right)

    def back_solve(self, right: Floats) -> None:
        """Do the second half of a solve. It turns standard normal columns into draws with the covariance A⁻¹."""
        for eliminated, live, inverse, across in reversed(self._stages):
            right[eliminated] = inverse.T @ (right[eliminated] - across.T @ right[live])

    def inverses(self) -> Iterator[tuple[int, Floats]]:
        """Yield each stage with Σ = A⁻¹ on its front, from the last stage to the first."""
        later = np.zeros((0, 0))
        for t, (eliminated, live, inverse, across) in reversed(list(enumerate(self._stages))):
            split = len(eliminated)
            sigma = np.empty((split + len(live), split + len(live)))
            sigma[:split, :split] = inverse.T @ inverse
            if len(live):
                self._fronts.onward[t].copy(later, sigma[split:, split:])
            if across.size:
                regression = blas.dtrmm(-1.0, inverse, across, side=1, lower=True)  # −G'
                between = sigma[split:, split:] @ regression
                sigma[split:, :split], sigma[:split, split:] = between, between.T
                sigma[:split, :split] += regression.T @ between
            later = sigma
            yield t, sigma
