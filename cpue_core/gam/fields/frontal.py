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

from cpue_core.support.arrays import Floats, Ints

_MOST_RUNS = 8


class Positions:
    """Some rows of a square matrix, and the same columns. Slices are much quicker than a list, if few will do."""

    def __init__(self, positions: Ints) -> None:
        self._positions = positions
        ends = [0, *(np.flatnonzero(np.diff(positions) != 1) + 1), len(positions)] if len(positions) else []
        self._runs = [(slice(a, b), slice(positions[a], positions[b - 1] + 1)) for a, b in pairwise(ends)]

    def add(self, whole: Floats, part: Floats) -> None:
        if len(self._runs) > _MOST_RUNS:
            whole[np.ix_(self._positions, self._positions)] += part
            return
        for (own_rows, rows), (own_columns, columns) in product(self._runs, repeat=2):
            whole[rows, columns] += part[own_rows, own_columns]

    def copy(self, whole: Floats, part: Floats) -> Floats:
        if len(self._runs) > _MOST_RUNS:
            part[:] = whole.take(self._positions, 0).take(self._positions, 1)
            return part
        for (own_rows, rows), (own_columns, columns) in product(self._runs, repeat=2):
            part[own_rows, own_columns] = whole[rows, columns]
        return part


class Fronts:
    """`columns[t]` is stage t's front, led by the `eliminated[t]` columns of its own. A `last` of -1 is in none."""

    def __init__(self, first: Ints, last: Ints) -> None:
        order = np.argsort(last, kind="stable")
        order = order[last[order] >= 0]
        stages = range(int(last.max()) + 1)
        self.size = len(last)
        self.columns = [order[(first[order] <= t) & (last[order] >= t)] for t in stages]
        self.eliminated = [int((last == t).sum()) for t in stages]
        self.onward = [Positions(self.find(t + 1, self.columns[t][self.eliminated[t] :])) for t in stages[:-1]]

    def find(self, stage: int, columns: Ints) -> Ints:
        lookup = np.full(self.size, -1)
        lookup[self.columns[stage]] = np.arange(len(self.columns[stage]))
        return lookup[columns]

    @property
    def entries(self) -> int:
        """How many numbers a factor holds."""
        return sum(own * len(front) for own, front in zip(self.eliminated, self.columns, strict=True))


class Factor:
    """`assemble(t, front)` adds what belongs to stage t to its front."""

    def __init__(self, fronts: Fronts, assemble: Callable[[int, Floats], None]) -> None:
        self._fronts, self.log_determinant = fronts, 0.0
        self._stages: list[tuple[Floats, Floats]] = []  # L⁻¹ and W'
        update = np.zeros((0, 0))
        for t, (columns, own) in enumerate(zip(fronts.columns, fronts.eliminated, strict=True)):
            front = np.zeros((len(columns), len(columns)))
            if t:
                fronts.onward[t - 1].add(front, update)
            assemble(t, front)
            inverse, across = np.zeros((0, 0)), np.zeros((len(columns) - own, own))
            if own:
                root, failed = lapack.dpotrf(front[:own, :own].T, lower=True, clean=True)
                if failed or not np.isfinite(np.diag(root)).all():
                    raise np.linalg.LinAlgError("not positive definite")
                self.log_determinant += 2 * float(np.log(np.diag(root)).sum())
                inverse = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
            if across.size:
                across = blas.dtrmm(1.0, inverse, front[:own, own:].T, side=1, lower=True, trans_a=True)
            self._stages.append((inverse, across))
            update = across @ across.T
            np.subtract(front[own:, own:], update, out=update)

    @property
    def nbytes(self) -> int:
        return 8 * self._fronts.entries

    def _parts(self) -> list[tuple[Ints, Ints, Floats, Floats]]:
        fronts = self._fronts
        return [
            (columns[:own], columns[own:], *stage)
            for columns, own, stage in zip(fronts.columns, fronts.eliminated, self._stages, strict=True)
        ]

    def solve(self, right: Floats) -> None:
        """In place, for each column of `right`. Its rows that are in no front stay as they are."""
        for own, rest, inverse, across in self._parts():
            right[own] = reduced = inverse @ right[own]
            right[rest] -= across @ reduced
        self.back_solve(right)

    def back_solve(self, right: Floats) -> None:
        """The second half of a solve. It turns standard normal columns into draws with the covariance A⁻¹."""
        for own, rest, inverse, across in reversed(self._parts()):
            right[own] = inverse.T @ (right[own] - across.T @ right[rest])

    def inverses(self) -> Iterator[tuple[int, Floats]]:
        """A⁻¹ on each stage's front, from the last stage to the first."""
        fronts, later = self._fronts, np.zeros((0, 0))
        for t in reversed(range(len(self._stages))):
            (inverse, across), own, size = self._stages[t], fronts.eliminated[t], len(fronts.columns[t])
            found = np.empty((size, size))
            found[:own, :own] = inverse.T @ inverse
            if size > own:
                rest = fronts.onward[t].copy(later, found[own:, own:])
                if own:
                    gain = blas.dtrmm(-1.0, inverse, across, side=1, lower=True)
                    between = rest @ gain
                    found[own:, :own], found[:own, own:] = between, between.T
                    found[:own, :own] += gain.T @ between
            later = found
            yield t, found
