"""How far the remedy of each failed check moves the index. A remedy that gives no index raises InputError."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.advice.starting.targeting_summary import WITH, WITHOUT, with_and_without
from cpue_core.advice.starting.trials import Trials
from cpue_core.advice.terms.field_switch import with_field
from cpue_core.diagnostics import fishery
from cpue_core.diagnostics.dependence import missing_cv, split_fleet
from cpue_core.diagnostics.fit_checks import smooths
from cpue_core.diagnostics.recommended_model import recommended_run
from cpue_core.diagnostics.remedies import allow_for_dependence
from cpue_core.diagnostics.years import few_records
from cpue_core.index.change import largest_change
from cpue_core.index.estimate import estimate, quick
from cpue_core.index.standardize import time_of
from cpue_core.index.surface import Z
from cpue_core.pipeline.run import Run, remembered
from cpue_core.recipe.model import Model
from cpue_core.support.errors import InputError

TRIAL_KNOTS = 50
_INDEX, _LIMITS = "the scaled index", "the scaled index or its 95% limits"


@dataclass(frozen=True)
class RemedyEffect:
    """`change` is the size of the largest relative change that the `remedy` makes to what is `moved`."""

    remedy: str
    change: float
    moved: str = _INDEX

    @property
    def sentence(self) -> str:
        size = f"up to {self.change:.0%}" if self.change >= 0.1 else f"up to {self.change:.1%}"
        return f"{self.remedy} moves {self.moved} by {size}."


def _well_sampled(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    """The rows of an index without the thin time steps, which any remedy moves and which have their own check."""
    thin = fishery.thin_steps(run)
    if (~thin).sum() < max(2, thin.sum()):
        return table
    return table[~np.isin(time_of(table), time_of(run.result.table)[thin])]


def _change(run: Run, after: pd.DataFrame, before: pd.DataFrame | None = None) -> float:
    """From the run's own index, unless another is given."""
    return abs(largest_change(_well_sampled(run, run.result.table if before is None else before), after)[1])


def _change_with_limits(run: Run, after: pd.DataFrame) -> float:
    tables = _well_sampled(run, run.result.table), after
    old, new = (table.set_index(time_of(table))[["scaled_lower", "scaled_upper"]] for table in tables)
    return float(np.nanmax([_change(run, after), (new / old - 1).abs().max(axis=None)]))


def _with_model(run: Run, model: Model, with_errors: bool = False) -> pd.DataFrame:
    index = run.recipe.index.changed(regions=None) if with_errors else quick(run.recipe.index)
    return estimate(run.fitter.with_model(model), index).result.table


def _rival_family(model: Model) -> Model:
    """The model under the family that is the usual remedy for its own."""
    if model.traits.has_power:
        return model.with_family("delta-gamma")
    is_poisson = model.traits.counts and not model.traits.distribution.names
    return model.with_family("negative-binomial" if is_poisson else "tweedie")


@remembered
def other_family(run: Run, with_errors: bool = False) -> RemedyEffect | None:
    if run.recipe.model.traits.presence_only:
        return None
    model = _rival_family(run.recipe.model)
    table, remedy = _with_model(run, model, with_errors), f"The {model.traits.in_sentence} family"
    if with_errors:
        return RemedyEffect(remedy, _change_with_limits(run, table), _LIMITS)
    return RemedyEffect(remedy, _change(run, table))


def other_family_with_errors(run: Run) -> RemedyEffect | None:
    return other_family(run, True)


def doubled_basis(run: Run) -> RemedyEffect:
    tight = {term for term, _, is_full in smooths(run) if is_full}
    terms = [
        term.changed(k=min(2 * (term.k or 0), term.traits.largest_k)) if term in tight else term
        for term in run.recipe.model.terms
    ]
    return RemedyEffect("Doubling k", _change(run, _with_model(run, run.recipe.model.changed(terms=terms))))


def without_thin_steps(run: Run) -> RemedyEffect | None:
    table, thin = run.result.table, fishery.thin_steps(run)
    if thin.all():
        return None
    times = time_of(table)
    joined = table.assign(index=np.interp(times, times[~thin], table["index"][~thin]))
    change = max(abs(largest_change(*pair)[1]) for pair in ((table, joined), (joined, table)))
    return RemedyEffect("A line between the neighbouring time steps in their place", change)


def without_main_vessel(run: Run) -> RemedyEffect:
    others = (run.sample.catches.records["vessel"] != fishery.main_vessel(run)).to_numpy(bool, na_value=True)
    at = {name: value for name, value in run.recipe.index.at.items() if name != "vessel"}
    table = estimate(run.fitter.on(others), quick(run.recipe.index).changed(at=at)).result.table
    if len(table) < len(run.result.table):
        raise InputError("A time step has no other vessel.")
    return RemedyEffect("Leaving that vessel out", _change(run, table))


def without_outlying_records(run: Run) -> RemedyEffect:
    return RemedyEffect("Leaving those records out", 1 - 1 / few_records(run)[0].factor, "the index")


@remembered
def with_a_field(run: Run) -> RemedyEffect | None:
    """A field takes long to fit, so this one has few knots, and is fitted to a sample of a large logbook."""
    recipe = run.data.own_recipe
    if recipe.model.field:
        return None
    trials = Trials(run.data)
    before, after = trials.of(recipe), trials.of(with_field(recipe, TRIAL_KNOTS))
    if before is None or after is None:
        return None
    return RemedyEffect("In a trial, a coarse space-time field", _change(run, after.table, before.table))


@remembered
def with_wider_errors(run: Run) -> RemedyEffect | None:
    if fix := allow_for_dependence(run):
        change = _change_with_limits(run, run.again(fix.recipe).result.table)
        return RemedyEffect("Allowing for trips and vessel-years", change, _LIMITS)
    added = np.log1p(missing_cv(split_fleet(run)) ** 2)
    own = run.result.table["scaled_se_log"]
    change = float(np.expm1(Z * (np.sqrt(own**2 + added) - own)).max())
    return RemedyEffect("The added CV that the halves call for", change, "the 95% limits")


def with_recommended_model(run: Run) -> RemedyEffect | None:
    better = recommended_run(run)
    return RemedyEffect("The recommended model", _change(run, better.result.table)) if better else None


def with_targeting_switched(run: Run) -> RemedyEffect:
    indices = with_and_without(run)
    return RemedyEffect("Targeting", _change(run, indices[WITH], indices[WITHOUT]))
