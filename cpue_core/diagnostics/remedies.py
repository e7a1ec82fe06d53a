"""The remedies of failed checks that a button can apply."""

from dataclasses import dataclass

from cpue_core.advice.terms.dependence import with_dependence
from cpue_core.advice.terms.field_switch import with_field
from cpue_core.diagnostics import fishery
from cpue_core.diagnostics.confounding import confounded
from cpue_core.diagnostics.dependence import missing_cv, split_fleet
from cpue_core.diagnostics.recommended_model import recommended_run
from cpue_core.pipeline.resolve import with_own_names
from cpue_core.pipeline.run import Run
from cpue_core.recipe.data import Bins
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import Several
from cpue_core.support.text import listing

PERIOD = "period"


@dataclass(frozen=True)
class Fix:
    """A remedy that a button can apply."""

    label: str
    recipe: Recipe


def allow_for_dependence(run: Run) -> Fix | None:
    given = with_own_names(run.data.given, run.data.dataset)
    recipe = with_dependence(run.data, given)
    becomes_robust = recipe.index.errors == "robust" and given.index.errors != "robust"
    helps = recipe.model != given.model or becomes_robust
    return Fix("Allow for trips and vessel-years", recipe) if helps else None


def add_field(run: Run) -> Fix | None:
    given = with_own_names(run.data.given, run.data.dataset)
    return None if given.model.field else Fix("Add a space-time field", with_field(given))


def widen_errors(run: Run) -> Fix | None:
    if fix := allow_for_dependence(run):
        return fix
    cv = round(missing_cv(split_fleet(run)), 2)
    if cv <= (run.recipe.export.added_cv or 0):
        return None
    return Fix(
        f"Add a CV of {cv:g} to the assessment files", run.data.given.with_value(("export", "added_cv"), min(cv, 5))
    )


def use_recommended(run: Run) -> Fix | None:
    better = recommended_run(run)
    return Fix("Use the recommended model", better.data.given) if better else None


def split_where_confounded(run: Run) -> Fix | None:
    return _split(run, sorted({year for one in confounded(run) for year in one.breaks}))


def split_at_turnover(run: Run) -> Fix | None:
    weakest = fishery.weakest_link(run)
    return _split(run, [weakest.after] if weakest else [])


def _split(run: Run, years: list[int]) -> Fix | None:
    """An index of its own for each period, of which all but the first start in the given years."""
    given = run.data.given
    if not years or given.several is not None or run.data.dataset.column(PERIOD) in run.data.selection.records:
        return None
    rule = Bins(kind="bins", name=PERIOD, column="year", breaks=tuple(years))
    recipe = given.changed(derived=(*given.derived, rule), several=Several(by=PERIOD))
    return Fix(f"Split the series at {listing(years)}", recipe)
