"""The standardized index, with delta-method errors from the full covariance of the coefficients.

With m[t, c] the predicted mean in cell c and s[c] the cell's share, the index is I[t] = Σ s[c] m[t, c], less any
added constant. With G the derivative of log I by the coefficients and V their covariance, log I has the covariance
C = G V G', summed over the parts of a delta model. The scaled index I / mean(I) has P C P', where
P[t, u] = [t = u] − I[u] / ΣI. The CV is √(exp(se²) − 1).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.gam.design import Design
from cpue_core.gam.linalg import one_thread
from cpue_core.index.fitting import Fitter, PartFit
from cpue_core.index.prediction import Prediction, marginal_means, on_cells
from cpue_core.index.reference import Places, Reference, make_reference
from cpue_core.logbook.records import level_label
from cpue_core.recipe.model import Index
from cpue_core.support.arrays import Floats, group_mean
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing

Z = 1.96
LARGEST_SE = 20.0


@dataclass(frozen=True)
class Standardized:
    """`covariance` is that of the log index between time steps.

    `density` has the prediction for every cell and time step, and `centre` its centre of gravity. `rows` are the
    covariates that were predicted at. If `cellwise`, `se_log` is a typical cell's error, as in the papers.
    """

    table: pd.DataFrame
    covariance: Floats
    reference: pd.DataFrame
    warnings: tuple[str, ...]
    rows: Reference
    cellwise: bool
    regions: pd.DataFrame | None = None
    density: pd.DataFrame | None = None
    centre: pd.DataFrame | None = None


def interval(value: Floats, se_log: Floats) -> tuple[Floats, Floats]:
    return value * np.exp(-Z * se_log), value * np.exp(Z * se_log)


def time_of(table: pd.DataFrame) -> Floats:
    """The time step of each row of an index table, in years."""
    return (table["year"] + ((table["quarter"] - 1) / 4 if "quarter" in table else 0)).to_numpy(float)


@one_thread()
def standardize(fitter: Fitter, fits: Sequence[PartFit], index: Index) -> Standardized:
    catches, time = fitter.catches, fitter.model.time_step
    reference = make_reference(fitter, fits, index)
    codes = catches.records.codes(time)
    totals = np.bincount(codes, catches.catch)
    caught = totals > 0
    predict = marginal_means if index.method == "lsmeans" else on_cells
    places = None if index.method == "lsmeans" else reference.places
    constant = fitter.parts[fits[-1].name].constant
    surface = _Surface([predict(fitter, fitted, reference, caught) for fitted in fits], len(caught), constant)
    weights = np.ones(1) if places is None else places.weights
    cellwise = places is not None and index.method != "area" and index.errors == "cells"
    labels = np.array([level_label(time, value) for value in reference.times[time]])
    estimates, covariance = surface.average(weights, cellwise)
    _refuse_unsound(estimates, labels, time, constant)

    when = reference.times[[name for name in ("year", "quarter") if name in reference.times]].astype(int)
    nominal = group_mean(codes, catches.rate)
    table = pd.concat([when.assign(n=np.bincount(codes), nominal=nominal), estimates], axis=1)
    table["scaled_nominal"] = nominal / nominal.mean()
    table["catch_over_effort"] = totals / np.bincount(codes, catches.units)
    warnings = list(reference.warnings)
    if (zero := (table["index"] == 0).to_numpy()).any():
        where = "" if (zero == ~caught).all() else " at the reference values"
        warnings.append(
            f"There is no catch{where} in {time} = {listing(labels[zero])}: the index is 0, with no interval."
        )
    if (vague := (table["se_log"] > 2).to_numpy()).any():
        warnings.append(
            f"The index is barely determined for {time} = {listing(labels[vague])}: its interval is over "
            "50-fold each way."
        )
    if places is None:
        if index.regions:
            warnings.append("Indices by region need the grid or area method, so none were made.")
        return Standardized(table, covariance, reference.table, tuple(warnings), reference, cellwise)
    moving = any(time in t.covariates and len(t.covariates) > 1 and t.is_predicted for f in fits for t in f.terms)
    if moving or index.method == "area":
        table["filled_share"] = ~places.fished @ weights / weights.sum()
    regions = _by_region(surface, places, when, cellwise)
    density, centre = _in_space(surface, places, when)
    return Standardized(
        table, covariance, reference.table, tuple(warnings), reference, cellwise, regions, density, centre
    )


class _Surface:
    """The product of the parts' means, a row for each time step and a column for each cell."""

    def __init__(self, predictions: Sequence[Prediction], count: int, constant: float) -> None:
        self.predictions, self.constant = predictions, constant
        self.mean = np.prod([prediction.mean for prediction in predictions], axis=0).reshape(count, -1)
        self._time = np.repeat(np.arange(count), self.mean.shape[1])

    def covariance(self, pull: Floats) -> Floats:
        """Between time steps, for a quantity whose derivative by each cell's log mean is `pull`."""
        gradients = (p.design.project_by(pull.ravel() * p.slope, self._time, len(pull)) for p in self.predictions)
        return np.sum([p.fitted.fit.covariance(g) for p, g in zip(self.predictions, gradients, strict=True)], axis=0)

    def average(self, weights: Floats, cellwise: bool) -> tuple[pd.DataFrame, Floats]:
        shares = weights / weights.sum()
        raw = self.mean @ shares
        value = np.where(raw > 0, raw - self.constant, 0)
        sound = np.where(value > 0, value, np.nan)
        covariance = self.covariance(np.nan_to_num(self.mean * shares / sound[:, None]))
        se_log = np.sqrt(np.maximum(np.diag(covariance), 0)) * (sound / sound)
        if cellwise:
            variances = sum(
                p.slope**2 * p.fitted.fit.variances(p.design) for p in self.predictions if isinstance(p.design, Design)
            )
            counted = (self.mean > 0) * shares
            total = (np.reshape(variances, self.mean.shape) * counted).sum(axis=1)
            se_log = np.sqrt(total / np.maximum(counted.sum(axis=1), 1e-300)) * raw / sound
        level = value.mean() if value.sum() > 0 else np.nan
        centring = np.eye(len(value)) - value / (level * len(value))
        scaled_se_log = np.sqrt(np.maximum(np.diag(centring @ covariance @ centring.T), 0)) * (sound / sound)
        with np.errstate(over="ignore"):
            table = {"index": value, "se_log": se_log, "cv": np.sqrt(np.expm1(se_log**2))}
            table["lower"], table["upper"] = interval(value, se_log)
            table |= {"scaled": value / level, "scaled_se_log": scaled_se_log}
            table["scaled_lower"], table["scaled_upper"] = interval(value / level, scaled_se_log)
        return pd.DataFrame(table), covariance * np.outer(sound / sound, sound / sound)


