"""Deviance residuals, and randomized quantile residuals (Dunn and Smyth 1996) from a fixed seed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cpue_core.confidentiality.keys import Columns
from cpue_core.diagnostics.predictive import Predictive
from cpue_core.gam.families import Binomial
from cpue_core.geo.grid import lat_text, lon_text
from cpue_core.index.standardize import time_of
from cpue_core.index.surface import Z
from cpue_core.logbook.records import Records, level_label
from cpue_core.logbook.summaries import CellTable, by_cell, has_positions, natural_cell_size, rate_bins, rate_shares
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import Term
from cpue_core.support.arrays import Floats, Ints, seeded_subset
from cpue_core.support.errors import InputError

MOST_RECORDS = 100_000
MOST_PLOTTED = 2_500
LOG_RANGE = 50  # fitted values that span more than this factor are drawn on a log scale
WHOLE = "whole"


@dataclass(frozen=True)
class Residuals:
    """The residuals of the model's records at `positions`: all of them, or a repeatable sample of `MOST_RECORDS`.

    `parts` has the columns fitted, quantile and deviance for each part. `whole` is for the parts
    together, and has observed, fitted, quantile and chance_of_zero.
    """

    positions: Ints
    whole: pd.DataFrame
    parts: dict[str, pd.DataFrame]
    dispersion: float
    simulated_shares: Floats
    edges: Floats


def _quantile(bounds: tuple[Floats, Floats], random: np.random.Generator) -> Floats:
    below, at_most = bounds
    return special.ndtri(np.clip(below + random.random(len(below)) * (at_most - below), 1e-10, 1 - 1e-10))


def residuals_without(run: Run, terms: Sequence[Term]) -> Floats:
    """Return the quantile residuals of the whole model, with the effects of these terms left in them."""
    model = Predictive(run.fitter, run.fits, residuals(run).positions, terms)
    return _quantile(model.cdf(model.observed), np.random.default_rng(1))


@remembered
def residuals(run: Run) -> Residuals:
    positions = seeded_subset(len(run.fitter.records), MOST_RECORDS)
    model = Predictive(run.fitter, run.fits, positions)
    random = np.random.default_rng(1)
    observed = model.observed
    quantile = _quantile(model.cdf(observed), random)
    whole = pd.DataFrame({"observed": observed, "fitted": model.rate, "quantile": quantile})
    whole["chance_of_zero"] = model.cdf(np.zeros(len(observed)))[1]
    parts = {"presence": _presence_residuals(model, random)} if len(run.fits) == 2 else {}
    used = model.presence > 0
    if model.amount.name == "positive":
        used = observed > 0
        quantile = _quantile(model.amount_cdf(observed), random)
    y, mu = model.response(observed)[used], model.mu[used]
    theta = model.amount.fit.theta
    fitted = (model.rate / np.maximum(model.presence, 1e-300))[used]
    deviance = model.family.deviance_residuals(y, mu, theta)
    parts[model.amount.name] = pd.DataFrame({"fitted": fitted, "quantile": quantile[used], "deviance": deviance})
    scale = np.broadcast_to(model.parameters.get("scale", 1.0), len(used))[used]
    pearson = np.mean((y - mu) ** 2 / np.maximum(model.family.variance(mu, theta) * scale, 1e-300))
    dispersion = float(pearson / (1 - model.amount.edf / model.amount.count))
    edges = rate_bins(observed)
    simulated = [rate_shares(model.draw(random), edges) for _ in range(max(2, 200_000 // len(observed)))]
    return Residuals(positions, whole, parts, dispersion, np.mean(simulated, axis=0), edges)


def residual_records(run: Run) -> Records:
    """Return the records that the residuals belong to."""
    return run.fitter.records.take(residuals(run).positions)


def _presence_residuals(model: Predictive, random: np.random.Generator) -> pd.DataFrame:
    is_uncertain = (model.presence > 0) & (model.presence < 1)
    y = (model.observed[is_uncertain] > 0).astype(float)
    chance = model.presence[is_uncertain]
    quantile = _quantile(Binomial(y).cdf(y, chance, {}), random)
    deviance = Binomial(y).deviance_residuals(y, chance, np.zeros(0))
    return pd.DataFrame({"fitted": chance, "quantile": quantile, "deviance": deviance})


def trend_line(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return some quantiles of x, and the LOWESS of y there (Cleveland 1979), with no robustness iterations."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    at = np.unique(np.quantile(x, np.linspace(0, 1, 60), method="nearest"))
    if len(at) < 2:
        return at[:0], at[:0]
    # statsmodels has an absolute tolerance for the spread of x. It gives NaN where half of the x are equal.
    with np.errstate(invalid="ignore"):
        smoothed = lowess(y, x / np.ptp(x), frac=0.5, it=0, xvals=at / np.ptp(x))
    return at, np.where(np.isnan(smoothed), pd.Series(y).groupby(x).mean()[at], smoothed)


@dataclass(frozen=True)
class ResidualShape:
    """What the residual plots draw: few enough points for a browser, whatever the number of records."""

    points: pd.DataFrame
    trend: Floats
    qq: pd.DataFrame
    qq_line: Floats
    histogram: pd.DataFrame
    count: int
    is_log: bool


@remembered
def residual_shape(run: Run, part: str, kind: str) -> ResidualShape:
    table = residuals(run).whole if part == WHOLE else residuals(run).parts[part]
    values = table[kind].to_numpy()
    count = len(values)
    points = table.iloc[seeded_subset(count, MOST_PLOTTED)][["fitted", kind]].set_axis(["fitted", "residual"], axis=1)
    fitted = points["fitted"].to_numpy()
    is_log = part != "presence" and fitted.max() > LOG_RANGE * fitted.min() > 0
    at, smoothed = trend_line(np.log(fitted) if is_log else fitted, points["residual"].to_numpy())
    trend = np.column_stack([np.exp(at) if is_log else at, smoothed])
    # Ranks evenly spaced on the normal scale keep every point of the tails.
    ranks = np.unique(np.clip(special.ndtr(np.linspace(-5, 5, 600)) * count, 0, count - 1).astype(int))
    qq = pd.DataFrame({"normal": special.ndtri((ranks + 0.5) / count), "residual": np.sort(values)[ranks]})
    counts, edges = np.histogram(values, 30, (values.min() - 1e-6, values.max() + 1e-6))
    histogram = pd.DataFrame({"residual": (edges[:-1] + edges[1:]) / 2, "density": counts / count / np.diff(edges)})
    histogram["normal"] = np.exp(-(histogram["residual"] ** 2) / 2) / np.sqrt(2 * np.pi)
    # Quantile residuals should be standard normal; deviance residuals only normal, so their line joins the quartiles.
    low, high = np.quantile(values, [0.25, 0.75])
    line = qq["normal"] if kind == "quantile" else (low + high) / 2 + qq["normal"] * (high - low) / 1.349
    return ResidualShape(points, trend, qq, line.to_numpy(), histogram, count, is_log)


@remembered
def residuals_by(run: Run, name: str) -> pd.DataFrame:
    """Return the mean quantile residual at each level, with the range that chance alone would give it."""
    levels = np.asarray(residual_records(run)[name])
    by_level = residuals(run).whole.groupby(levels)
    table = by_level.agg(
        records=("quantile", "size"),
        mean=("quantile", "mean"),
        sd=("quantile", "std"),
        zero_share=("observed", lambda rate: (rate == 0).mean()),
        expected_zero_share=("chance_of_zero", "mean"),
    )
    margin = Z / np.sqrt(table["records"])
    table = table.assign(lower=table["mean"] - margin, upper=table["mean"] + margin)
    return table.rename_axis("level").reset_index()


@remembered
def residual_cells(run: Run) -> CellTable:
    catches = run.sample.catches.take(residuals(run).positions)
    size = natural_cell_size(catches.records)
    return by_cell(catches, size, means_of={"value": residuals(run).whole["quantile"].to_numpy()})


@remembered
def trend_areas(run: Run, area: str | None) -> np.ndarray:
    """Return each record's area. With no `area` column, the grounds are cut in four at the median position."""
    records = run.sample.catches.records
    if area is not None:
        return records[area].map(lambda level: level_label(area, level), na_action="ignore").to_numpy(object)
    if not has_positions(records):
        raise InputError("Implied trends need positions or a column of areas.")
    lon, lat = records.numbers("lon"), records.numbers("lat")
    meridian, parallel = np.nanmedian(lon).round(), np.nanmedian(lat).round()
    names = [f"{a} of {lat_text(parallel)}, {b} of {lon_text(meridian)}" for a in "SN" for b in "WE"]
    return np.array([*names, None])[np.where(np.isnan(lon + lat), 4, 2 * (lat >= parallel) + (lon >= meridian))]


