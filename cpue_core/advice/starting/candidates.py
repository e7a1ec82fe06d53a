"""The terms that a starting model might have beyond the papers' plain one."""

from typing import Any

import numpy as np

from cpue_core.advice.starting.trials import Trial
from cpue_core.advice.terms.covariate_roles import Role, role_of
from cpue_core.advice.terms.dependence import VESSEL
from cpue_core.advice.terms.spare_terms import spare_terms
from cpue_core.index.parts import subset
from cpue_core.index.terms import is_dependence_term
from cpue_core.logbook.records import Records
from cpue_core.pipeline.preparation import Preparation
from cpue_core.recipe.data import VesselMeanYear
from cpue_core.recipe.model import Term
from cpue_core.support.arrays import Ints, group_mean

MOST_TRIED = 6
MOST_BLANK = 0.05  # the share of the records that a covariate may set aside
LEAST_INFLUENCE = 0.003
CLASSES = 8
FEWEST_VESSELS = 6
LEAST_BETWEEN_VESSELS = 0.15  # the share of the variance of the year, which is zero for a steady fleet
FEWEST_SEASONAL = 500  # records
MEAN_YEAR = "vessel_mean_year"


def catchability_terms(data: Preparation, trial: Trial) -> list[Term]:
    """Return the unused covariates of catchability that might move the index, the likeliest first.

    Areas and seasons are among them if the model has no other term for the place, or for the time of year.
    """
    model = data.recipe.model
    used = {role_of(data, name) for name in model.covariates}
    wanted = {Role.CATCHABILITY} | ({Role.PLACE, Role.SEASON} - used)
    if model.time_step != "year":
        wanted.discard(Role.SEASON)
    made = {rule.name for rule in data.recipe.derived if isinstance(rule, VesselMeanYear)}
    terms = [
        term
        for term in spare_terms(data)
        if term.column
        and not term.traits.random
        and term.column not in (*model.covariates, *made)
        and data.selection.records[term.column].isna().mean() <= MOST_BLANK
        and role_of(data, term.column) in wanted
    ]
    if len(terms) < 2:
        return terms
    influence = _rough_influence(trial, terms)
    ranked = sorted(terms, key=lambda term: -influence[term])
    return [term for term in ranked if influence[term] >= LEAST_INFLUENCE][:MOST_TRIED]


def _rough_influence(trial: Trial, terms: list[Term]) -> dict[Term, float]:
    """Return how far each term might move the log index, from one scoring step for its classes, with no refit."""
    fitted = trial.fits[-1]
    state = trial.fitter.at_optimum(fitted)
    records = trial.fitter.parts[fitted.name].records
    # The random effects have taken up whatever is constant within a trip or a vessel, so they are put back.
    residual = state.score / np.maximum(state.weight, 1e-300)
    for i, term in enumerate(fitted.terms, 1):
        if term == VESSEL or is_dependence_term(term):
            residual = residual + state.blocks[i].predict(fitted.fit.beta[fitted.fit.layout.spans[i]])
    years = subset(records.codes("year"), state.use)

    def influence(term: Term) -> float:
        classes = subset(_classes(records, term), state.use)
        effects = np.bincount(classes, state.weight * residual) / (np.bincount(classes, state.weight) + 1)
        yearly = group_mean(years, effects[classes])
        return float(np.nanmax(yearly) - np.nanmin(yearly))

    return {term: influence(term) for term in terms}


def _classes(records: Records, term: Term) -> Ints:
    if not term.traits.numeric:
        return records.codes(term.names[0]) + 1
    values = records.numbers(term.names[0])
    return np.searchsorted(np.nanquantile(values, np.arange(1, CLASSES) / CLASSES), values)


def mean_year_rule(data: Preparation) -> VesselMeanYear | None:
    """Return the column of each vessel's mean year, if the model has random vessels and the fleet is being replaced."""
    records = data.usable.catches.records
    if VESSEL not in data.recipe.model.terms or len(records.levels("vessel")) < FEWEST_VESSELS:
        return None
    years, vessels = records.numbers("year"), records.codes("vessel") + 1
    between_vessels = group_mean(vessels, years)[vessels].var() / max(years.var(), 1e-12)
    if between_vessels < LEAST_BETWEEN_VESSELS:
        return None
    for rule in data.recipe.derived:
        if isinstance(rule, VesselMeanYear):
            return rule
    is_free = data.dataset.column(MEAN_YEAR) not in records
    return VesselMeanYear(kind="vessel-mean-year", name=MEAN_YEAR) if is_free else None


def seasonal_term(data: Preparation, small: bool = False) -> Term | None:
    """Return the interaction of position and season, if the model has both and the records can carry it."""
    model = data.recipe.model
    records = data.usable.catches.records
    place = next((term for term in model.terms if set(term.map_axes) == {"lon", "lat"} and not term.by), None)
    season = next((name for name in ("month", "quarter") if name in model.covariates), None)
    if place is None or season is None or len(records) < FEWEST_SEASONAL:
        return None
    seasons = len(records.levels(season))
    if seasons < 4 or any(term.map_axes and season in term.covariates for term in model.terms):
        return None
    spatial_k = min(10 if small else 25, place.k or 25, len(records) // 50)
    cyclic: dict[str, Any] = {"kind": "cyclic", "k": min(5 if small else 7, seasons)}
    if season == "quarter":
        cyclic["range"] = (0.5, 4.5)
    margins = [{"kind": "spatial", "k": spatial_k}, cyclic]
    return Term.from_dict({"kind": "tensor-interaction", "columns": ("lon", "lat", season), "margins": margins})
