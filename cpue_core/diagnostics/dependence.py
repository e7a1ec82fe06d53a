"""Whether the errors allow for the dependence among records: within trips, and between halves of the fleet."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cpue_core.advice.terms.dependence import with_dependence
from cpue_core.diagnostics.definition import Finding, Fix, RemedyEffect, check
from cpue_core.diagnostics.remedies import for_any_vessel, interval_effect
from cpue_core.diagnostics.residuals import residuals
from cpue_core.index.estimate import estimate
from cpue_core.index.standardize import time_of
from cpue_core.index.surface import Z
from cpue_core.index.uncertainty import cluster_columns
from cpue_core.logbook.records import Records
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.resolve import with_logbook_names
from cpue_core.pipeline.run import Run
from cpue_core.support.arrays import Floats, Ints, Mask, combine, distinct_per_group, group_mean
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, listing

FEWEST_VESSELS = 4
MOST_SPLITS = 4


@dataclass(frozen=True)
class Correlation:
    """The residuals' correlation in one kind of group. A mean's variance is `design_effect` times the model's."""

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
    """Return the correlations within trips and within vessel-years, where the records can show them."""
    records = run.fitter.records
    trip = run.data.dataset.trip_column(records)
    units = np.arange(len(records))
    results = []
    for group, names in (("trip", [trip] if trip else []), ("vessel-year", ["vessel", "year"])):
        if names and all(name in records for name in names):
            known = np.all([records.codes(name) >= 0 for name in names], axis=0)
            groups = np.where(known, records.groups(names)[0], -1)
            if result := _within(run, group, groups, units):
                results.append(result)
                # Once trips are allowed for, the question is whether a vessel-year's trips are alike.
                units = groups if result.allowed_for else units
    return results


def _within(run: Run, group: str, groups: Ints, units: Ints) -> Correlation | None:
    """Make a one-way analysis of variance of the `units`' mean quantile residuals (Donner 1986).

    With the mean squares B between and W within groups of the adjusted mean size n, the correlation is
    (B − W) / (B + (n − 1) W). The design effect is 1 + correlation × (Σ size² / Σ size − 1) (Kish 1965).
    """
    known = (groups >= 0) & (units >= 0)
    is_used = known[residuals(run).positions]
    positions = residuals(run).positions[is_used]
    if not len(positions):
        return None
    unit, first = combine([units[positions]])
    values = group_mean(unit, residuals(run).whole["quantile"].to_numpy()[is_used])
    positions = positions[first]
    codes = pd.factorize(groups[positions])[0]
    # A group lies within a year, and whatever a whole year shares is no matter of dependence.
    years, distinct = pd.factorize(run.fitter.records.codes("year")[positions])
    values -= group_mean(years, values)[years]
    sizes = np.bincount(codes)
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
    records = run.fitter.records.take(groups >= 0)
    groups = groups[groups >= 0]
    clusters = cluster_columns(run.recipe.index, records) if run.recipe.index.errors == "robust" else ()
    if clusters and distinct_per_group(groups, records.groups(clusters)[0]).max() == 1:
        return True
    effects = [records.groups(term.names)[0] for term in run.recipe.model.terms if not (term.is_predicted or term.only)]
    count = len(np.unique(groups))
    return any(len(combine([groups, levels])[1]) == count == levels.max() + 1 for levels in effects)


def _allow_for_dependence(run: Run) -> Fix | None:
    given = with_logbook_names(run.data.given, run.data.dataset)
    recipe = with_dependence(run.data, given)
    becomes_robust = recipe.index.errors == "robust" and given.index.errors != "robust"
    helps = recipe.model != given.model or becomes_robust
    return Fix("Allow for trips and vessel-years", recipe) if helps else None


@remembered
def _with_wider_errors(run: Run) -> RemedyEffect:
    """Measure the effect of allowing for trips, or of an added CV if the model already does."""
    if fix := _allow_for_dependence(run):
        return interval_effect(run, "Allowing for trips and vessel-years", run.again(fix.recipe).result.table)
    added = np.log1p(missing_cv(split_fleet(run)) ** 2)
    se_log = run.result.table["scaled_se_log"]
    change = float(np.expm1(Z * (np.sqrt(se_log**2 + added) - se_log)).max())
    return RemedyEffect("The added CV that the halves call for", change, "the 95% limits")


@check(
    "Correlation within trips",
    remedy='Allow for trips and vessel-years: add random effects for them, or set index.errors to "robust".',
    effect=_with_wider_errors,
    fix=_allow_for_dependence,
)
def trip_correlation(run: Run) -> Finding:
    results = correlations(run)
    if not results:
        return None, "This check needs trips or vessels, with several records each."
    if ignored := [result for result in results if result.is_ignored]:
        within = listing(f"{result.correlation:.2f} within a {result.group}" for result in ignored)
        factor = np.sqrt(max(result.design_effect for result in ignored))
        return True, (
            f"Residuals have a correlation of {within}. The errors do not allow for that, so the true "
            f"errors may be {factor:.1f} times those shown."
        )
    return False, " ".join(
        f"The errors allow for {result.group}s."
        if result.allowed_for
        else f"Residuals have a correlation of {result.correlation:z.2f} within a {result.group}."
        for result in results
    )