def trend_keys(run: Run, area: str | None) -> Columns:
    return {"area": trend_areas(run, area), "time": run.recipe.model.time_step}


@remembered
def implied_trends(run: Run, area: str | None) -> pd.DataFrame:
    """Return the scaled index times observed over fitted, by area and time step, rescaled to the index's level."""
    times = residual_records(run).numbers(run.fitter.time_step)
    areas = trend_areas(run, area)[residuals(run).positions]
    if len(pd.unique(areas)) > 24:
        raise InputError("There are more than 24 areas, too many to draw. Choose broader ones.")
    strata = residuals(run).whole.groupby([areas, times])
    table = strata.agg(records=("observed", "size"), observed=("observed", "sum"), fitted=("fitted", "sum"))
    table = table.rename_axis(["area", "time"]).reset_index()
    table["scaled"] = table["time"].map(dict(zip(time_of(run.result.table), run.result.table["scaled"], strict=True)))
    table["implied"] = table["scaled"] * table.pop("observed") / table.pop("fitted").where(lambda total: total > 0)
    weighted = table[["scaled", "implied"]].mul(table["records"], axis=0).where(table["implied"].notna(), 0, axis=0)
    totals = weighted.groupby(table["area"]).transform("sum")
    table["implied"] *= totals["scaled"] / totals["implied"].where(totals["implied"] > 0)
    return table
