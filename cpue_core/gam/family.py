"""What the fit asks of a distribution.

A family is bound to its response. Its parameters `theta` (scale, power, ...) are on an unbounded
working scale. The loss is minus the log-likelihood, split into a `kernel` that depends on the
linear predictor and a `normalizer` that does not.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import ClassVar

import numpy as np

from cpue_core.gam.linalg import descent_step
from cpue_core.support.arrays import Floats, Mask, chunks

Kernel = tuple[Floats, Floats, Floats]
Parameters = dict[str, float]
_STEP = 3e-3


@dataclass(frozen=True)
class Slopes:
    """Derivatives that the REML gradient needs. Those by theta have a row for each free parameter."""

    gradient: Floats
    hessian: Floats
    weight_by_eta: Floats
    score_by_theta: list[Floats]
    weight_by_theta: list[Floats]


class Family(ABC):
    names: ClassVar[tuple[str, ...]] = ()
    bounds: ClassVar[tuple[tuple[float, float], ...]] = ()
    # The bounds of the mean that a level of a factor can sit at, with no finite coefficient.
    limits: ClassVar[tuple[float, ...]] = (0.0,)
    # Whether the reported scale is Pearson's estimate, as mgcv has it for the classical families.
    pearson_scale: ClassVar[bool] = False
    # Whether theta is so tied to the mean that its uncertainty belongs in the covariance.
    joint_covariance: ClassVar[bool] = False

    def __init__(self, y: Floats, weights: Floats | None = None, held: Parameters | None = None) -> None:
        """The parameters that are not `held` at a given value are `free`."""
        self.y, self.weights = y, weights
        self.held = held or {}
        self.total = float(len(y) if weights is None else weights.sum())
        self.free = np.array([i for i, name in enumerate(self.names) if name not in self.held], np.intp)

    @abstractmethod
    def kernel(self, y: Floats, eta: Floats, theta: Floats) -> Kernel:
        """For each record: the loss, minus its first derivative by eta (score), and its second (weight)."""

    @abstractmethod
    def normalizer(self, theta: Floats) -> float:
        """The rest of the loss, summed over the records."""

    @abstractmethod
    def variance(self, mu: Floats, theta: Floats) -> Floats:
        """The variance function V(mu), without the scale."""

    @abstractmethod
    def unit_deviance(self, y: Floats, mu: Floats, theta: Floats) -> Floats:
        """2 ∫ (y − t) / V(t) dt, from mu to y (McCullagh and Nelder 1989, 9.2)."""

    @abstractmethod
    def cdf(self, y: Floats, mu: Floats, parameters: Parameters) -> tuple[Floats, Floats]:
        """P(Y < y) and P(Y <= y)."""

    @abstractmethod
    def draw(self, mu: Floats, parameters: Parameters, random: np.random.Generator) -> Floats: ...

    def start(self, eta: Floats) -> Floats:
        """A rough theta, given a rough fit."""
        return np.zeros(0)

    def parameters(self, theta: Floats) -> Parameters:
        """Theta on its natural scale, by name."""
        return dict(zip(self.names, np.exp(theta).tolist(), strict=True))

    def working(self, name: str, value: float) -> float:
        """One natural parameter on the working scale."""
        return float(np.log(value))

    def bounded(self, theta: Floats) -> Floats:
        """Return theta within its bounds, with each held parameter at its value."""
        theta = np.clip(theta, *np.reshape(self.bounds, (-1, 2)).T)
        for i, name in enumerate(self.names):
            if name in self.held:
                theta[i] = self.working(name, self.held[name])
        return theta

    def newton_step(self, theta: Floats, gradient: Floats, hessian: Floats) -> tuple[Floats, Mask]:
        """Return a step for the free parameters that keeps within the bounds, and which are not pressed against one."""
        low, high = np.array(self.bounds)[self.free].T
        now = theta[self.free]
        inside = np.where(gradient > 0, now > low, now < high)
        if self.names[0] == "scale" and not inside[0]:
            inside[:] = False  # with the scale at its bound the fit is exact, and the shape cannot be estimated
        while True:
            step = np.zeros(len(now))
            step[inside] = descent_step(gradient[inside], hessian[np.ix_(inside, inside)])
            blocked = np.where(step < 0, now <= low, now >= high) & inside
            if not blocked.any():
                break
            inside &= ~blocked
        room = np.minimum(np.where(step < 0, now - low, high - now), np.minimum(2, (high - low) / 5))
        moved = now + step / max(1.0, np.max(np.abs(step) / np.maximum(room, 1e-300)))
        return np.select([moved < low + 1e-9, moved > high - 1e-9], [low, high], moved) - now, inside

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return np.exp(np.maximum(eta, -300))  # never exactly zero, since variances and deviances divide by it

    @staticmethod
    def log_slope(eta: Floats) -> Floats:
        """The derivative by eta of the log of the mean catch."""
        return np.ones(len(eta))

    def intercept(self, offset: Floats | None) -> float:
        exposure = self.total if offset is None else self.sum(np.exp(offset))
        return float(np.log(self.sum(self.y) / exposure))

    def information(self, eta: Floats, theta: Floats) -> Floats:
        """Fisher's weights. The expected weight is the observed one at y = mu, since that is linear in y."""
        return self.each(lambda _, eta: self.kernel(self.mean(eta), eta, theta)[2:], eta)[0]

    def skew(self, eta: Floats, theta: Floats) -> Floats:
        """The expected third derivative of the loss by eta."""
        return self.each(lambda _, eta: (self._weight_slope(self.mean(eta), eta, theta),), eta)[0]

    def _weight_slope(self, y: Floats, eta: Floats, theta: Floats) -> Floats:
        return (self.kernel(y, eta + 1e-4, theta)[2] - self.kernel(y, eta - 1e-4, theta)[2]) / 2e-4

    def deviance_residuals(self, y: Floats, mu: Floats, theta: Floats) -> Floats:
        return np.sign(y - mu) * np.sqrt(np.maximum(self.unit_deviance(y, mu, theta), 0))

    def sum(self, per_record: Floats) -> float:
        return float(per_record.sum() if self.weights is None else self.weights @ per_record)

    def each(self, function: Callable[[Floats, Floats], tuple[Floats, ...]], eta: Floats) -> list[Floats]:
        """Apply a function of (y, eta) chunk by chunk, and weight its results."""
        results: list[Floats] = []
        for part in chunks(len(eta)):
            values = function(self.y[part], eta[part])
            results = results or [np.empty(len(eta)) for _ in values]
            for result, value in zip(results, values, strict=True):
                result[part] = value if self.weights is None else value * self.weights[part]
        return results

    def evaluate(self, eta: Floats, theta: Floats) -> tuple[float, Floats, Floats]:
        loss, score, weight = self.each(lambda y, eta: self.kernel(y, eta, theta), eta)
        return float(loss.sum()), score, weight

    def slopes(self, eta: Floats, theta: Floats) -> Slopes:
        """By central differences, so that a new family needs only its kernel."""

        def at(shift: Floats) -> tuple[float, Floats, Floats]:
            loss, score, weight = self.evaluate(eta, theta + shift)
            return loss + self.normalizer(theta + shift), score, weight

        steps = _STEP * np.eye(len(theta))[self.free]
        gradient, hessian = np.zeros(len(steps)), np.zeros((len(steps), len(steps)))
        centre = at(0 * theta)[0] if len(steps) else 0.0
        scores, weights = [], []
        for i, step in enumerate(steps):
            up, down = at(step), at(-step)
            gradient[i] = (up[0] - down[0]) / (2 * _STEP)
            hessian[i, i] = (up[0] - 2 * centre + down[0]) / _STEP**2
            scores.append((up[1] - down[1]) / (2 * _STEP))
            weights.append((up[2] - down[2]) / (2 * _STEP))
        for i, j in combinations(range(len(steps)), 2):
            both = (at(steps[i] + steps[j])[0] - 2 * centre + at(-steps[i] - steps[j])[0]) / _STEP**2
            hessian[i, j] = hessian[j, i] = (both - hessian[i, i] - hessian[j, j]) / 2
        weight_by_eta = self.each(lambda y, eta: (self._weight_slope(y, eta, theta),), eta)[0]
        return Slopes(gradient, hessian, weight_by_eta, scores, weights)
