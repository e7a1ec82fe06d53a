"""The penalty matrix S = Σ λ[j] S[j], as a function of the log smoothing parameters rho.

Every basis is arranged so that its S[j] is diagonal. So S is held as its diagonal, which is called the `ridge`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpue_core.gam.bases import Basis
from cpue_core.gam.layout import Layout
from cpue_core.gam.precision import Precision
from cpue_core.gam.tensor import Tensor
from cpue_core.support.arrays import Floats, Ints, Mask
from cpue_core.support.cache import lazy


@dataclass(frozen=True)
class Penalty:
    """One S[j]: the `weights` on some `columns` of a term. Only the margins of a tensor product share columns."""

    term: int
    columns: Ints
    weights: Floats | float = 1.0
    is_margin: bool = False


def penalties_of(bases: Sequence[Basis], layout: Layout) -> tuple[Penalty, ...]:
    """Return one for each smoothing parameter, in the order of the terms. A field has a prior of its own."""
    penalties = []
    for term, basis in enumerate(bases):
        if isinstance(basis, Tensor):
            for weights in basis.penalty_weights:
                penalties.append(Penalty(term, layout.columns(term)[weights > 0], weights[weights > 0], is_margin=True))
        elif term != layout.field and basis.penalized.any():
            penalties.append(Penalty(term, layout.columns(term)[basis.penalized]))
    return tuple(penalties)


@dataclass(frozen=True)
class Penalties:
    """All the S[j]. A column that none penalizes may have the `fixed` precision of a prior; rho then has a `floor`."""

    groups: tuple[Penalty, ...]
    active: Mask
    fixed: Floats | float = 0.0
    floor: Floats | float = -np.inf

    @lazy
    def diagonals(self) -> Floats:
        """The diagonal of each S[j], in a row."""
        diagonals = np.zeros((len(self.groups), len(self.active)))
        for row, group in zip(diagonals, self.groups, strict=True):
            row[group.columns] = group.weights
        return diagonals

    @lazy
    def _penalized(self) -> Mask:
        return self.diagonals.sum(axis=0) > 0

    def ridge(self, rho: Floats) -> Floats:
        return np.where(self._penalized, np.exp(rho) @ self.diagonals, self.fixed)

    def ridge_slopes(self, rho: Floats) -> Floats:
        """Return the derivative of the ridge by each rho[j], in a row. It is the diagonal of λ[j] S[j]."""
        return np.exp(rho)[:, None] * self.diagonals

    def log_determinant(self, rho: Floats) -> float:
        """Return log|S|, over the penalized columns."""
        return float(np.log(self.ridge(rho)[self._penalized]).sum())

    def determinant_slopes(self, rho: Floats) -> tuple[Floats, Floats]:
        """Return the gradient and Hessian of log|S| by rho.

        With a[j] the share of each column's penalty that is the j-th parameter's, the gradient is Σ a[j] and the
        Hessian is diag(Σ a[j]) − Σ a[j] a[k].
        """
        shares = self.ridge_slopes(rho) / np.where(self._penalized, self.ridge(rho), 1)
        gradient = shares.sum(axis=1)
        return gradient, np.diag(gradient) - shares @ shares.T

    def traces(self, rho: Floats, precision: Precision) -> Floats:
        """Return tr(H⁻¹ λ[j] S[j]) for each j."""
        return np.exp(rho) * [precision.trace(group.columns, group.weights) for group in self.groups]

    def fellner_schall(self, rho: Floats, beta: Floats, precision: Precision) -> Floats:
        """Return the rough update λ[j] = edf / b'S[j]b (Wood and Fasiolo 2017). It may fall far, but rises little."""
        edf = self.determinant_slopes(rho)[0] - self.traces(rho, precision)
        updated = np.log(np.maximum(edf, 1e-12) / np.maximum(self.diagonals @ beta**2, 1e-300))
        return np.clip(updated, np.maximum(rho - 8, self.floor), rho + 2)

    def neutral(self, diagonal: Floats) -> Floats:
        """Return the rho at which data and penalty have about equal weight, given the diagonal of X'WX."""
        ratios = [np.abs(diagonal[group.columns]) / group.weights for group in self.groups]
        return np.log([np.median(ratio[ratio > 0]) if (ratio > 0).any() else 1.0 for ratio in ratios])
