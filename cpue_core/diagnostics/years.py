"""Whether each time step's value follows its records, and not a few of them or the wrong family."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cpue_core.diagnostics.residuals import residuals
from cpue_core.index.parts import record_weights
from cpue_core.pipeline.run import Run, remembered
from cpue_core.support.arrays import Ints

LARGE_CHANGE = 1.2


@remembered
def observed_over_fitted(run: Run) -> pd.DataFrame:
    """Each year's mean observed and fitted rate, under the model's weights, and the error of their log ratio."""
    found, weights = residuals(run), record_weights(run.sample.catches.records, run.recipe.model)
    years = run.sample.catches.records.numbers("year")[found.positions].astype(int)
    weight = pd.Series(np.ones(len(years)) if weights is None else weights[found.positions])
    share = weight / weight.groupby(years).transform("sum")
    table = found.whole[["observed", "fitted"]].mul(share, axis=0).groupby(years).sum().rename_axis("year")
    table.insert(0, "records", share.groupby(years).size())
    table = table[(table["observed"] > 0) & (table["fitted"] > 0)]
    table["ratio"] = table["observed"] / table["fitted"]
    misses = found.whole["observed"] - found.whole["fitted"] * table["ratio"].reindex(years).to_numpy()
    size = 1 / (share**2).groupby(years).sum()[table.index]
    relative = size * ((share * misses) ** 2).groupby(years).sum()[table.index] / table["observed"] ** 2
    # A year that happens to lack large catches has both a low ratio and too small a variance.
    table["se_log"] = np.sqrt(np.maximum(relative, relative.median()) / size).clip(1e-3)
    return table.reset_index()


def drift(table: pd.DataFrame) -> tuple[float, float]:
    """How many times the highest ratio is the lowest, and the p-value against one ratio for all years.

    That is the smaller of a weighted test of trend and Cochran's (1954) test of heterogeneity, doubled.
    """
    weights, logs = table["se_log"].to_numpy() ** -2, np.log(table["ratio"].to_numpy())
    logs, years = (v - np.average(v, weights=weights) for v in (logs, table["year"].to_numpy(float)))
    trend = special.chdtrc(1, (weights @ (years * logs)) ** 2 / (weights @ years**2))
    return float(np.exp(np.ptp(logs))), float(2 * min(trend, special.chdtrc(len(logs) - 1, weights @ logs**2)))


@dataclass(frozen=True)
class Leverage:
    """The `records`, as positions in the model's, without which a time step's index would be `factor` times lower."""

    time: float
    records: Ints
    factor: float


@remembered
def few_records(run: Run) -> list[Leverage]:
    """Time steps that a few outlying catches raise by a fifth or more.

    A catch is outlying if its log ratio to the model's mean is beyond Tukey's outer fence for all positive catches
    and ten times its time step's median. The time step's effect is the weighted mean of those ratios, or of their logs.
    """
    fitted, catches, time = run.fits[-1], run.fitter.catches, run.recipe.model.time_step
    if fitted.is_presence:
        return []
    state, within = run.fitter.at_optimum(fitted), run.fitter.parts[fitted.name].within
    positions = np.arange(len(catches.catch)) if within is None else np.flatnonzero(within)
    positions = positions if state.use is None else positions[state.use]
    steps, y, weight = catches.records.codes(time)[positions], state.family.y, state.weight
    positive = catches.catch[positions] > 0
    with np.errstate(divide="ignore"):
        logs = y - state.eta if fitted.logged else np.log(y) - state.eta
    if positive.sum() < 20:
        return []
    # Outliers raise their own time step's mean, so each ratio is taken relative to that step's median.
    by_step = pd.Series(logs[positive]).groupby(steps[positive])
    medians = by_step.median().where(by_step.size() >= 5, np.median(logs[positive]))
    relative = logs - medians.reindex(range(steps.max() + 1)).to_numpy()[steps]
    low, high = np.quantile(relative[positive], [0.25, 0.75])
    # A single fish where hardly any are expected has a large ratio, but it is not a large catch.
    large = catches.rate[positions] > np.quantile(catches.rate[positions][positive], 0.9)
    outlying = large & (relative > max(np.log(10), high + 3 * (high - low)))
    values, found = logs if fitted.logged else np.exp(logs), []
    for step in np.unique(steps[outlying]):
        own = steps == step
        few = np.flatnonzero(own & outlying)
        few = few[np.argsort(-(weight * values)[few])][: max(3, own.sum() // 100)]
        rest = own.copy()
        rest[few] = False
        if not (rest & positive).any():
            continue
        whole, without = (np.average(values[use], weights=weight[use]) for use in (own, rest))
        factor = np.exp(whole - without) if fitted.logged else whole / without
        if factor >= LARGE_CHANGE:
            found.append(Leverage(float(catches.records.levels(time)[step]), np.sort(positions[few]), float(factor)))
    return sorted(found, key=lambda one: -one.factor)
