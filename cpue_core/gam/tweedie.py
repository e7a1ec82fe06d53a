"""The Tweedie distribution for 1 < p < 2: a Poisson number of gamma amounts, with variance scale × mu^p.

With g = (2 - p) / (p - 1), the density of y > 0 is (Dunn and Smyth 2005)

    exp(-(y mu^(1-p) / (p-1) + mu^(2-p) / (2-p)) / scale) × sum_j z^j / (j! Gamma(j g)) / y
    z = y^g / ((p-1)^g (2-p) scale^(1+g))

The response is worked in units of its mean, which keeps the scale and the power nearly independent.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
import pandas as pd
from scipy import special

from cpue_core.gam.families import LOG_SCALE_BOUNDS
from cpue_core.gam.family import Family, Kernel, Parameters, Slopes
from cpue_core.support.arrays import Floats, chunks
from cpue_core.support.cache import lazy

POWER_BOUNDS = (1.01, 1.99)
NODES = 400
TERMS = 64
LOWEST_LOG_MEAN = -500.0


class Tweedie(Family):
    names = ("scale", "power")
    bounds = (LOG_SCALE_BOUNDS, POWER_BOUNDS)

    @lazy
    def _unit(self) -> float:
        return float(self.y.mean())

    def _parts(self, y: Floats, eta: Floats, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return log mu, a = y mu^(1-p) / scale and b = mu^(2-p) / scale."""
        log_mu = eta - np.log(self._unit)
        if log_mu.min(initial=0) < LOWEST_LOG_MEAN:
            # Where a species is absent, mu^(1-p) alone overflows although y is zero.
            first = np.exp((1 - theta[1]) * np.maximum(log_mu, LOWEST_LOG_MEAN) - theta[0])
            return log_mu, first * y / self._unit, np.exp((2 - theta[1]) * log_mu - theta[0])
        common = np.exp((1 - theta[1]) * log_mu - (theta[0] + np.log(self._unit)))
        return log_mu, common * y, common * np.exp(eta)

    def kernel(self, y: Floats, eta: Floats, theta: Floats) -> Kernel:
        above, below = theta[1] - 1, 2 - theta[1]
        _, a, b = self._parts(y, eta, theta)
        return a / above + b / below, a - b, above * a + below * b

    def information(self, eta: Floats, theta: Floats) -> Floats:
        return self.each(lambda _, eta: (np.exp((2 - theta[1]) * (eta - np.log(self._unit)) - theta[0]),), eta)[0]

    def normalizer(self, theta: Floats) -> float:
        log_y, weights = self._nodes
        return float(weights @ log_y + weights.sum() * np.log(self._unit) - self._series(*theta)[0])

    def slopes(self, eta: Floats, theta: Floats) -> Slopes:
        """In closed form. The loss is Σ a / (p − 1) + b / (2 − p), and a and b both have the slope −log μ times
        themselves by p."""
        above, below = theta[1] - 1, 2 - theta[1]
        weight_by_eta = np.empty(len(eta))
        # The scale is never held, so it has the first row.
        scores, weights = np.empty((2, len(self.free), len(eta)))
        sums = np.zeros((2, 3))
        for part in chunks(len(eta)):
            log_mu, a, b = self._parts(self.y[part], eta[part], theta)
            if self.weights is not None:
                a, b = a * self.weights[part], b * self.weights[part]
            square = log_mu**2
            sums += [[v.sum(), v @ log_mu, v @ square] for v in (a, b)]
            score, weight = a - b, above * a + below * b
            weight_by_eta[part] = below**2 * b - above**2 * a
            scores[0][part], weights[0][part] = -score, -weight
            if "power" not in self.held:
                scores[1][part], weights[1][part] = -log_mu * score, score - log_mu * weight
        (a0, a1, a2), (b0, b1, b2) = sums
        loss = a0 / above + b0 / below
        first = -a1 / above - a0 / above**2 - b1 / below + b0 / below**2
        second = a2 / above + 2 * a1 / above**2 + 2 * a0 / above**3 + b2 / below - 2 * b1 / below**2 + 2 * b0 / below**3
        _, series_gradient, series_hessian = self._series(*theta)
        gradient = np.array([-loss, first]) - series_gradient
        hessian = np.array([[loss, -first], [-first, second]]) - series_hessian
        return Slopes(gradient[self.free], hessian[np.ix_(self.free, self.free)], weight_by_eta, [*scores], [*weights])

    @lazy
    def _nodes(self) -> tuple[Floats, Floats]:
        """Values of log y, with weights, that stand in for the positive records in the series term.

        They are the distinct values if few, and else an even grid with cubic-interpolation weights.
        """
        positive = self.y > 0
        y = self.y[positive]
        weights = np.ones(len(y)) if self.weights is None else self.weights[positive]
        if len(pd.unique(y[: 8 * NODES])) <= NODES:
            codes, values = pd.factorize(y)
            if len(values) <= NODES:
                return np.log(values / self._unit), np.bincount(codes, weights).astype(float)
        low, high = np.log(y.min() / self._unit), np.log(y.max() / self._unit)
        spacing = max(high - low, 1e-9) / (NODES - 1)
        totals = np.zeros(NODES)
        for part in chunks(len(y)):
            position = (np.log(y[part] / self._unit) - low) / spacing
            node = np.clip(position.astype(np.intp), 1, NODES - 3)
            t = position - node
            inner, outer = weights[part] * t * (t - 1) / 6, weights[part] * (t + 1) * (t - 2) / 2
            for shift, share in enumerate((inner * (2 - t), outer * (t - 1), -outer * t, inner * (t + 1)), -1):
                totals += np.bincount(node + shift, share, NODES)
        return low + spacing * np.arange(NODES), totals

    @lazy
    def _series(self) -> Callable[[float, float], tuple[float, Floats, Floats]]:
        """`log_series` of these records. The normalizer and the slopes ask for it in turn at the same theta."""
        return lru_cache(maxsize=1)(partial(log_series, *self._nodes))

    def start(self, eta: Floats) -> Floats:
        power = self.held.get("power", 1.5)
        every = max(1, len(eta) // 20_000)
        y, mu = self.y[::every] / self._unit, np.exp(eta[::every]) / self._unit
        deviance = np.mean(self.deviance_residuals(y, mu, np.array([0, power])) ** 2)
        return np.array([np.log(deviance + 1e-12), power])

    def parameters(self, theta: Floats) -> Parameters:
        return {"scale": float(np.exp(theta[0]) * self._unit ** (2 - theta[1])), "power": float(theta[1])}

    def working(self, name: str, value: float) -> float:
        return value

    def variance(self, mu: Floats, theta: Floats) -> Floats:
        return mu ** theta[1]

    def unit_deviance(self, y: Floats, mu: Floats, theta: Floats) -> Floats:
        p = theta[1]
        return 2 * (y ** (2 - p) / ((1 - p) * (2 - p)) - y * mu ** (1 - p) / (1 - p) + mu ** (2 - p) / (2 - p))

    def cdf(self, y: Floats, mu: Floats, parameters: Parameters) -> tuple[Floats, Floats]:
        """P(Y ≤ y) = P(N = 0) + Σ P(N = j) P(Gamma(j shape, size) ≤ y), over seven SDs each side of N's mean."""
        rate, shape, size = _compound(mu, parameters)
        total = np.exp(-rate)
        stride = np.maximum(1, np.floor(np.sqrt(rate / (1 + shape)) / 2))
        count = np.maximum(1, np.floor(rate - 7 * np.sqrt(rate)))
        last = rate + 7 * np.sqrt(rate) + 8
        live = np.flatnonzero(y > 0)
        while len(live):
            j = count[live]
            below = special.gammainc(j * shape, y[live] / size[live])
            total[live] += stride[live] * np.exp(j * np.log(rate[live]) - rate[live] - special.gammaln(j + 1)) * below
            count[live] += stride[live]
            live = live[(count[live] <= last[live]) & (below > 1e-14)]
        total = np.minimum(total, 1)
        return np.where(y > 0, total, 0), total

    def draw(self, mu: Floats, parameters: Parameters, random: np.random.Generator) -> Floats:
        return draw_tweedie(mu, parameters, random)


def draw_tweedie(mu: Floats, parameters: Parameters, random: np.random.Generator) -> Floats:
    rate, shape, size = _compound(mu, parameters)
    return random.gamma(random.poisson(rate) * shape, size)


def _compound(mu: Floats, parameters: Parameters) -> tuple[Floats, float, Floats]:
    """The Poisson rate, and the shape and scale of each gamma amount."""
    scale, p = parameters["scale"], parameters["power"]
    return mu ** (2 - p) / (scale * (2 - p)), (2 - p) / (p - 1), scale * (p - 1) * mu ** (p - 1)


def log_series(log_y: Floats, weights: Floats, log_scale: float, p: float) -> tuple[float, Floats, Floats]:
    """The weighted sum of the log series, with its gradient and Hessian by (log scale, p)."""
    above, below = p - 1, 2 - p
    g, g1, g2 = below / above, -1 / above**2, 2 / above**3  # g and its derivatives by p
    # As a function of j, the terms are close to a normal curve around `peak`. A wide curve is summed at a stride.
    peak = np.exp(np.minimum(below * log_y - log_scale, 30)) / below
    reach = 9 * np.sqrt(peak * above)
    first = np.maximum(1, np.floor(peak - reach - 2))
    width = peak + reach + 10 - first
    stride = np.ceil(width / TERMS)
    j = first[:, None] + stride[:, None] * np.arange(int(min(TERMS, width.max() + 1)))

    def of_j(function: Callable[[Floats], Floats]) -> Floats:
        """Look a slow function up in a table, if that has fewer entries than j."""
        if j.max() >= j.size:
            return function(j)
        return function(np.arange(1, j.max() + 1))[j.astype(np.intp) - 1]

    inner = (log_y - np.log(above) - log_scale)[:, None]
    log_terms = j * (g * inner - np.log(below) - log_scale)
    log_terms -= of_j(lambda j: special.gammaln(j + 1) + special.gammaln(j * g))
    top = log_terms.max(axis=1)
    share = np.exp(log_terms - top[:, None])
    total = share.sum(axis=1)
    share /= total[:, None]

    gap = inner - of_j(lambda j: special.digamma(j * g))
    by_scale = -j / above
    by_power = j * (g1 * gap - g / above + 1 / below)
    curve = j * (g2 * gap - 2 * g1 / above + g / above**2 + 1 / below**2)
    curve -= of_j(lambda j: (j * g1) ** 2 * special.zeta(2, j * g))

    def mean(values: Floats) -> Floats:
        return np.einsum("ij,ij->i", share, values)

    means = mean(by_scale), mean(by_power)
    by_scale, by_power = by_scale - means[0][:, None], by_power - means[1][:, None]
    mixed = weights @ mean(by_scale * by_power - j * g1)
    hessian = np.array([[weights @ mean(by_scale**2), mixed], [mixed, weights @ mean(by_power**2 + curve)]])
    return float(weights @ (top + np.log(total * stride))), np.array([weights @ m for m in means]), hessian
