"""From predictions to an index, with delta-method errors from the full covariance of the coefficients.

With m[t, c] the predicted mean in cell c and s[c] the cell's share, the index is I[t] = Σ s[c] m[t, c], less any
added constant. With G the derivative of log I by the coefficients and V their covariance, log I has the covariance
C = G V G', summed over the parts of a delta model. The scaled index I / mean(I) has P C P', where
P[t, u] = [t = u] − I[u] / ΣI. The CV is √(exp(se²) − 1).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cpue_core.gam.design import Design
from cpue_core.index.prediction import MeanRows, Prediction
from cpue_core.index.uncertainty import Uncertainty
from cpue_core.support.arrays import Floats, Mask

Z = 1.96


def interval(value: Floats, se_log: Floats, quantile: Floats | float = Z) -> tuple[Floats, Floats]:
    return value * np.exp(-quantile * se_log), value * np.exp(quantile * se_log)


def centring_of(value: Floats) -> Floats:
    """P, the derivative of the log scaled index by the log index."""
    return np.eye(len(value)) - value / (value.sum() if value.sum() > 0 else np.nan)


def scaled_columns(value: Floats, covariance: Floats, quantile: Floats | float) -> dict[str, Floats]:
    """The index over its mean, with its error and interval. A zero has no error on the log scale."""
    centring, scaled = centring_of(value), value / (value.mean() if value.sum() > 0 else np.nan)
    variance = np.diag(centring @ np.nan_to_num(covariance) @ centring.T)
    se_log = np.where(value > 0, np.sqrt(np.maximum(variance, 0)), np.nan)
    with np.errstate(over="ignore"):
        lower, upper = interval(scaled, se_log, quantile)
    return {"scaled": scaled, "scaled_se_log": se_log, "scaled_lower": lower, "scaled_upper": upper}


def rescaled_over(table: pd.DataFrame, covariance: Floats, steps: Mask) -> pd.DataFrame:
    """An index table that is scaled by the mean of some of its rows. The others have no scaled index."""
    own = table[steps]
    quantile = (np.log(own["scaled_upper"] / own["scaled"]) / own["scaled_se_log"]).to_numpy()
    scaled = pd.DataFrame(
        scaled_columns(own["index"].to_numpy(), covariance[np.ix_(steps, steps)], quantile), own.index
    )
    return table.assign(**scaled.reindex(table.index))


@dataclass(frozen=True)
class Estimates:
    """`own_se_log` is the index's own error, which the table's `se_log` is unless cell errors were asked for."""

    table: pd.DataFrame
    own_se_log: Floats
    covariance: Floats


class Surface:
    """The product of the parts' means. `mean` has a row for each time step and a column for each cell.

    Within a cell it is averaged over the other covariates' combinations, which have the given `shares`.
    """

    def __init__(
        self, predictions: Sequence[Prediction], count: int, shares: Floats, constant: float, errors: Uncertainty
    ) -> None:
        self.predictions, self.constant, self._errors, self._shares = predictions, constant, errors, shares
        self._each = np.prod([prediction.mean for prediction in predictions], axis=0).reshape(count, -1, len(shares))
        self.mean, self.combinations = self._each @ shares, len(shares)
        self._time = np.repeat(np.arange(count), self._each[0].size)
        self.quantile = Z if errors.df is None else special.stdtrit(errors.df, 0.975)

    def correction(self, weights: Floats) -> Floats:
        """The factor by which the uncertainty of a field raises the index at each time step."""
        means = [p.mean if p.at_mode is None else p.at_mode for p in self.predictions]
        plain = np.prod(means, axis=0).reshape(self._each.shape) @ self._shares @ weights
        return np.divide(self.mean @ weights, plain, out=np.full(len(plain), np.nan), where=plain > 0)

    def _pulls(self, pull: Floats) -> list[Floats]:
        """From the derivative by each cell's log mean, that by each row's linear predictor in each part."""
        rows = (pull / np.where(self.mean > 0, self.mean, 1))[:, :, None] * self._each * self._shares
        return [rows.ravel() * prediction.slope for prediction in self.predictions]

    def _gradients(self, pulls: Sequence[Floats]) -> list[Floats]:
        return [
            p.design.project_by(own, self._time, len(self.mean)) for p, own in zip(self.predictions, pulls, strict=True)
        ]

    def covariance(self, pull: Floats, centring: Floats | None = None) -> Floats:
        """Between time steps, for a quantity whose derivative by each cell's log mean is `pull`."""
        pulls = self._pulls(pull)
        covariance = self._errors.covariance(self._gradients(pulls), centring)
        for prediction, own in zip(self.predictions, pulls, strict=True):
            if isinstance(prediction.design, MeanRows):
                covariance += np.diag(own**2 * prediction.design.unknown)
            for filled in prediction.filled:
                covariance += filled.covariance(own, self._time, len(pull))
        return covariance

    def average(self, weights: Floats, cellwise: bool) -> Estimates:
        shares = weights / weights.sum()
        raw = self.mean @ shares
        value = np.where(raw > 0, raw - self.constant, 0)
        sound = np.where(value > 0, value, np.nan)
        defined = np.where(value > 0, 1.0, np.nan)  # a zero has no error on the log scale
        pull = np.nan_to_num(self.mean * shares / sound[:, None])
        covariance = self.covariance(pull, np.nan_to_num(centring_of(value))) + self._errors.of_targeting
        se_log = own_se_log = np.sqrt(np.maximum(np.diag(covariance), 0)) * defined
        if cellwise:
            se_log = self._cell_errors(shares, pull) * raw / sound
        with np.errstate(over="ignore"):
            table = {"index": value, "se_log": se_log, "cv": np.sqrt(np.expm1(se_log**2))}
            table["lower"], table["upper"] = self._interval(value, se_log)
        table |= scaled_columns(value, covariance, self.quantile)
        return Estimates(pd.DataFrame(table), own_se_log, covariance * np.outer(defined, defined))

    def _interval(self, value: Floats, se_log: Floats) -> tuple[Floats, Floats]:
        """A probability's is made on the logit scale, so that it stays below one."""
        if not self.predictions[-1].fitted.is_presence:
            return interval(value, se_log, self.quantile)
        margin = self.quantile * se_log / np.maximum(1 - value, 1e-12)
        return special.expit(special.logit(value) - margin), special.expit(
            special.logit(np.minimum(value, 1 - 1e-12)) + margin
        )

    def log_variances(self) -> Floats:
        """The variance of the log of each prediction, by time step, cell and combination."""
        variances = sum(
            p.slope**2 * p.fitted.fit.variances(p.design) for p in self.predictions if isinstance(p.design, Design)
        )
        return np.reshape(variances, self._each.shape)

    def _cell_errors(self, shares: Floats, pull: Floats) -> Floats:
        """The papers' error: the root mean of the cells' log variances."""
        counted = (self._each > 0) * np.outer(shares, self._shares)
        total = (self.log_variances() * counted).sum(axis=(1, 2))
        mean = total / np.maximum(counted.sum(axis=(1, 2)), 1e-300)
        return np.sqrt(mean * self._errors.reweighting(self._gradients(self._pulls(pull))))
