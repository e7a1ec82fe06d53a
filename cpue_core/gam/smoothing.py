"""Smoothing parameters for a local model of the restricted likelihood, found without touching the records.

Near the current fit the loss is quadratic in the coefficients, and log|X'WX + S| moves linearly
with them through W (`tilt`). That model has the true criterion's gradient at the current fit, so
where it proposes no change the true criterion is at its optimum.
"""

from dataclasses import dataclass

import numpy as np

from cpue_core.arrays import Floats, Ints, Mask
from cpue_core.gam.linalg import Bordered, Precision, descent_step


@dataclass(frozen=True)
class Penalties:
    """S is diagonal: exp(rho[j]) on the columns `groups[j]`."""

    groups: tuple[Ints, ...]
    active: Mask

    def ridge(self, rho: Floats) -> Floats:
        ridge = np.zeros(len(self.active))
        for columns, value in zip(self.groups, np.exp(rho), strict=True):
            ridge[columns] = value
        return ridge

    def log_determinant(self, rho: Floats) -> float:
        return float(rho @ [len(columns) for columns in self.groups])

    def sums(self, values: Floats) -> Floats:
        return np.array([values[columns].sum() for columns in self.groups])

    def neutral(self, gram: Bordered) -> Floats:
        """The rho at which data and penalty have about equal say."""
        diagonal = np.abs(gram.whole_diagonal())
        seen = [diagonal[columns][diagonal[columns] > 0] for columns in self.groups]
        return np.log([np.median(values) if len(values) else 1.0 for values in seen])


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

    def at(self, rho: Floats, precision: Precision | None = None) -> Proposal:
        ridge = self.penalties.ridge(rho)
        precision = precision or Precision(self.gram, ridge, self.penalties.active)
        step = precision.solve(self.score - ridge * self.beta)
        beta = self.beta + step
        loss = step @ (self.gram.times(step) + self.tilt - 2 * self.score) + ridge @ beta**2
        value = loss + precision.log_determinant - self.penalties.log_determinant(rho)
        return Proposal(rho, beta, float(value / 2), precision)

    def derivatives(self, point: Proposal) -> tuple[Floats, Floats]:
        penalties, precision, strength = self.penalties, point.precision, np.exp(point.rho)
        pulls = np.zeros((len(strength), len(point.beta)))
        for row, columns in enumerate(penalties.groups):
            pulls[row, columns] = strength[row] * point.beta[columns]
        moved = precision.solve(pulls)
        own = (pulls @ point.beta + strength * penalties.sums(precision.inverse.whole_diagonal())) / 2
        tilted = moved @ self.tilt / 2
        gradient = own - np.array([len(columns) for columns in penalties.groups]) / 2 - tilted
        hessian = np.diag(own - tilted) - pulls @ moved.T
        spread = precision.solve(self.tilt / 2) * penalties.ridge(point.rho)
        twist = np.array([moved[:, columns] @ spread[columns] for columns in penalties.groups])
        hessian += twist + twist.T - np.outer(strength, strength) * precision.squared_norms(penalties.groups) / 2
        return gradient, hessian

    def minimize(self, point: Proposal) -> Proposal:
        if not self.penalties.groups:
            return point
        neutral = self.penalties.neutral(self.gram)
        lowest, highest = np.minimum(neutral - 25, point.rho), np.maximum(neutral + 35, point.rho)
        for _ in range(60):
            gradient, hessian = self.derivatives(point)
            curvature = np.diag(hessian)
            # A term shrunk to nothing lies on a plateau, which Newton's method crosses one unit at a time.
            plateau = (np.abs(gradient) < 0.02) & (np.abs(gradient + curvature) < 0.1 * np.abs(gradient))
            leaving = plateau & (gradient > 1e-10)
            free = (np.abs(gradient) > 1e-10) & ~(plateau & (gradient < 0) & (gradient > -1e-8))
            free &= np.where(gradient > 0, point.rho > lowest, point.rho < highest)
            step = np.zeros(len(gradient))
            if free.any():
                step[free] = descent_step(gradient[free], hessian[np.ix_(free, free)])
            if -gradient @ step < 1e-8 and not leaving.any():
                break
            step = np.where(plateau & free, -4 * np.sign(gradient), step)
            step *= min(1, 5 / np.abs(step).max())
            better = self._downhill(point, np.clip(point.rho + step, lowest, highest) - point.rho)
            if better is None:
                break
            point = better
        return point

    def _downhill(self, point: Proposal, step: Floats) -> Proposal | None:
        for halving in range(8):
            try:
                trial = self.at(point.rho + step / 2**halving)
            except np.linalg.LinAlgError:
                continue
            if trial.value < point.value:
                return trial
        return None
