"""Deviance residuals, and randomized quantile residuals (Dunn and Smyth 1996) from a fixed seed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cpue_core.confidentiality.gate import Keys
from cpue_core.diagnostics.lowess import lowess
from cpue_core.diagnostics.predictive import Predictive
from cpue_core.gam.families import Binomial
from cpue_core.geo.grid import lat_text, lon_text
from cpue_core.index.standardize import time_of
from cpue_core.index.surface import Z
from cpue_core.logbook.records import level_label
from cpue_core.logbook.summaries import CellTable, by_cell, has_positions, natural_cell_size, rate_bins, rate_shares
from cpue_core.pipeline.run import Run, remembered
from cpue_core.recipe.model import Term
from cpue_core.support.arrays import Floats, Ints, group_mean, seeded_subset
from cpue_core.support.errors import InputError

MOST_RECORDS = 100_000
MOST_PLOTTED = 2_500
LOG_RANGE = 50  # fitted values that span more than this factor are drawn on a log scale
WHOLE = "whole"


@dataclass(frozen=True)
class Residuals:
    """For the model's records at `positions`: all of them, or a repeatable sample of `MOST_RECORDS`.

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
    """The quantile residuals of the whole model, with the effects of these terms left in them."""
    model = Predictive(run.fitter, run.fits, residuals(run).positions, terms)
    return _quantile(model.cdf(model.observed), np.random.default_rng(1))


@remembered
def residuals(run: Run) -> Residuals:
    positions = seeded_subset(len(run.sample.catches.catch), MOST_RECORDS)
    model, random = Predictive(run.fitter, run.fits, positions), np.random.default_rng(1)
    observed, amount = model.observed, model.amount
    whole = pd.DataFrame(
        {"observed": observed, "fitted": model.rate, "quantile": _quantile(model.cdf(observed), random)}
    )
    whole["chance_of_zero"] = model.cdf(np.zeros(len(observed)))[1]
    parts = {}
    if len(run.fits) == 2:
        own = (model.presence > 0) & (model.presence < 1)
        y, chance = (observed[own] > 0).astype(float), model.presence[own]
        binomial = Binomial(y)
        quantile, deviance = (
            _quantile(binomial.cdf(y, chance, {}), random),
            binomial.deviance_residuals(y, chance, np.zeros(0)),
        )
        parts["presence"] = pd.DataFrame({"fitted": chance, "quantile": quantile, "deviance": deviance})
    own = observed > 0 if amount.name == "positive" else model.presence > 0
    y, mu, theta = model.response(observed)[own], model.mu[own], amount.fit.theta
    positive = amount.name == "positive"
    parts[amount.name] = pd.DataFrame({
        "fitted": (model.rate / np.maximum(model.presence, 1e-300))[own],
        "quantile": (_quantile(model.amount_cdf(observed), random) if positive else whole["quantile"].to_numpy())[own],
        "deviance": model.family.deviance_residuals(y, mu, theta),
    })  # fmt: skip
    scale = np.broadcast_to(model.parameters.get("scale", 1.0), len(own))[own]
    pearson = np.mean((y - mu) ** 2 / np.maximum(model.family.variance(mu, theta) * scale, 1e-300))
    edges, draws = rate_bins(observed), max(2, 200_000 // len(observed))
    simulated = np.mean([rate_shares(model.draw(random), edges) for _ in range(draws)], axis=0)
    return Residuals(positions, whole, parts, float(pearson / (1 - amount.edf / amount.count)), simulated, edges)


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
    values, count = table[kind].to_numpy(), len(table)
    points = table.iloc[seeded_subset(count, MOST_PLOTTED)][["fitted", kind]].set_axis(["fitted", "residual"], axis=1)
    fitted = points["fitted"].to_numpy()
    is_log = part != "presence" and fitted.max() > LOG_RANGE * fitted.min() > 0
    at, smoothed = lowess(np.log(fitted) if is_log else fitted, points["residual"].to_numpy())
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
    """The mean quantile residual at each level, with the range that chance alone would give it."""
    found = residuals(run)
    records = run.sample.catches.records.take(found.positions)
    table = found.whole.groupby(np.asarray(records[name])).agg(
        records=("quantile", "size"),
        mean=("quantile", "mean"),
        sd=("quantile", "std"),
        zero_share=("observed", lambda rate: (rate == 0).mean()),
        expected_zero_share=("chance_of_zero", "mean"),
    )
    table["lower"], table["upper"] = (table["mean"] + side * Z / np.sqrt(table["records"]) for side in (-1, 1))
    return table.rename_axis("level").reset_index()


@remembered
def residual_cells(run: Run) -> CellTable:
    found = residuals(run)
    catches = run.sample.catches.take(found.positions)
    size = natural_cell_size(catches.records)
    return by_cell(catches, size, means_of={"value": found.whole["quantile"].to_numpy()})


@remembered
def trend_areas(run: Run, area: str | None) -> np.ndarray:
    """Each record's area. With no `area` column, the grounds are cut in four at the median position."""
    records = run.sample.catches.records
    if area is not None:
        return records[area].map(lambda level: level_label(area, level), na_action="ignore").to_numpy(object)
    if not has_positions(records):
        raise InputError("Implied trends need positions or a column of areas.")
    lon, lat = records.numbers("lon"), records.numbers("lat")
    meridian, parallel = np.nanmedian(lon).round(), np.nanmedian(lat).round()
    names = [f"{a} of {lat_text(parallel)}, {b} of {lon_text(meridian)}" for a in "SN" for b in "WE"]
    return np.array([*names, None])[np.where(np.isnan(lon + lat), 4, 2 * (lat >= parallel) + (lon >= meridian))]


def trend_keys(run: Run, area: str | None) -> Keys:
    return {"area": trend_areas(run, area), "time": run.recipe.model.time_step}


@remembered
def implied_trends(run: Run, area: str | None) -> pd.DataFrame:
    """The scaled index times observed over fitted, in each area and time step, rescaled to the index's level there."""
    found = residuals(run)
    records, time = run.sample.catches.records.take(found.positions), run.recipe.model.time_step
    areas = trend_areas(run, area)[found.positions]
    if len(pd.unique(areas)) > 24:
        raise InputError("There are more than 24 areas, too many to draw. Choose broader ones.")
    table = found.whole.groupby([areas, records.numbers(time)]).agg(
        records=("observed", "size"), observed=("observed", "sum"), fitted=("fitted", "sum")
    )
    table = table.rename_axis(["area", "time"]).reset_index()
    table["scaled"] = table["time"].map(dict(zip(time_of(run.result.table), run.result.table["scaled"], strict=True)))
    table["implied"] = table["scaled"] * table.pop("observed") / table.pop("fitted").where(lambda total: total > 0)
    codes = pd.factorize(table["area"])[0]
    weighted = [
        group_mean(codes, (table[name] * table["records"]).where(table["implied"].notna(), 0))
        for name in ("scaled", "implied")
    ]
    table["implied"] *= (weighted[0] / np.where(weighted[1] > 0, weighted[1], np.nan))[codes]
    return table
