"""Whether each time step's value follows its records, and not a few of them or the wrong family."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cpue_core.diagnostics.definition import Finding, RemedyEffect, check
from cpue_core.diagnostics.remedies import other_family
from cpue_core.diagnostics.residuals import residual_records, residuals
from cpue_core.index.parts import record_weights
from cpue_core.logbook.records import level_label
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.run import Run
from cpue_core.support.arrays import Ints
from cpue_core.support.text import count_of, listing

LARGE_CHANGE = 1.2


@remembered
def observed_over_fitted(run: Run) -> pd.DataFrame:
    """Return each year's weighted mean observed and fitted rate, and the error of their log ratio."""
    whole = residuals(run).whole
    years = residual_records(run).numbers("year").astype(int)
    weights = record_weights(run.fitter.records, run.recipe.model)
    weight = pd.Series(np.ones(len(years)) if weights is None else weights[residuals(run).positions])
    share = weight / weight.groupby(years).transform("sum")
    table = whole[["observed", "fitted"]].mul(share, axis=0).groupby(years).sum().rename_axis("year")
    table.insert(0, "records", share.groupby(years).size())
    table = table[(table["observed"] > 0) & (table["fitted"] > 0)]
    table["ratio"] = table["observed"] / table["fitted"]
    misses = whole["observed"] - whole["fitted"] * table["ratio"].reindex(years).to_numpy()
    size = 1 / (share**2).groupby(years).sum()[table.index]
    relative = size * ((share * misses) ** 2).groupby(years).sum()[table.index] / table["observed"] ** 2
    # A year that happens to lack large catches has both a low ratio and too small a variance.
    table["se_log"] = np.sqrt(np.maximum(relative, relative.median()) / size).clip(1e-3)
    return table.reset_index()


def _drift_p_value(table: pd.DataFrame) -> float:
    """Test against one ratio for all years.

    The p-value is twice the smaller of those of a weighted test of trend and Cochran's (1954) test of heterogeneity.
    """
    weights = table["se_log"].to_numpy() ** -2
    logs = np.log(table["ratio"].to_numpy())
    logs -= np.average(logs, weights=weights)
    years = table["year"].to_numpy() - np.average(table["year"], weights=weights)
    trend = special.chdtrc(1, (weights @ (years * logs)) ** 2 / (weights @ years**2))
    return float(2 * min(trend, special.chdtrc(len(logs) - 1, weights @ logs**2)))


@check(
    "Observed against fitted means",
    remedy="The ratio differs between years, so the trend depends on the family or on a missing interaction with "
    "time. Compare families, and look at the trends by area.",
    effect=other_family,
)
def fitted_means(run: Run) -> Finding:
    table = observed_over_fitted(run)
    if len(table) < 2:
        return None, "This check needs two years with a catch."
    low, high = table.loc[table["ratio"].idxmin()], table.loc[table["ratio"].idxmax()]
    is_wide = high["ratio"] / low["ratio"] > 1.1
    p_value = _drift_p_value(table)
    finding = (
        f"The mean observed CPUE runs from {low['ratio']:.2f} times the fitted mean in {low['year']:.0f} to "
        f"{high['ratio']:.2f} times in {high['year']:.0f}."
    )
    if is_wide and p_value >= 0.001:
        finding += f" The differences have p = {min(p_value, 1):.2g}, and this check warns below 0.001."
    return is_wide and p_value < 0.001, finding


@dataclass(frozen=True)
class _Outliers:
    """The `records`, as positions in the model's, without which a time step's index would be `factor` times lower."""

    time: float
    records: Ints
    factor: float


@remembered
def _outliers(run: Run) -> list[_Outliers]:
    """Find the time steps that a few outlying catches raise by a fifth or more, starting with the worst.

    A catch is outlying if its log ratio to the model's mean is beyond Tukey's outer fence for all positive catches
    and ten times its time step's median. The time step's effect is the weighted mean of those ratios, or of their logs.
    """
    fitted = run.fits[-1]
    if fitted.is_presence:
        return []
    state = run.fitter.at_optimum(fitted)
    steps = run.fitter.time_codes[state.rows]
    rate = run.fitter.catches.rate[state.rows]
    positive = rate > 0
    if positive.sum() < 20:
        return []
    with np.errstate(divide="ignore"):
        logs = (state.family.y if fitted.logged else np.log(state.family.y)) - state.eta
    # Outliers raise their own time step's mean, so each ratio is taken relative to that step's median.
    by_step = pd.Series(logs[positive]).groupby(steps[positive])
    medians = by_step.median().where(by_step.size() >= 5, np.median(logs[positive]))
    relative = logs - medians.reindex(range(steps.max() + 1)).to_numpy()[steps]
    low, high = np.quantile(relative[positive], [0.25, 0.75])
    # A single fish where hardly any are expected has a large ratio, but it is not a large catch.
    large = rate > np.quantile(rate[positive], 0.9)
    outlying = large & (relative > max(np.log(10), high + 3 * (high - low)))
    values = logs if fitted.logged else np.exp(logs)
    weight = state.weight
    outliers = []
    for step in np.unique(steps[outlying]):
        in_step = steps == step
        few = np.flatnonzero(in_step & outlying)
        few = few[np.argsort(-(weight * values)[few])][: max(3, in_step.sum() // 100)]
        rest = in_step.copy()
        rest[few] = False
        if not (rest & positive).any():
            continue
        whole, without = (np.average(values[use], weights=weight[use]) for use in (in_step, rest))
        factor = np.exp(whole - without) if fitted.logged else whole / without
        if factor >= LARGE_CHANGE:
            outliers.append(_Outliers(float(run.fitter.times[step]), np.sort(state.rows[few]), float(factor)))
    return sorted(outliers, key=lambda step: -step.factor)


@check(
    "Few records",
    remedy="Look at the catch and effort on those rows. Correct them, or filter out very small efforts.",
    effect=lambda run: RemedyEffect("Leaving those records out", 1 - 1 / _outliers(run)[0].factor, "the index"),
)
def few_records(run: Run) -> Finding:
    steps = _outliers(run)
    if not steps:
        return False, "No time step has a few outlying records that raise its index by 20% or more."
    table = run.data.table
    sentences = []
    for step in steps[:3]:
        rows = run.fitter.records.rows[step.records]
        places = list(table.rows[rows])
        if len(table.sheets) > 1:
            places = [f"{table.rows[row]} of {table.sheets[table.files[row]]}" for row in rows]
        sentences.append(
            f"In {level_label(run.fitter.time_step, step.time)}, the index is about {step.factor:.1f} times what "
            f"it would be without {count_of(len(places), 'outlying record')} (row {listing(places)})."
        )
    if len(steps) > 3:
        sentences.append(f"There are {len(steps)} such time steps.")
    return True, " ".join(sentences)