def _refuse_unsound(estimates: pd.DataFrame, labels: np.ndarray, time: str, constant: float) -> None:
    value = estimates["index"].to_numpy()
    if (negative := value < 0).any():
        raise InputError(
            f"For {time} = {listing(labels[negative])} the prediction is below the constant of {constant:.4g} that "
            "this family adds to every rate, so the index would be negative. Use the Tweedie or a delta family."
        )
    if not value.any():
        raise InputError("The prediction at the reference values is zero throughout. Choose other reference values.")
    if (wild := (value > 0) & ~(estimates["se_log"].to_numpy() < LARGEST_SE)).any():
        raise InputError(
            f"The index is not estimable for {time} = {listing(labels[wild])}: the covariates separate zero from "
            "positive catches so completely that a coefficient has no finite value. Remove a term or pool "
            "sparse levels."
        )


def _by_region(surface: _Surface, places: Places, when: pd.DataFrame, cellwise: bool) -> pd.DataFrame | None:
    if places.regions is None:
        return None
    if places.regions.nunique() > 50:
        raise InputError(
            f"index.regions has {places.regions.nunique():,} levels, and the limit is 50. Use broader areas."
        )
    tables = []
    for region in sorted(places.regions.unique()):
        weights = places.weights * (places.regions == region).to_numpy()
        table = pd.concat([when, surface.average(weights, cellwise)[0]], axis=1)
        table.loc[(table["index"] < 0) | (table["se_log"] > LARGEST_SE), table.columns[len(when.columns) :]] = np.nan
        table.insert(0, "region", level_label("", region))
        share, filled = weights.sum() / places.weights.sum(), ~places.fished @ weights / weights.sum()
        tables.append(table.assign(area_share=share, filled_share=filled))
    return pd.concat(tables, ignore_index=True)


def _in_space(surface: _Surface, places: Places, when: pd.DataFrame) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    if places.centres is None:
        return None, None
    rate = np.maximum(surface.mean - surface.constant, 0)
    density = when.merge(places.centres, how="cross").assign(value=rate.ravel(), fished=places.fished.ravel())
    total = rate @ places.weights
    total = np.where(total > 0, total, np.nan)
    centre = when.copy()
    for axis in ("lon", "lat"):
        position = places.centres[axis].to_numpy()
        centre[axis] = middle = rate @ (places.weights * position) / total
        pull = (rate > 0) * surface.mean * places.weights * (position - middle[:, None]) / total[:, None]
        centre[f"{axis}_se"] = np.sqrt(np.maximum(np.diag(surface.covariance(np.nan_to_num(pull))), 0)) * (
            total / total
        )
    return density, centre
