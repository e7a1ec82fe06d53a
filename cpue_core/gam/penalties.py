"""The penalty matrix S as a function of the log smoothing parameters, rho."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpue_core.gam.bases import Basis
from cpue_core.gam.layout import Layout
from cpue_core.gam.precision import Bordered, Precision
from cpue_core.gam.tensor import Tensor
from cpue_core.support.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Penalty:
    """What one smoothing parameter multiplies: the identity on some `columns` of a term, or the diagonal `weights`.

    Only penalties with weights share columns. They are the margins of a tensor product.
    """

    term: int
    columns: Ints
    weights: Floats | None = None

    def weighted(self, values: Floats) -> Floats:
        """The penalty's diagonal times the entries of `values` in its columns."""
        own = values[self.columns]
        return own if self.weights is None else self.weights * own

    def trace(self, precision: Precision) -> float:
        """tr(H⁻¹ Sj) at λ = 1."""
        return precision.trace(self.columns, self.weights)


def penalties_of(bases: Sequence[Basis], layout: Layout) -> tuple[Penalty, ...]:
    """One for each smoothing parameter, in the order of the terms. A field has a prior of its own."""
    penalties = []
    for term, basis in enumerate(bases):
        start = layout.spans[term].start
        if isinstance(basis, Tensor):
            penalties += [Penalty(term, start + np.flatnonzero(own), own[own > 0]) for own in basis.penalty_weights]
        elif term != layout.field and basis.penalized.any():
            penalties.append(Penalty(term, start + np.flatnonzero(basis.penalized)))
    return tuple(penalties)


@dataclass(frozen=True)
class Penalties:
    """S is diagonal: the sum of exp(rho[j]) times `groups[j]`, and the `fixed` precision of any prior elsewhere.

    With such a prior, rho has a `floor`.
    """

    groups: tuple[Penalty, ...]
    active: Mask
    fixed: Floats | None = None
    floor: Floats | float = -np.inf

    def ridge(self, rho: Floats) -> Floats:
        """The diagonal of S."""
        ridge = np.zeros(len(self.active)) if self.fixed is None else self.fixed.copy()
        for group in self.groups:
            ridge[group.columns] = 0
        for group, strength in zip(self.groups, np.exp(rho), strict=True):
            ridge[group.columns] += strength if group.weights is None else strength * group.weights
        return ridge

    def log_determinant(self, rho: Floats) -> float:
        """log|S|, over the penalized columns."""
        total = float(rho @ [len(group.columns) if group.weights is None else 0 for group in self.groups])
        if shared := [group.columns for group in self.groups if group.weights is not None]:
            total += float(np.log(self.ridge(rho)[np.unique(np.concatenate(shared))]).sum())
        return total

    def determinant_slopes(self, rho: Floats) -> tuple[Floats, Floats]:
        """The gradient and Hessian of log|S| by rho.

        With a[j] the share of each column's penalty that is the j-th parameter's, the gradient is Σ a[j] and the
        Hessian is diag(Σ a[j]) − Σ a[j] a[k]. A penalty that shares no column has the slope of its width.
        """
        gradient = np.array([float(len(group.columns)) for group in self.groups])
        hessian = np.zeros((len(rho), len(rho)))
        shared = [j for j, group in enumerate(self.groups) if group.weights is not None]
        if not shared:
            return gradient, hessian
        ridge = self.ridge(rho)
        shares = np.zeros((len(shared), max(self.groups[j].columns[-1] for j in shared) + 1))
        for row, j in zip(shares, shared, strict=True):
            group = self.groups[j]
            row[group.columns] = np.exp(rho[j]) * group.weights / ridge[group.columns]
        gradient[shared] = shares.sum(axis=1)
        hessian[np.ix_(shared, shared)] = np.diag(gradient[shared]) - shares @ shares.T
        return gradient, hessian

    def rough_update(self, rho: Floats, beta: Floats, precision: Precision) -> Floats:
        """λ = edf / b'Sj b for each term (Wood and Fasiolo 2017). It may fall far, but rises only a little."""
        edf = self.determinant_slopes(rho)[0] - np.exp(rho) * [group.trace(precision) for group in self.groups]
        squares = [beta[group.columns] @ group.weighted(beta) for group in self.groups]
        return np.clip(
            np.log(np.maximum(edf, 1e-12) / np.maximum(squares, 1e-300)), np.maximum(rho - 8, self.floor), rho + 2
        )

    def neutral(self, gram: Bordered) -> Floats:
        """The rho at which data and penalty have about equal weight."""
        return self.neutral_for(np.abs(gram.whole_diagonal()))

    def neutral_for(self, diagonal: Floats) -> Floats:
        """The same, from the diagonal of X'WX."""
        ratios = [diagonal[group.columns] / (1 if group.weights is None else group.weights) for group in self.groups]
        return np.log([np.median(own[own > 0]) if (own > 0).any() else 1.0 for own in ratios])

    def start(self, gram: Bordered, shift: float) -> Floats:
        return np.maximum(self.neutral(gram) + shift, self.floor)
