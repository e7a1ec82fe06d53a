"""The way from the nominal CPUE to the index: each choice of the model, and its effect on the trend."""

from collections.abc import Sequence
from dataclasses import dataclass

from cpue_core.advice.starting.starter import suited_family, usual_cell_size, usual_terms
from cpue_core.advice.terms.switches import without_targeting
from cpue_core.index.change import trend
from cpue_core.index.estimate import estimate, quick
from cpue_core.index.terms import is_dependence_term
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run
from cpue_core.recipe.data import TARGETING_COLUMNS, VesselMeanYear
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import TIME_STEPS, Index, Model, Term
from cpue_core.support.errors import InputError

PLAIN = "Season, position and vessel"
TRIPS = "Mean over trips and vessel-years"
_PLAIN_COLUMNS = ({"month"}, {"quarter"}, {"lon", "lat"}, {"vessel"})
_TARGETING = "Targeting"
_MIGRATION = "Season × position"
_LATER_VESSELS = "Later vessels against earlier ones"
_LAST = (_TARGETING, _MIGRATION, _LATER_VESSELS)  # any other covariate comes between the trips and these


@dataclass(frozen=True)
class Choice:
    """Terms that go into the model together."""

    name: str
    terms: tuple[Term, ...]


def plain_recipe(data: Preparation) -> Recipe:
    """Return the papers' plain model on the same records: year, season, position and a random vessel."""
    recipe = without_targeting(data.real_recipe)
    records = data.selection.records
    model = Model(species=recipe.model.species, effort_unit=recipe.model.effort_unit, terms=usual_terms(records))
    index = Index(
        errors="delta", cell_size=usual_cell_size(records), grid=recipe.index.grid, grid_crs=recipe.index.grid_crs
    )
    return recipe.changed(model=model.with_family(suited_family(data, model.species)[0]), index=index)


def choices_among(recipe: Recipe, terms: Sequence[Term]) -> list[Choice]:
    """Return the terms, grouped and named. The one for time is in every model, and is no choice."""
    groups: dict[str, list[Term]] = {PLAIN: [], TRIPS: []}
    for term in terms:
        if term.column not in TIME_STEPS:
            groups.setdefault(_name(recipe, term), []).append(term)
    names = sorted(groups, key=lambda name: _LAST.index(name) if name in _LAST else -1)
    return [Choice(name, tuple(groups[name])) for name in names if groups[name]]


def _name(recipe: Recipe, term: Term) -> str:
    columns = set(term.covariates)
    if is_dependence_term(term):
        return TRIPS
    if columns in _PLAIN_COLUMNS and not term.traits.field:
        return PLAIN
    if columns <= set(TARGETING_COLUMNS):
        return _TARGETING
    if columns in ({"lon", "lat", "month"}, {"lon", "lat", "quarter"}):
        return _MIGRATION
    if any(isinstance(rule, VesselMeanYear) and columns == {rule.name} for rule in recipe.derived):
        return _LATER_VESSELS
    return term.title


def nominal_trend(run: Run) -> float:
    table = run.result.table
    return trend(table.assign(index=table["nominal"]))


@remembered
def trend_with(run: Run, terms: tuple[Term, ...]) -> float | None:
    """Return the change over the series with these of the model's terms beside time, or None with no index."""
    model = run.recipe.model
    kept = tuple(term for term in model.terms if term in terms or term.column in TIME_STEPS)
    if kept == model.terms:
        return trend(run.result.table)
    try:
        fitter = run.fitter.with_model(model.changed(terms=kept))
        return trend(estimate(fitter, quick(run.recipe.index), run.fits).result.table)
    except InputError:
        return None
