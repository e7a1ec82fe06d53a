"""Whether the errors allow for the dependence among records: within trips, and between halves of the fleet."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cpue_core.diagnostics.residuals import residuals
from cpue_core.index.estimate import estimate
from cpue_core.index.standardize import time_of
from cpue_core.index.surface import Z
from cpue_core.index.uncertainty import cluster_columns
from cpue_core.logbook.records import Records
from cpue_core.pipeline.run import Run, remembered, remembered_numbers
from cpue_core.support.arrays import Floats, Ints, Mask, combine, distinct_per_group, group_mean
from cpue_core.support.errors import InputError

FEWEST_VESSELS = 4
MOST_SPLITS = 4


@dataclass(frozen=True)
class Correlation:
    """Of the residuals within one kind of group. A mean's variance is `design_effect` times what the model says."""

    group: str
    correlation: float
    design_effect: float
    p_value: float
    allowed_for: bool

    @property
    def is_ignored(self) -> bool:
        return not self.allowed_for and self.p_value < 0.001 and self.design_effect > 1.2


@remembered
def correlations(run: Run) -> list[Correlation]:
    records, found = run.sample.catches.records, []
    trip, units = run.data.dataset.trip_column(records), np.arange(len(records))
    for group, names in (("trip", [trip] if trip else []), ("vessel-year", ["vessel", "year"])):
        if names and all(name in records for name in names):
            known = np.all([records.codes(name) >= 0 for name in names], axis=0)
            groups = np.where(known, records.groups(names)[0], -1)
            if (result := _within(run, group, groups, units)) is not None:
                found.append(result)
                # Once trips are allowed for, the question is whether a vessel-year's trips are alike.
                units = groups if result.allowed_for else units
    return found


def _within(run: Run, group: str, groups: Ints, units: Ints) -> Correlation | None:
    """A one-way analysis of variance of the `units`' mean quantile residuals (Donner 1986).

    With the mean squares B between and W within groups of the adjusted mean size n, the correlation is
    (B − W) / (B + (n − 1) W). The design effect is 1 + correlation × (Σ size² / Σ size − 1) (Kish 1965).
    """
    found = residuals(run)
    known = (groups >= 0) & (units >= 0)
    positions = found.positions[known[found.positions]]
    if not len(positions):
        return None
    unit, first = combine([units[positions]])
    values, positions = group_mean(unit, found.whole["quantile"].to_numpy()[known[found.positions]]), positions[first]
    codes = pd.factorize(groups[positions])[0]
    # A group lies within a year, and whatever a whole year shares is no matter of dependence.
    years, distinct = pd.factorize(run.sample.catches.records.codes("year")[positions])
    values, sizes = values - group_mean(years, values)[years], np.bincount(codes)
    between_df, within_df = len(sizes) - len(distinct), len(values) - len(sizes)
    if between_df < 5 or within_df < 10:
        return None
    means = group_mean(codes, values)
    between = sizes @ means**2 / between_df
    within = max(np.sum((values - means[codes]) ** 2) / within_df, 1e-12)
    size = (len(values) - sizes @ sizes / len(values)) / between_df
    correlation = (between - within) / (between + (size - 1) * within)
    whole = distinct_per_group(groups[known], units[known]).astype(float)
    effect = 1 + correlation * (whole @ whole / whole.sum() - 1)
    p_value = special.fdtrc(between_df, within_df, between / within)
    return Correlation(group, float(correlation), float(effect), float(p_value), _is_allowed_for(run, groups))


def _is_allowed_for(run: Run, groups: Ints) -> bool:
    """Whether the groups lie within the clusters of robust errors, or are the levels of a random effect."""
    known = groups >= 0
    records, groups = run.sample.catches.records.take(known), groups[known]

    def codes(names: tuple[str, ...]) -> Ints:
        return records.groups(names)[0]

    clusters = cluster_columns(run.recipe.index, records) if run.recipe.index.errors == "robust" else ()
    if clusters and distinct_per_group(groups, codes(clusters)).max() == 1:
        return True
    effects = [codes(term.names) for term in run.recipe.model.terms if not term.is_predicted and not term.only]
    count = len(np.unique(groups))
    return any(len(combine([groups, own])[1]) == count == own.max() + 1 for own in effects)


