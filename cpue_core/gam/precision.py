"""The penalized normal equations, with a chain of nested random effects eliminated one at a time.

Each record has one level of a random effect, so that effect's block of X'WX is diagonal. Let level j have the
weight d[j], the row c[j] against the other columns, and the pivot D[j] = d[j] + λ. Eliminating the effect takes
Σ c[j]'c[j] / D[j] from the other columns' block. If the effect is nested in another (trips in vessel-years), the
parent's block stays diagonal, with d and c the sums of its children's d λ / D and c λ / D. So the time is linear
in the number of levels (Longford 1987, Biometrika 74).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import lapack

from cpue_core.gam.block import Block, summing_matrix
from cpue_core.gam.linalg import cholesky, cholesky_inverse
from cpue_core.support.arrays import Floats, Ints, Mask, chunks
from cpue_core.support.cache import lazy

_ROWS = 512  # of `cross` at a time, so that they stay in the processor's cache
_MANY_LEVELS = 20_000


@dataclass(frozen=True, eq=False)
class Nesting:
    """The eliminated effects, finest first. `parents[i]` gives each level of effect i its level in effect i + 1."""

    sizes: tuple[int, ...] = ()
    parents: tuple[Ints, ...] = ()

    @classmethod
    def of(cls, effects: Sequence[Block]) -> "Nesting":
        parents = tuple(finer.parents(coarser.codes) for finer, coarser in pairwise(effects))
        return cls(tuple(effect.width for effect in effects), parents)

    @lazy
    def to_parents(self) -> list[Any]:
        """For each effect but the last, the sparse matrix that sums its levels within their parents."""
        return list(map(summing_matrix, self.parents, self.sizes[1:]))

    def split(self, tail: Floats) -> list[Floats]:
        return np.split(tail, np.cumsum(self.sizes), axis=-1)[:-1]

    def totals(self, tail: Floats) -> Floats:
        """Each finest level's effect plus those of its ancestors."""
        effects = self.split(tail)
        total = effects[-1] if effects else tail
        for effect, parent in zip(effects[-2::-1], self.parents[::-1], strict=True):
            total = effect + total[parent]
        return total

    def sums(self, finest: Floats) -> Floats:
        """Values for the finest levels, followed by their sums for each coarser effect."""
        sums = [finest]
        for to_parent in self.to_parents:
            sums.append(to_parent @ sums[-1])
        return np.concatenate(sums)


@dataclass(frozen=True)
class Bordered:
    """X'WX. `cross` and `diagonal` have a row for each finest level; the coarser effects' rows are their sums."""

    dense: Floats
    cross: Floats
    diagonal: Floats
    nesting: Nesting

    @classmethod
    def of_dense(cls, dense: Floats) -> "Bordered":
        return cls(dense, np.zeros((0, len(dense))), np.zeros(0), Nesting())

    def times(self, vector: Floats) -> Floats:
        head, tail = np.split(vector, [len(self.dense)])
        totals = self.nesting.totals(tail)
        tail = self.nesting.sums(self.cross @ head + self.diagonal * totals)
        return np.concatenate([self.dense @ head + totals @ self.cross, tail])

    def whole_diagonal(self) -> Floats:
        return np.concatenate([np.diag(self.dense), self.nesting.sums(self.diagonal)])


@dataclass(frozen=True)
class _Effect:
    """One effect at its elimination: c, d, λ and D of the module's formula."""

    cross: Floats
    weight: Floats
    ridge: Floats
    pivot: Floats


