"""How to measure a remedy's effect on the index, and the remedies that several checks share."""

import numpy as np
import pandas as pd

from cpue_core.advice.starting.trials import Trials
from cpue_core.advice.terms.field_switch import with_field
from cpue_core.diagnostics.definition import Fix, RemedyEffect
from cpue_core.index.change import largest_change
from cpue_core.index.estimate import estimate, quick
from cpue_core.index.fitting import Fitter
from cpue_core.index.standardize import time_of
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.resolve import with_logbook_names
from cpue_core.pipeline.run import Run
from cpue_core.recipe.data import Bins
from cpue_core.recipe.model import Index, Several
from cpue_core.support.text import listing

TRIAL_KNOTS = 50
PERIOD = "period"


@remembered
def step_counts(run: Run) -> pd.DataFrame:
    """Count each time step's `records` and those with a catch (`caught`), and mark it `thin` if either is few."""
    records = np.bincount(run.fitter.time_codes)
    caught = np.bincount(run.fitter.time_codes, run.sample.catches.catch > 0)
    thin = (records < max(30, 0.1 * np.median(records))) | (caught < 10)
    return pd.DataFrame({"time": run.fitter.times, "records": records, "caught": caught, "thin": thin})


def _well_sampled(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    """Drop the thin time steps from an index, since any remedy moves them and they have their own check."""
    steps = step_counts(run)
    if (~steps["thin"]).sum() < max(2, steps["thin"].sum()):
        return table
    return table[~np.isin(time_of(table), steps["time"][steps["thin"]])]


def index_effect(run: Run, remedy: str, after: pd.DataFrame, before: pd.DataFrame | None = None) -> RemedyEffect:
    """Measure how far the index table `after` a remedy is from the run's own, or from the one `before`."""
    before = run.result.table if before is None else before
    return RemedyEffect(remedy, abs(largest_change(_well_sampled(run, before), after)[1]))


def interval_effect(run: Run, remedy: str, after: pd.DataFrame) -> RemedyEffect:
    """Measure a remedy for the errors, for which a change in the 95% limits counts too."""
    tables = _well_sampled(run, run.result.table), after
    old, new = (table.set_index(time_of(table))[["scaled_lower", "scaled_upper"]] for table in tables)
    change = np.nanmax([index_effect(run, remedy, after).change, (new / old - 1).abs().max(axis=None)])
    return RemedyEffect(remedy, float(change), "the scaled index or its 95% limits")


def refitted(run: Run, fitter: Fitter) -> pd.DataFrame:
    """Return the run's index table from another fitter, such as `run.fitter.with_model(...)`, with quick errors."""
    return estimate(fitter, quick(run.recipe.index)).result.table


def for_any_vessel(index: Index) -> Index:
    """Return the index settings without a reference vessel, which a part of the fleet may lack."""
    return index.changed(at={name: value for name, value in index.at.items() if name != "vessel"})


@remembered
def other_family(run: Run, with_errors: bool = False) -> RemedyEffect | None:
    """Measure the effect of the family that is the usual remedy for the model's own."""
    family = run.recipe.model.traits
    if family.presence_only:
        return None
    if family.has_power:
        rival = "delta-gamma"
    elif family.counts and not family.distribution.names:  # the Poisson
        rival = "negative-binomial"
    else:
        rival = "tweedie"
    fitter = run.fitter.with_model(run.recipe.model.with_family(rival))
    remedy = f"The {fitter.family.in_sentence} family"
    if with_errors:
        return interval_effect(run, remedy, estimate(fitter, run.recipe.index.changed(regions=None)).result.table)
    return index_effect(run, remedy, refitted(run, fitter))


@remembered
def with_a_field(run: Run) -> RemedyEffect | None:
    """Measure the effect of a field. To save time it has few knots, and is fitted to a sample of a large logbook."""
    recipe = run.data.real_recipe
    if recipe.model.field:
        return None
    trials = Trials(run.data)
    before, after = trials.of(recipe), trials.of(with_field(recipe, TRIAL_KNOTS))
    if before is None or after is None:
        return None
    return index_effect(run, "In a trial, a coarse space-time field", after.table, before.table)


def add_field(run: Run) -> Fix | None:
    given = with_logbook_names(run.data.given, run.data.dataset)
    return None if given.model.field else Fix("Add a space-time field", with_field(given))


def split_series(run: Run, years: list[int]) -> Fix | None:
    """Give each period an index of its own. A new period starts in each of the `years`."""
    given = run.data.given
    if not years or given.several is not None or run.data.dataset.column(PERIOD) in run.data.selection.records:
        return None
    rule = Bins(kind="bins", name=PERIOD, column="year", breaks=tuple(years))
    recipe = given.changed(derived=(*given.derived, rule), several=Several(by=PERIOD))
    return Fix(f"Split the series at {listing(years)}", recipe)
