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
from cpue_core.index.prediction import Prediction
from cpue_core.index.uncertainty import Uncertainty
from cpue_core.support.arrays import Floats, Mask

Z = 1.96


def interval(value: Floats, se_log: Floats, quantile: Floats | float = Z) -> tuple[Floats, Floats]:
    return value * np.exp(-quantile * se_log), value * np.exp(quantile * se_log)


def centring_of(value: Floats) -> Floats:
    """Return P, the derivative of the log scaled index by the log index."""
    return np.eye(len(value)) - value / (value.sum() if value.sum() > 0 else np.nan)


def scaled_columns(value: Floats, covariance: Floats, quantile: Floats | float) -> dict[str, Floats]:
    """Return the index over its mean, with its error and interval. A zero has no error on the log scale."""
    scaled = value / (value.mean() if value.sum() > 0 else np.nan)
    centring = centring_of(value)
    variance = np.diag(centring @ np.nan_to_num(covariance) @ centring.T)
    se_log = np.where(value > 0, np.sqrt(np.maximum(variance, 0)), np.nan)
    with np.errstate(over="ignore"):
        lower, upper = interval(scaled, se_log, quantile)
    return {"scaled": scaled, "scaled_se_log": se_log, "scaled_lower": lower, "scaled_upper": upper}


def rescaled_over(table: pd.DataFrame, covariance: Floats, steps: Mask) -> pd.DataFrame:
    """Rescale an index table by the mean of some of its rows. The others get no scaled index."""
    rows = table[steps]
    quantile = (np.log(rows["scaled_upper"] / rows["scaled"]) / rows["scaled_se_log"]).to_numpy()
    scaled = scaled_columns(rows["index"].to_numpy(), covariance[np.ix_(steps, steps)], quantile)
    return table.assign(**pd.DataFrame(scaled, rows.index).reindex(table.index))


@dataclass(frozen=True)
class Estimates:
    """An index and its errors. The column `se_log` is `own_se_log`, unless a typical cell's error was asked for."""

    columns: dict[str, Floats]
    own_se_log: Floats
    covariance: Floats

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.columns)


class Surface:
    """The product of the parts' means. `mean` has a row for each time step and a column for each cell.

    Within a cell it is averaged over the other covariates' combinations, which have the given `shares`.
    """

    def __init__(
        self, predictions: Sequence[Prediction], count: int, shares: Floats, constant: float, errors: Uncertainty
    ) -> None:
        self.predictions = predictions
        self.constant = constant
        self.shares = shares
        self._errors = errors
        self._each = np.prod([prediction.mean for prediction in predictions], axis=0).reshape(count, -1, len(shares))
        self.mean = self._each @ shares
        self._time = np.repeat(np.arange(count), self._each[0].size)
        self.quantile = Z if errors.df is None else special.stdtrit(errors.df, 0.975)

    def correction(self, weights: Floats) -> Floats:
        """Return the factor by which the uncertainty of a field raises the index at each time step."""
        means = [part.mean if part.at_mode is None else part.at_mode for part in self.predictions]
        plain = np.prod(means, axis=0).reshape(self._each.shape) @ self.shares @ weights
        return np.divide(self.mean @ weights, plain, out=np.full(len(plain), np.nan), where=plain > 0)

    def _by_row(self, by_cell: Floats) -> Floats:
        """Turn a derivative by each cell's log mean into that by each row's log mean."""
        return ((by_cell / np.where(self.mean > 0, self.mean, 1))[:, :, None] * self._each * self.shares).ravel()

    def _gradients(self, by_row: Floats) -> list[Floats]:
        return [part.design.project_by(by_row * part.slope, self._time, len(self.mean)) for part in self.predictions]

    def covariance(self, by_cell: Floats, centring: Floats | None = None) -> Floats:
        """Return the covariance between time steps of a quantity with this derivative by each cell's log mean."""
        by_row = self._by_row(by_cell)
        covariance = self._errors.covariance(self._gradients(by_row), centring)
        for part in self.predictions:
            for source in part.added_errors:
                covariance += source.covariance(by_row * part.slope, self._time, len(by_cell))
        return covariance

    def average(self, weights: Floats, cellwise: bool) -> Estimates:
        shares = weights / weights.sum()
        raw = self.mean @ shares
        value = np.where(raw > 0, raw - self.constant, 0)
        sound = np.where(value > 0, value, np.nan)
        defined = np.where(value > 0, 1.0, np.nan)  # a zero has no error on the log scale
        by_cell = np.nan_to_num(self.mean * shares / sound[:, None])
        covariance = self.covariance(by_cell, np.nan_to_num(centring_of(value))) + self._errors.of_targeting
        se_log = own_se_log = np.sqrt(np.maximum(np.diag(covariance), 0)) * defined
        if cellwise:
            se_log = self._cell_errors(shares, by_cell) * raw / sound
        with np.errstate(over="ignore"):
            table = {"index": value, "se_log": se_log, "cv": np.sqrt(np.expm1(se_log**2))}
            table["lower"], table["upper"] = self._interval(value, se_log)
        table |= scaled_columns(value, covariance, self.quantile)
        return Estimates(table, own_se_log, covariance * np.outer(defined, defined))

    def _interval(self, value: Floats, se_log: Floats) -> tuple[Floats, Floats]:
        """Return the 95% limits. A probability's are made on the logit scale, so that they stay below one."""
        if not self.predictions[-1].fitted.is_presence:
            return interval(value, se_log, self.quantile)
        margin = self.quantile * se_log / np.maximum(1 - value, 1e-12)
        lower = special.expit(special.logit(value) - margin)
        return lower, special.expit(special.logit(np.minimum(value, 1 - 1e-12)) + margin)

    def log_variances(self) -> Floats:
        """Return the variance of the log of each prediction, by time step, cell and combination."""
        variances = sum(
            p.slope**2 * p.fitted.fit.variances(p.design) for p in self.predictions if isinstance(p.design, Design)
        )
        return np.reshape(variances, self._each.shape)

    def _cell_errors(self, shares: Floats, by_cell: Floats) -> Floats:
        """Return the papers' error: the root mean of the cells' log variances."""
        counted = (self._each > 0) * np.outer(shares, self.shares)
        total = (self.log_variances() * counted).sum(axis=(1, 2))
        mean = total / np.maximum(counted.sum(axis=(1, 2)), 1e-300)
        return np.sqrt(mean * self._errors.reweighting(self._gradients(self._by_row(by_cell))))