def split_count(run: Run) -> int:
    """How many times the fleet is split: less often if fits are slow, and never with too few vessels."""
    records = run.sample.catches.records
    vessels = len(records.levels("vessel")) if "vessel" in records else 0
    if vessels < FEWEST_VESSELS or len(run.result.table) < 3:
        return 0
    if run.recipe.model.field:
        return 1
    return int(np.clip(min(200_000 // len(records), 2 ** min(vessels // 2 - 1, 8)), 1, MOST_SPLITS))


def _halves(records: Records, split: int) -> tuple[Mask, Mask]:
    """Vessels are paired by their number of records, and one of each pair goes to each half."""
    codes = records.codes("vessel")
    order = np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")
    flips = np.random.default_rng(split).integers(0, 2, (len(order) + 1) // 2)
    flips[:3] = [0, split % 2, split // 2][: len(flips)]  # so that no two splits are the same
    first = np.zeros(len(order), bool)
    first[order] = (np.arange(len(order)) + np.repeat(flips, 2)[: len(order)]) % 2 == 0
    return first[codes] & (codes >= 0), ~first[codes] & (codes >= 0)


@remembered_numbers
def one_split(run: Run, split: int) -> pd.DataFrame | None:
    """Both halves' scaled indices and errors, and z. None if a half gives no index.

    z is the difference of the log indices, less its mean over time, over the root sum of their squared errors.
    """
    index = run.recipe.index
    at = {name: value for name, value in index.at.items() if name != "vessel"}
    index, halves = index.changed(at=at, regions=None, errors="robust" if index.errors == "robust" else "delta"), []
    for half, use in zip(("first", "second"), _halves(run.sample.catches.records, split), strict=True):
        try:
            table = estimate(run.fitter.on(use), index).result.table
        except InputError:
            return None
        halves.append(
            pd.DataFrame({half: table["scaled"], f"{half}_se_log": table["scaled_se_log"]}).set_index(time_of(table))
        )
    both = pd.concat(halves, axis=1).dropna().sort_index()
    if len(both) < 3:
        return None
    difference = np.log(both["first"] / both["second"])
    both["second"] *= np.exp(difference.mean())
    both["z"] = (difference - difference.mean()) / np.hypot(both["first_se_log"], both["second_se_log"]).clip(1e-6)
    return both.rename_axis("time").reset_index()


def split_fleet(run: Run) -> pd.DataFrame:
    """Every split that gives two indices."""
    splits = {split + 1: one_split(run, split) for split in range(split_count(run))}
    tables = [table.assign(split=split)[["split", *table]] for split, table in splits.items() if table is not None]
    if not tables:
        raise InputError(
            f"The split-fleet test needs {FEWEST_VESSELS} vessels, three time steps, and a model that gives an index "
            "for each half of the fleet."
        )
    return pd.concat(tables, ignore_index=True)


def shown_splits(run: Run) -> pd.DataFrame:
    """Each half's index is on show, so each half must pass the gate."""
    for split in range(split_count(run)):
        first, second = _halves(run.sample.catches.records, split)
        if run.gate.failing(np.where(first | second, second, -1)).any():
            raise InputError(f"The halves' indices are not shown, since they would be of a fleet {run.gate.rule}.")
    return split_fleet(run)


def agreement(table: pd.DataFrame, vessels: int) -> tuple[float, float]:
    """The share of time steps with |z| < 1.96, and the chance of so few if the errors were right.

    Splits share their vessels, so each that counts as independent needs six of them.
    """
    share, splits = float((table["z"].abs() < Z).mean()), table["split"].nunique()
    count = len(table) / splits * np.clip(vessels / 6, 1, splits)
    return share, float(special.betainc((1 - share) * count, share * count + 1, 0.05)) if share < 1 else 1.0


def missing_cv(table: pd.DataFrame) -> float:
    """The added CV that would make the halves agree. The whole fleet has half of each half's extra variance."""
    from scipy import optimize

    variance: Floats = (table["first_se_log"] ** 2 + table["second_se_log"] ** 2).to_numpy()
    squares = table["z"].to_numpy() ** 2 * variance

    def excess(extra: float) -> float:
        return float(np.mean(squares / (variance + extra + 1e-12)) - 1)

    extra = optimize.brentq(excess, 0, 2 * squares.max()) if excess(0) > 0 else 0.0
    return float(np.sqrt(np.expm1(extra / 4)))
