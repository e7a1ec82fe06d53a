"""The classical distributions. Links are log, except for presence and for the normal."""

from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from cpue_core.gam.family import Family, Kernel, Parameters
from cpue_core.support.arrays import Floats
from cpue_core.support.cache import lazy

LOG_SCALE_BOUNDS = (np.log(1e-6), np.log(1e6))
_TINY = np.finfo(float).eps  # a chance is never taken as exactly zero or one


class Binomial(Family):
    """Presence, with p = 1 / (1 + exp(−η)). The loss is log(1 + exp(η)) − yη, in a form that cannot overflow."""

    limits = (0.0, 1.0)

    def kernel(self, y: Floats, eta: Floats, theta: Floats) -> Kernel:
        small = np.exp(-np.abs(eta))
        share = 1 / (1 + small)
        mu = np.where(eta > 0, share, small * share)
        return np.maximum(eta, 0) - np.log(share) - y * eta, y - mu, small * share**2

    def normalizer(self, theta: Floats) -> float:
        return 0.0

    def variance(self, mu: Floats, theta: Floats) -> Floats:
        return np.maximum(mu * (1 - mu), _TINY)

    def unit_deviance(self, y: Floats, mu: Floats, theta: Floats) -> Floats:
        return -2 * np.log(np.maximum(np.where(y > 0, mu, 1 - mu), _TINY))

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return special.expit(eta)

    @staticmethod
    def log_slope(eta: Floats) -> Floats:
        return special.expit(-eta)

    def intercept(self, offset: Floats | None) -> float:
        return float(special.logit(self.sum(self.y) / self.total))

    def cdf(self, y: Floats, mu: Floats, parameters: Parameters) -> tuple[Floats, Floats]:
        return y * (1 - mu), 1 - mu + y * mu

    def draw(self, mu: Floats, parameters: Parameters, random: np.random.Generator) -> Floats:
        return (random.random(len(mu)) < mu).astype(float)


class Cloglog(Binomial):
    """Presence when encounters are Poisson with the mean m = exp(η), so that p = 1 − exp(−m).

    The loss is (1 − y) m − y log p. With r = m / (exp(m) − 1), the score is y r − (1 − y) m.
    """

    def kernel(self, y: Floats, eta: Floats, theta: Floats) -> Kernel:
        m = np.exp(np.clip(eta, -300, 300))
        r = self.log_slope(eta)
        return (1 - y) * m - y * np.log(-np.expm1(-m)), y * r - (1 - y) * m, y * r * (m + r - 1) + (1 - y) * m

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return -np.expm1(-np.exp(np.clip(eta, -300, 6)))

    @staticmethod
    def log_slope(eta: Floats) -> Floats:
        m = np.exp(np.clip(eta, -300, 300))
        return m * np.exp(-m) / -np.expm1(-m)

    def intercept(self, offset: Floats | None) -> float:
        return float(np.log(-np.log1p(-self.sum(self.y) / self.total)))


class _Continuous(Family):
    """A family whose one parameter is the log of its scale, and whose response is never on a limit."""

    names = ("scale",)
    bounds = (LOG_SCALE_BOUNDS,)
    limits = ()
    pearson_scale = True


class Normal(_Continuous):
    """The loss is (y − η)² / (2 scale) + log(2π scale) / 2."""

    def kernel(self, y: Floats, eta: Floats, theta: Floats) -> Kernel:
        precision = np.exp(-theta[0])
        residual = y - eta
        return precision / 2 * residual**2, precision * residual, np.full(len(y), precision)

    def normalizer(self, theta: Floats) -> float:
        return float(self.total * (np.log(2 * np.pi) + theta[0]) / 2)

    def variance(self, mu: Floats, theta: Floats) -> Floats:
        return np.ones(len(mu))

    def unit_deviance(self, y: Floats, mu: Floats, theta: Floats) -> Floats:
        return (y - mu) ** 2

    def start(self, eta: Floats) -> Floats:
        return np.log([np.mean((self.y - eta) ** 2) + 1e-12])

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return eta

    def intercept(self, offset: Floats | None) -> float:
        return self.sum(self.y) / self.total

    def cdf(self, y: Floats, mu: Floats, parameters: Parameters) -> tuple[Floats, Floats]:
        below = special.ndtr((y - mu) / np.sqrt(parameters["scale"]))
        return below, below

    def draw(self, mu: Floats, parameters: Parameters, random: np.random.Generator) -> Floats:
        return random.normal(mu, np.sqrt(parameters["scale"]))


