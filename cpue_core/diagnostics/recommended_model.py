"""Whether a recipe's index disagrees with that of the model that a new starting recipe would have."""

import numpy as np

from cpue_core.advice.starting.choices import plain_recipe
from cpue_core.advice.starting.recommended import recommended_recipe
from cpue_core.advice.terms.covariate_roles import Role, role_of
from cpue_core.diagnostics.definition import Finding, Fix, RemedyEffect, check
from cpue_core.diagnostics.remedies import index_effect
from cpue_core.index.change import rescaled, trend
from cpue_core.index.trip_mean import averages_trips
from cpue_core.pipeline.run import Run
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import TIME_STEPS
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing

# How many standard errors the two indices must differ by, in their trend or in one year.
TREND_ERRORS, YEAR_ERRORS = 2.0, 3.5


def _recommended_run(run: Run) -> Run | None:
    """Run the recommended model on the same records, or return None if it gives no index."""
    try:
        return run.again(recommended_recipe(run.logbook, _plain_with_kept_terms(run)))
    except InputError:
        return None


def _plain_with_kept_terms(run: Run) -> Recipe:
    """Return the plain recipe, with the model's terms for places and for columns whose meaning only the user knows."""
    plain = plain_recipe(run.data)
    kept = [
        term.changed(only=None)
        for term in run.data.real_recipe.model.terms
        if term.column not in (None, *TIME_STEPS, *plain.model.covariates)
        and role_of(run.data, term.names[0]) in (Role.UNKNOWN, Role.PLACE)
    ]
    return plain.with_value(("model", "terms"), [*plain.model.terms, *dict.fromkeys(kept)])


def _with_recommended_model(run: Run) -> RemedyEffect | None:
    better = _recommended_run(run)
    return index_effect(run, "The recommended model", better.result.table) if better else None


def _use_recommended_model(run: Run) -> Fix | None:
    better = _recommended_run(run)
    return Fix("Use the recommended model", better.data.given) if better else None


@check(
    "Recommended model",
    remedy="Use the recommended model, which a new starting recipe has, or give the reason for keeping this one.",
    effect=_with_recommended_model,
    fix=_use_recommended_model,
    refits=True,
)
def disagreement(run: Run) -> Finding:
    """Hold the difference against the recommended index's own errors. That is cautious, since they share records."""
    model = run.recipe.model
    if run.recipe.index.trips == "mean":
        return None, "This check is for recipes that did not begin as the recommended model."
    if model.traits.presence_only:
        return None, "The recommended model gives a catch rate, and this one gives a chance of a catch."
    if model.field or any(term.crosses_time for term in model.terms):
        return None, "This model lets the trend differ between places or levels, which the recommended one does not."
    if len(run.fitter.records.levels("year")) < 3:
        return None, "This check needs at least three years."
    better = _recommended_run(run)
    if better is None:
        return None, "The recommended model gives no index for these records."
    table = better.result.table
    both = rescaled({"own": run.result.table, "better": table}).reindex(table["year"].to_numpy(float))
    is_compared = (both > 0).all(axis=1).to_numpy()
    if is_compared.sum() < 3:
        return None, "This check needs at least three years with a catch."
    difference = np.log(both["own"] / both["better"]).to_numpy()[is_compared]
    years = table["year"].to_numpy(float)[is_compared]
    contrasts = np.vstack([years - years.mean(), np.eye(len(years)) - 1 / len(years)])
    covariance = better.result.covariance[np.ix_(is_compared, is_compared)]
    errors = np.abs(contrasts @ difference) / np.sqrt(np.diag(contrasts @ covariance @ contrasts.T) + 1e-12)
    differs = errors[0] > TREND_ERRORS or errors[1:].max() > YEAR_ERRORS
    finding = (
        f"The change over the series is {trend(run.result.table):+z.0%}, and with the recommended model it is "
        f"{trend(table):+z.0%}. The two indices differ by {'more' if differs else 'no more'} than chance."
    )
    added = [term.title for term in better.recipe.model.terms if term not in model.terms]
    if differs and added:
        finding += f" That model adds {listing(added, 10)}."
    if differs and averages_trips(better.recipe.model, better.recipe.index):
        finding += " Its index is the mean over trips."
    return differs, finding