def split_count(run: Run) -> int:
    """Return how many times the fleet is split: less often if fits are slow, and never with too few vessels."""
    records = run.fitter.records
    vessels = len(records.levels("vessel")) if "vessel" in records else 0
    if vessels < FEWEST_VESSELS or len(run.result.table) < 3:
        return 0
    if run.recipe.model.field:
        return 1
    return int(np.clip(min(200_000 // len(records), 2 ** min(vessels // 2 - 1, 8)), 1, MOST_SPLITS))


def _halves(records: Records, split: int) -> tuple[Mask, Mask]:
    """Mark the records of each half. Vessels are paired by their number of records, and each pair is split."""
    codes = records.codes("vessel")
    order = np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")
    flips = np.random.default_rng(split).integers(0, 2, (len(order) + 1) // 2)
    flips[:3] = [0, split % 2, split // 2][: len(flips)]  # so that no two splits are the same
    first = np.zeros(len(order), bool)
    first[order] = (np.arange(len(order)) + np.repeat(flips, 2)[: len(order)]) % 2 == 0
    return first[codes] & (codes >= 0), ~first[codes] & (codes >= 0)


@remembered(has_labels=False)
def one_split(run: Run, split: int) -> pd.DataFrame | None:
    """Return both halves' scaled indices and errors, and z, or None if a half gives no index.

    z is the difference of the log indices, less its mean over time, over the root sum of their squared errors.
    """
    errors = "robust" if run.recipe.index.errors == "robust" else "delta"
    index = for_any_vessel(run.recipe.index).changed(regions=None, errors=errors)
    halves = []
    for half, use in zip(("first", "second"), _halves(run.fitter.records, split), strict=True):
        try:
            table = estimate(run.fitter.on(use), index).result.table
        except InputError:
            return None
        values = table[["scaled", "scaled_se_log"]].to_numpy()
        halves.append(pd.DataFrame(values, time_of(table), [half, f"{half}_se_log"]))
    both = pd.concat(halves, axis=1).dropna().sort_index()
    if len(both) < 3:
        return None
    difference = np.log(both["first"] / both["second"])
    both["second"] *= np.exp(difference.mean())
    both["z"] = (difference - difference.mean()) / np.hypot(both["first_se_log"], both["second_se_log"]).clip(1e-6)
    return both.rename_axis("time").reset_index()


def split_fleet(run: Run) -> pd.DataFrame:
    """Return every split that gives two indices."""
    splits = {split + 1: one_split(run, split) for split in range(split_count(run))}
    tables = [table.assign(split=split)[["split", *table]] for split, table in splits.items() if table is not None]
    if not tables:
        raise InputError(
            f"The split-fleet test needs {FEWEST_VESSELS} vessels, three time steps, and a model that gives an index "
            "for each half of the fleet."
        )
    return pd.concat(tables, ignore_index=True)


def shown_splits(run: Run) -> pd.DataFrame:
    """Return the splits to be shown. Each half's index is then on show, so each half must pass the gate."""
    for split in range(split_count(run)):
        first, second = _halves(run.fitter.records, split)
        if run.gate.failing(np.where(first | second, second, -1)).any():
            raise InputError(f"The halves' indices are not shown, since they would be of a fleet {run.gate.rule}.")
    return split_fleet(run)


def missing_cv(table: pd.DataFrame) -> float:
    """Return the added CV that would make the halves agree. The whole fleet has half of each half's extra variance."""
    from scipy import optimize

    variance: Floats = (table["first_se_log"] ** 2 + table["second_se_log"] ** 2).to_numpy()
    squares = table["z"].to_numpy() ** 2 * variance

    def excess(extra: float) -> float:
        return float(np.mean(squares / (variance + extra + 1e-12)) - 1)

    extra = optimize.brentq(excess, 0, 2 * squares.max()) if excess(0) > 0 else 0.0
    return float(np.sqrt(np.expm1(extra / 4)))


def _widen_errors(run: Run) -> Fix | None:
    if fix := _allow_for_dependence(run):
        return fix
    cv = round(missing_cv(split_fleet(run)), 2)
    if cv <= (run.recipe.export.added_cv or 0):
        return None
    recipe = run.data.given.with_value(("export", "added_cv"), min(cv, 5))
    return Fix(f"Add a CV of {cv:g} to the assessment files", recipe)


@check(
    "Split fleet",
    remedy="The errors are too small. Allow for trips and vessel-years. If the model already does, look for a missing "
    "covariate, or give the assessment files an added CV.",
    effect=_with_wider_errors,
    fix=_widen_errors,
    refits=True,
)
def halves_of_the_fleet(run: Run) -> Finding:
    """Test the share of time steps with |z| < 1.96 against the 95% that right errors would give."""
    try:
        table = split_fleet(run)
    except InputError as error:
        return None, str(error)
    share = float((table["z"].abs() < Z).mean())
    splits = table["split"].nunique()
    # Splits share their vessels, so each that counts as independent needs six of them.
    count = len(table) / splits * np.clip(len(run.fitter.records.levels("vessel")) / 6, 1, splits)
    return share < 0.85 and special.betainc((1 - share) * count, share * count + 1, 0.05) < 0.002, (
        f"Indices from two halves of the fleet agree within their 95% errors in {share:.0%} of the "
        f"{run.fitter.time_step.replace('_', '-')}s ({count_of(splits, 'split')}). About 95% is expected."
    )