class Gamma(_Continuous):
    """Variance scale × μ². With the shape a = 1 / scale and r = y / μ (McCullagh and Nelder 1989, chapter 8):

    loss = a (r − 1 − log r) + log Γ(a) + a (1 − log a) + log y
    """

    @lazy
    def _sum_log_y(self) -> float:
        return self.sum(np.log(self.y))

    def kernel(self, y: Floats, eta: Floats, theta: Floats) -> Kernel:
        shape = np.exp(-theta[0])
        log_ratio = np.log(y) - eta
        ratio = np.exp(log_ratio)
        return shape * (ratio - 1 - log_ratio), shape * (ratio - 1), shape * ratio

    def normalizer(self, theta: Floats) -> float:
        shape = np.exp(-theta[0])
        return float(self.total * (special.gammaln(shape) + shape * (1 + theta[0])) + self._sum_log_y)

    def variance(self, mu: Floats, theta: Floats) -> Floats:
        return mu**2

    def unit_deviance(self, y: Floats, mu: Floats, theta: Floats) -> Floats:
        return 2 * (y / mu - 1 - np.log(y / mu))

    def start(self, eta: Floats) -> Floats:
        return np.log([2 * np.mean(self.kernel(self.y, eta, np.zeros(1))[0]) + 1e-12])

    def cdf(self, y: Floats, mu: Floats, parameters: Parameters) -> tuple[Floats, Floats]:
        below = special.gammainc(1 / parameters["scale"], y / (mu * parameters["scale"]))
        return below, below

    def draw(self, mu: Floats, parameters: Parameters, random: np.random.Generator) -> Floats:
        return random.gamma(1 / parameters["scale"], mu * parameters["scale"])


class Poisson(Family):
    """The loss is μ − yη + log y!."""

    @lazy
    def _tally(self) -> tuple[Floats, Floats]:
        """The distinct counts and the weight of each: gamma functions are then needed only for those."""
        codes, values = pd.factorize(self.y)
        return values, np.bincount(codes, self.weights).astype(float)

    def kernel(self, y: Floats, eta: Floats, theta: Floats) -> Kernel:
        mu = np.exp(eta)
        return mu - y * eta, y - mu, mu

    def normalizer(self, theta: Floats) -> float:
        values, weights = self._tally
        return float(weights @ special.gammaln(values + 1))

    def variance(self, mu: Floats, theta: Floats) -> Floats:
        return mu

    def unit_deviance(self, y: Floats, mu: Floats, theta: Floats) -> Floats:
        return 2 * (special.xlogy(y, y / mu) - (y - mu))

    def _at_most(self, y: Floats, mu: Floats, parameters: Parameters) -> Floats:
        return special.gammaincc(y + 1, mu)

    def cdf(self, y: Floats, mu: Floats, parameters: Parameters) -> tuple[Floats, Floats]:
        below = np.where(y > 0, self._at_most(np.maximum(y - 1, 0), mu, parameters), 0)
        return below, self._at_most(y, mu, parameters)

    def draw(self, mu: Floats, parameters: Parameters, random: np.random.Generator) -> Floats:
        return random.poisson(mu).astype(float)


