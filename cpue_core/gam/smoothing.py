"""Smoothing parameters for a local model of the restricted likelihood, found without touching the records.

Near the current fit the loss is quadratic in the coefficients, and log|X'WX + S| moves linearly
with them through W (`tilt`). That model has the true criterion's gradient at the current fit, so
where it proposes no change the true criterion is at its optimum.
"""

from dataclasses import dataclass

import numpy as np

from cpue_core.gam.linalg import descent_step
from cpue_core.gam.penalties import Penalties
from cpue_core.gam.precision import Bordered, Precision
from cpue_core.support.arrays import Floats

RIVAL_GAIN = 0.01
MOST_SCANNED = 200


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
        """The gradient and Hessian by rho (as in Wood 2011, section 3). With H = G + S and term j's penalty Sj,

            gradient[j] = (b'Sj b + tr(H⁻¹Sj) − d log|S| − tilt'H⁻¹Sj b) / 2

        and the Hessian follows from db/drho[j] = −H⁻¹Sj b and dH⁻¹/drho[j] = −H⁻¹Sj H⁻¹.
        """
        penalties, precision, strength = self.penalties, point.precision, np.exp(point.rho)
        pulls = np.zeros((len(strength), len(point.beta)))
        for row, group in enumerate(penalties.groups):
            pulls[row, group.columns] = strength[row] * group.weighted(point.beta)
        solved = precision.solve(np.vstack([pulls, self.tilt / 2]))
        moved = solved[:-1]
        own = (pulls @ point.beta + strength * [group.trace(precision) for group in penalties.groups]) / 2
        tilted = moved @ self.tilt / 2
        ranks, rank_slopes = penalties.determinant_slopes(point.rho)
        gradient = own - ranks / 2 - tilted
        hessian = np.diag(own - tilted) - pulls @ moved.T - rank_slopes / 2
        twist = strength[:, None] * [moved[:, group.columns] @ group.weighted(solved[-1]) for group in penalties.groups]
        norms = precision.squared_norms(
            [group.columns for group in penalties.groups], [group.weights for group in penalties.groups]
        )
        hessian += twist + twist.T - np.outer(strength, strength) * norms / 2
        return gradient, hessian

    def rival(self, point: Proposal) -> Proposal | None:
        """The lowest other local minimum along any one smoothing parameter, if it is below this one.

        The criterion can have two: a straight line, say, and a curve. Along one parameter the model
        has a closed form in the eigenvalues e of that term's block of the inverse. With b and t the
        coefficients and the solved tilt in that eigenbasis, raising λ by d changes the criterion by

            (Σ log(1 + d e) + Σ d b (b − t) / (1 + d e) − columns × log(1 + d / λ)) / 2
        """
        if np.isfinite(self.penalties.floor).any():
            return None
        precision, best, rho = point.precision, -RIVAL_GAIN, None
        tilted, neutral = precision.solve(self.tilt), self.penalties.neutral(self.gram)
        for j, group in enumerate(self.penalties.groups):
            columns = group.columns
            if columns[0] >= precision.split or len(columns) > MOST_SCANNED or group.weights is not None:
                continue
            values, vectors = np.linalg.eigh(precision.dense_inverse[np.ix_(columns, columns)])
            beta, tilt = point.beta[columns] @ vectors, tilted[columns] @ vectors
            trials = neutral[j] + np.arange(-14, 16, 0.5)
            trials = trials[np.abs(trials - point.rho[j]) > 1]
            extra = (np.exp(trials) - np.exp(point.rho[j]))[:, None]
            stretch = np.maximum(1 - np.exp(point.rho[j]) * values, 0) + np.exp(trials)[:, None] * np.abs(values)
            change = (np.log(stretch) + extra * beta * (beta - tilt) / stretch).sum(axis=1)
            change = (change - len(columns) * (trials - point.rho[j])) / 2
            if change.min() < best:
                best, rho = change.min(), np.where(np.arange(len(neutral)) == j, trials[change.argmin()], point.rho)
        found = None if rho is None else self._downhill(point, rho - point.rho, tries=1)
        return found and self.minimize(found, 2.0)

    def minimize(self, point: Proposal, radius: float) -> Proposal:
        """The nearest minimum, moving no rho by more than `radius`."""
        if not self.penalties.groups:
            return point
        neutral = self.penalties.neutral(self.gram)
        lowest, highest = (
            np.minimum(np.maximum(neutral - 25, self.penalties.floor), point.rho),
            np.maximum(neutral + 35, point.rho),
        )
        lowest, highest = np.maximum(lowest, point.rho - radius), np.minimum(highest, point.rho + radius)
        first, chained = point.value, bool(self.gram.nesting.parents)
        nested = np.array([chained and own.columns[0] >= point.precision.split for own in self.penalties.groups])
        for _ in range(60):
            gradient, hessian = self.derivatives(point)
            curvature = np.diag(hessian)
            # Where a term is shrunk to zero, the criterion is like exp(−rho), and a Newton step moves rho by only one.
            plateau = (np.abs(gradient) < 0.02) & (np.abs(gradient + curvature) < 0.1 * np.abs(gradient))
            leaving = plateau & (gradient > 1e-10)
            free = (np.abs(gradient) > 1e-10) & ~(plateau & (gradient < 0) & (gradient > -1e-8))
            free &= np.where(gradient > 0, point.rho > lowest, point.rho < highest)
            step = np.zeros(len(gradient))
            if free.any():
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
            gained, point = point.value - better.value, better
            # The next round builds a new local model, so more precision in this one would be wasted.
            if chained and np.abs(step).max() < 0.25:
                break
            if not plateau[free].any() and gained < max(1e-3 * (first - point.value), 1e-2):
                break
        return point

    def _downhill(self, point: Proposal, step: Floats, tries: int = 8) -> Proposal | None:
        for halving in range(tries):
            try:
                trial = self.at(point.rho + step / 2**halving)
            except np.linalg.LinAlgError:
                continue
            if trial.value < point.value:
                return trial
        return None