class Precision:
    """X'WX + S, factorized. S is the diagonal `ridge`; columns that are not `active` are held at zero.

    In the posterior, an eliminated effect is −L β + e. Here β are the dense coefficients, with the covariance
    `dense_inverse`, L are the effect's loadings on them, and e is independent of β. An effect's `depth` is its
    position in the chain. The "head" of a vector is its dense part, and the "tail" is the rest.
    """

    def __init__(self, gram: Bordered, ridge: Floats, active: Mask) -> None:
        self.split = len(gram.dense)
        self._active = active[: self.split]
        self._nesting = gram.nesting
        self._effects: list[_Effect] = []
        schur = gram.dense.copy()
        cross, weight = gram.cross, gram.diagonal
        for depth, strength in enumerate(gram.nesting.split(ridge[self.split :])):
            pivot = weight + strength
            if (pivot <= 0).any():
                raise np.linalg.LinAlgError("not positive definite")
            self._effects.append(_Effect(cross, weight, strength, pivot))
            for part in chunks(len(pivot), _ROWS):
                scaled = cross[part] * pivot[part, None] ** -0.5
                schur -= scaled.T @ scaled
            if depth < len(gram.nesting.parents):
                to_parent = summing_matrix(gram.nesting.parents[depth], gram.nesting.sizes[depth + 1], strength / pivot)
                cross, weight = to_parent @ cross, to_parent @ weight
        schur *= np.outer(self._active, self._active)
        schur[np.diag_indices(self.split)] += ridge[: self.split] + ~self._active
        self._root, self.log_determinant = cholesky(schur)
        self.log_determinant += float(sum(np.log(effect.pivot).sum() for effect in self._effects))

    @property
    def nbytes(self) -> int:
        return 2 * self._root.nbytes + sum(effect.cross.nbytes for effect in self._effects)

    def solve(self, right: Floats) -> Floats:
        """Solve for a vector or for each row: eliminate from the finest effect up, and then substitute back down."""
        head = right[..., : self.split]
        tails = self._nesting.split(right[..., self.split :])
        reduced: list[Floats] = []
        carried: Any = 0.0
        for depth, (effect, tail) in enumerate(zip(self._effects, tails, strict=True)):
            reduced.append((tail - carried) / effect.pivot)
            head = head - reduced[-1] @ effect.cross
            if depth < len(self._nesting.parents):
                carried = (self._nesting.to_parents[depth] @ (carried + effect.weight * reduced[-1]).T).T
        top = lapack.dpotrs(self._root, (head * self._active).T, lower=True)[0].T
        above: Any = 0.0
        for depth, effect in reversed(list(enumerate(self._effects))):
            reduced[depth] -= (top @ effect.cross.T + effect.weight * above) / effect.pivot
            if depth:
                above = (above + reduced[depth])[..., self._nesting.parents[depth - 1]]
        return np.concatenate([top, *reduced], axis=-1)

    @lazy
    def dense_inverse(self) -> Floats:
        return cholesky_inverse(self._root) * np.outer(self._active, self._active)

    @lazy
    def _ancestors(self) -> dict[int, Floats]:
        """For each effect with a parent, the loadings of the sum of all coarser effects, by the parent's level."""
        ancestors: dict[int, Floats] = {}
        for depth in range(len(self._effects) - 1, 0, -1):
            ancestors[depth - 1] = np.vstack([rows for _, rows in self._loadings(depth, True, ancestors)])
        return ancestors

    def _loadings(self, depth: int, total: bool, ancestors: dict[int, Floats]) -> Iterator[tuple[slice, Floats]]:
        """L = (c − d A) / D for an effect, or (c + λ A) / D for its `total` with its ancestors' A."""
        effect = self._effects[depth]
        share = effect.ridge if total else -effect.weight
        for part in chunks(len(effect.pivot), _ROWS):
            rows = effect.cross[part]
            if depth in ancestors:
                rows = rows + share[part, None] * ancestors[depth].take(self._nesting.parents[depth][part], axis=0)
            yield part, rows * (1 / effect.pivot[part, None])

    def _variances_at(self, ridges: Sequence[Any]) -> tuple[list[Any], Any]:
        """var(e) for each effect, and for the total at the finest level, had the effects these ridges."""
        weights = [self._effects[0].weight]
        for to_parent, ridge in zip(self._nesting.to_parents, ridges, strict=False):
            weights.append(to_parent @ (weights[-1] * ridge / (weights[-1] + ridge)))
        variances: list[Any] = []
        total: Any = None
        for depth in reversed(range(len(ridges))):
            above = 0.0 if total is None else total[self._nesting.parents[depth]]
            pivot = weights[depth] + ridges[depth]
            variances.insert(0, 1 / pivot + (weights[depth] / pivot) ** 2 * above)
            total = 1 / pivot + (ridges[depth] / pivot) ** 2 * above
        return variances, total

    @lazy
    def _variances(self) -> tuple[list[Floats], Floats]:
        return self._variances_at([effect.ridge for effect in self._effects])

    def border(self, depth: int | None) -> tuple[Floats, Floats]:
        """One effect's covariance with β and its variance, a row for each level. With None, the total of all."""
        by_effect, total = self._variances
        variance = (total if depth is None else by_effect[depth]).copy()
        cross = np.empty((len(variance), self.split))
        negative = -self.dense_inverse
        for part, rows in self._loadings(depth or 0, depth is None, self._ancestors):
            np.matmul(rows, negative, out=cross[part])
            variance[part] -= np.einsum("ij,ij->i", cross[part], rows)
        return cross, variance

    @lazy
    def _squares(self) -> list[Floats]:
        """L'L for each effect."""
        return [
            sum((rows.T @ rows for _, rows in self._loadings(depth, False, self._ancestors)), np.zeros(1))
            for depth in range(len(self._effects))
        ]

    def _depth(self, columns: Ints) -> int:
        return int(np.searchsorted(np.cumsum(self._nesting.sizes), columns[0] - self.split, side="right"))

    def trace(self, columns: Ints, weights: Floats | float = 1.0) -> float:
        """The sum of the inverse's diagonal over dense columns, which may have `weights`, or one eliminated effect."""
        if columns[0] < self.split:
            return float(np.sum(weights * self.dense_inverse[columns, columns]))
        depth = self._depth(columns)
        return float(self._variances[0][depth].sum() + np.sum(self.dense_inverse * self._squares[depth]))

    def squared_norms(self, groups: Sequence[Ints], diagonals: Floats) -> Floats:
        """tr(H⁻¹ S[j] H⁻¹ S[k]) for each two penalties, given their columns and a row of `diagonals` for each.

        For two eliminated effects the block is cov(e) + L M L'. The product of those two parts is taken on the
        diagonal alone. That is exact for a single effect, and otherwise affects only the length of a Newton step.
        """
        inverse = self.dense_inverse
        member = diagonals[:, : self.split]
        depths = {position: self._depth(group) for position, group in enumerate(groups) if group[0] >= self.split}
        norms = member @ inverse**2 @ member.T
        products = {position: inverse @ self._squares[depth] for position, depth in depths.items()}
        for position, product in products.items():
            norms[position] = norms[:, position] = member @ np.einsum("ij,ji->i", product, inverse)
        for position, depth in depths.items():
            between = self._spread_norms(depth)
            for other, other_depth in depths.items():
                norms[position, other] = between[other_depth] + np.sum(products[position] * products[other].T)
            norms[position, position] += 2 * self._mixed_norm(depth)
        return norms

    def _spread_norms(self, depth: int) -> list[float]:
        """The squared norm of cov(e) between this effect and each: minus the slope of each trace by this λ.

        The slope is taken by a complex step, which has no rounding error (Squire and Trapp 1998).
        """
        step = 1e-20 * self._effects[depth].ridge[0]
        ridges = [effect.ridge + (1j * step if i == depth else 0) for i, effect in enumerate(self._effects)]
        return [-float(np.imag(variance).sum()) / step for variance in self._variances_at(ridges)[0]]

    def _mixed_norm(self, depth: int) -> float:
        """Σ var(e[j]) L[j] M L[j]'. Among very many levels it is negligible, and the mean variance serves."""
        variance = self._variances[0][depth]
        if len(variance) > _MANY_LEVELS:
            return float(variance.mean() * np.sum(self.dense_inverse * self._squares[depth]))
        loadings = self._loadings(depth, False, self._ancestors)
        return float(sum(np.sum(self.dense_inverse * ((rows.T * variance[part]) @ rows)) for part, rows in loadings))

    def inverse_among(self, columns: Ints) -> Floats:
        """The block of the inverse for some columns, which may be any."""
        dense = columns < self.split
        block = np.empty((len(columns), len(columns)))
        block[np.ix_(dense, dense)] = self.dense_inverse[np.ix_(columns[dense], columns[dense])]
        if not dense.all():
            units = np.equal.outer(columns[~dense], np.arange(self.split + sum(self._nesting.sizes)))
            block[~dense] = self.solve(units.astype(float))[:, columns]
            block[:, ~dense] = block[~dense].T
        return block