class NegativeBinomial(Poisson):
    """Variance μ + μ² / θ (Venables and Ripley 2002, section 7.4). With B the beta function:

    loss = (y + θ) log(1 + μ / θ) − y log(μ / θ) + log(y B(y, θ)), where the last term is zero at y = 0
    """

    names: ClassVar[tuple[str, ...]] = ("theta",)
    bounds: ClassVar[tuple[tuple[float, float], ...]] = ((np.log(1e-4), np.log(1e5)),)

    def kernel(self, y: Floats, eta: Floats, theta: Floats) -> Kernel:
        size = np.exp(theta[0])
        odds = np.exp(eta - theta[0])
        expected = (y + size) * odds / (1 + odds)
        return (y + size) * np.log1p(odds) - y * (eta - theta[0]), y - expected, expected / (1 + odds)

    def normalizer(self, theta: Floats) -> float:
        values, weights = self._tally
        counts = values[values > 0]
        return float(weights[values > 0] @ (special.betaln(counts, np.exp(theta[0])) + np.log(counts)))

    def variance(self, mu: Floats, theta: Floats) -> Floats:
        return mu + mu**2 * np.exp(-theta[0])

    def unit_deviance(self, y: Floats, mu: Floats, theta: Floats) -> Floats:
        size = np.exp(theta[0])
        return 2 * (special.xlogy(y, y / mu) - (y + size) * np.log((y + size) / (mu + size)))

    def start(self, eta: Floats) -> Floats:
        mu = np.exp(eta)
        excess = np.sum((self.y - mu) ** 2 / mu - 1) / mu.sum()
        return -np.log([np.clip(excess, 0.01, 20)])

    def _at_most(self, y: Floats, mu: Floats, parameters: Parameters) -> Floats:
        return special.betainc(parameters["theta"], y + 1, parameters["theta"] / (parameters["theta"] + mu))

    def draw(self, mu: Floats, parameters: Parameters, random: np.random.Generator) -> Floats:
        return random.poisson(random.gamma(parameters["theta"], mu / parameters["theta"])).astype(float)


class ZeroInflatedNegativeBinomial(NegativeBinomial):
    """A negative binomial in which any record may instead be a zero, with one probability for all.

    exp(eta) is the mean including those zeros, so the count's own mean is exp(eta) / (1 - probability).
    With that probability π and the count's distribution f, P(y) = π [y = 0] + (1 − π) f(y) (Lambert 1992).
    """

    names = ("theta", "zero_inflation")
    bounds = (*NegativeBinomial.bounds, (-14.0, 6.0))
    joint_covariance = True

    def kernel(self, y: Floats, eta: Floats, theta: Floats) -> Kernel:
        lift = np.logaddexp(0, theta[1])  # −log(1 − π)
        loss, score, weight = super().kernel(y, eta + lift, theta)
        mixed = np.where(y > 0, loss, -np.logaddexp(theta[1], -loss))
        counted = np.exp(mixed - loss)  # the chance that this record came from the count distribution
        return mixed + lift, counted * score, counted * (weight - (1 - counted) * score**2)

    def information(self, eta: Floats, theta: Floats) -> Floats:
        """(1 − π) (w − f(0) s² π / P(0)), with w the count's Fisher weight and s its score at zero."""

        def expected(_: Floats, eta: Floats) -> tuple[Floats]:
            lift = np.logaddexp(0, theta[1])
            loss, score, _ = NegativeBinomial.kernel(self, np.zeros(len(eta)), eta + lift, theta)
            whole = np.exp(eta + lift) / (1 + np.exp(eta + lift - theta[0]))
            return (np.exp(-lift) * (whole - np.exp(-loss) * special.expit(theta[1] + loss) * score**2),)

        return self.each(expected, eta)[0]

    def start(self, eta: Floats) -> Floats:
        return np.array([super().start(eta)[0], special.logit(np.clip(np.mean(self.y == 0) / 3, 1e-3, 0.3))])

    def parameters(self, theta: Floats) -> Parameters:
        return {"theta": float(np.exp(theta[0])), "zero_inflation": float(special.expit(theta[1]))}

    def working(self, name: str, value: float) -> float:
        return float(np.log(value) if name == "theta" else special.logit(value))

    def variance(self, mu: Floats, theta: Floats) -> Floats:
        return mu + mu**2 * (np.exp(theta[1]) + (1 + np.exp(theta[1])) * np.exp(-theta[0]))

    def deviance_residuals(self, y: Floats, mu: Floats, theta: Floats) -> Floats:
        best = np.log(np.maximum(y, 1e-300)) - np.logaddexp(0, theta[1])
        excess = self.kernel(y, np.log(mu), theta)[0] - self.kernel(y, best, theta)[0]
        return np.sign(np.log(np.maximum(mu, 1e-300)) - best) * -np.sqrt(2 * np.maximum(excess, 0))

    def _at_most(self, y: Floats, mu: Floats, parameters: Parameters) -> Floats:
        extra = parameters["zero_inflation"]
        return extra + (1 - extra) * super()._at_most(y, mu / (1 - extra), parameters)

    def draw(self, mu: Floats, parameters: Parameters, random: np.random.Generator) -> Floats:
        extra = parameters["zero_inflation"]
        return super().draw(mu / (1 - extra), parameters, random) * (random.random(len(mu)) >= extra)
