"""The smoothing parameters that minimize a local model of the REML criterion, found without touching the records.

Near the current fit the loss is quadratic in the coefficients b, and log|X'WX + S| moves linearly with them through W.
Its slope by b is called the `tilt`. That model has the true criterion's gradient at the current fit, so where it
proposes no change the true criterion is at its optimum.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cpue_core.gam.linalg import descent_step
from cpue_core.gam.penalties import Penalties
from cpue_core.gam.precision import Bordered, Precision
from cpue_core.support.arrays import Floats

LEAST_GAIN = 0.01  # for another local minimum to be tried
MOST_SCANNED = 200  # columns of a term along whose rho other minima are looked for


@dataclass(frozen=True)
class Proposal:
    rho: Floats
    beta: Floats
    value: float
    precision: Precision


@dataclass(frozen=True)
class LocalModel:
    penalties: Penalties
    gram: Bordered
    score: Floats
    beta: Floats
    tilt: Floats

    def at(self, rho: Floats, precision: Precision | None = None, step: Floats | None = None) -> Proposal:
        """With G = X'WX and the step s = (G + S)⁻¹ (score − Sb), the model's value is

        (s'Gs + s'tilt − 2 s'score + (b + s)'S(b + s) + log|G + S| − log|S|) / 2
        """
        ridge = self.penalties.ridge(rho)
        precision = precision or Precision(self.gram, ridge, self.penalties.active)
        slope = self.score - ridge * self.beta
        step = precision.solve(slope) if step is None else step
        beta = self.beta + step
        loss = step @ (slope - ridge * step + self.tilt - 2 * self.score) + ridge @ beta**2
        value = loss + precision.log_determinant - self.penalties.log_determinant(rho)
        return Proposal(rho, beta, float(value / 2), precision)

    def derivatives(self, point: Proposal) -> tuple[Floats, Floats]:
        """Return the gradient and Hessian by rho (as in Wood 2011, section 3). With H = G + S and Sj = λ[j] S[j],

            gradient[j] = (b'Sj b + tr(H⁻¹Sj) − d log|S| − tilt'H⁻¹Sj b) / 2

        and the Hessian follows from db/drho[j] = −H⁻¹Sj b and dH⁻¹/drho[j] = −H⁻¹Sj H⁻¹.
        """
        penalties, precision = self.penalties, point.precision
        ridge_slopes = penalties.ridge_slopes(point.rho)
        pulls = ridge_slopes * point.beta  # Sj b
        solved = precision.solve(np.vstack([pulls, self.tilt / 2]))
        solved_pulls, solved_tilt = solved[:-1], solved[-1]
        direct = (pulls @ point.beta + penalties.traces(point.rho, precision) - solved_pulls @ self.tilt) / 2
        ranks, rank_slopes = penalties.determinant_slopes(point.rho)
        through_tilt = (ridge_slopes * solved_tilt) @ solved_pulls.T
        norms = precision.squared_norms([group.columns for group in penalties.groups], penalties.diagonals)
        hessian = np.diag(direct) - pulls @ solved_pulls.T - rank_slopes / 2
        hessian += through_tilt + through_tilt.T - np.outer(np.exp(point.rho), np.exp(point.rho)) * norms / 2
        return direct - ranks / 2, hessian

    def lower_minimum(self, point: Proposal) -> Proposal | None:
        """Return the lowest other local minimum along any one smoothing parameter, if it is below this one.

        The criterion can have two: a straight line, say, and a curve. Along one parameter the model
        has a closed form in the eigenvalues e of that term's block of the inverse. With b and t the
        coefficients and the solved tilt in that eigenbasis, raising λ by d changes the criterion by

            (Σ log(1 + d e) + Σ d b (b − t) / (1 + d e) − columns × log(1 + d / λ)) / 2
        """
        if np.isfinite(self.penalties.floor).any():
            return None
        solved_tilt = point.precision.solve(self.tilt)
        neutral = self.penalties.neutral(self.gram.whole_diagonal())
        best_change = -LEAST_GAIN
        best_step = None
        for j, group in enumerate(self.penalties.groups):
            columns = group.columns
            if columns[0] >= point.precision.split or len(columns) > MOST_SCANNED or group.is_margin:
                continue
            e, vectors = np.linalg.eigh(point.precision.dense_inverse[np.ix_(columns, columns)])
            b, t = point.beta[columns] @ vectors, solved_tilt[columns] @ vectors
            trials = neutral[j] + np.arange(-14, 16, 0.5)
            trials = trials[np.abs(trials - point.rho[j]) > 1]
            d = (np.exp(trials) - np.exp(point.rho[j]))[:, None]
            # This is 1 + d e, in a form that rounding cannot make negative.
            stretch = np.maximum(1 - np.exp(point.rho[j]) * e, 0) + np.exp(trials)[:, None] * np.abs(e)
            change = (np.log(stretch) + d * b * (b - t) / stretch).sum(axis=1)
            change = (change - len(columns) * (trials - point.rho[j])) / 2
            if change.min() < best_change:
                best_change = change.min()
                best_step = np.eye(len(neutral))[j] * (trials[change.argmin()] - point.rho[j])
        lower = None if best_step is None else self._downhill(point, best_step, tries=1)
        return None if lower is None else self.minimize(lower, 2.0)

    def minimize(self, point: Proposal, radius: float) -> Proposal:
        """Return the nearest minimum by Newton's method, moving no rho by more than `radius`."""
        if not self.penalties.groups:
            return point
        neutral = self.penalties.neutral(self.gram.whole_diagonal())
        lowest = np.clip(np.maximum(neutral - 25, self.penalties.floor), point.rho - radius, point.rho)
        highest = np.clip(neutral + 35, point.rho, point.rho + radius)
        first_value = point.value
        chained = bool(self.gram.nesting.parents)
        nested = np.array([chained and group.columns[0] >= point.precision.split for group in self.penalties.groups])
        for _ in range(60):
            gradient, hessian = self.derivatives(point)
            curvature = np.diag(hessian)
            # Where a term is shrunk to zero, the criterion is like exp(−rho), and a Newton step moves rho by only one.
            plateau = (np.abs(gradient) < 0.02) & (np.abs(gradient + curvature) < 0.1 * np.abs(gradient))
            leaving = plateau & (gradient > 1e-10)
            free = (np.abs(gradient) > 1e-10) & ~(plateau & (gradient < 0) & (gradient > -1e-8))
            free &= np.where(gradient > 0, point.rho > lowest, point.rho < highest)
            step = np.zeros(len(gradient))
            step[free] = descent_step(gradient[free], hessian[np.ix_(free, free)])
            if -gradient @ step < 1e-8 and not leaving.any():
                break
            step = np.where(plateau & free, np.where(gradient < 0, 10, -4), step)
            step *= min(1, 5 / np.abs(step[~plateau]).max(initial=1))
            # A Newton step in the variance itself, and not its log, would take these nested effects to zero.
            vanishing = nested & free & ~plateau & (gradient < 0) & (curvature > -0.7 * gradient)
            vanishing &= curvature < -2 * gradient
            step = np.where(vanishing, np.maximum(step, np.where(gradient > -1, 12, 3)), step)
            better = self._downhill(point, np.clip(point.rho + step, lowest, highest) - point.rho)
            if better is None:
                break
            gained = point.value - better.value
            point = better
            # The next round builds a new local model, so more precision in this one would be wasted.
            if chained and np.abs(step).max() < 0.25:
                break
            if not plateau[free].any() and gained < max(1e-3 * (first_value - point.value), 1e-2):
                break
        return point

    def _downhill(self, point: Proposal, step: Floats, tries: int = 8) -> Proposal | None:
        """Halve the step until it lowers the model's value."""
        for halving in range(tries):
            with suppress(np.linalg.LinAlgError):
                trial = self.at(point.rho + step / 2**halving)
                if trial.value < point.value:
                    return trial
        return None
