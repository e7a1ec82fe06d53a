"""What the model is missing: how far each unused term would move the index, and a model built by a stated rule."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.advice.terms.covariate_roles import is_advisable
from cpue_core.advice.terms.switches import Switches, with_term
from cpue_core.index.change import largest_change, trend
from cpue_core.index.estimate import quick
from cpue_core.logbook.records import level_label
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.resolve import with_logbook_names
from cpue_core.pipeline.run import Run
from cpue_core.pipeline.targeting_species import own_species
from cpue_core.recipe.data import TACTIC, TARGETING_COLUMNS
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import Term
from cpue_core.studies.term_tests import is_dependent, tests_of
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing

LARGE, NOTICEABLE = 0.10, 0.02  # changes in the scaled index
SIGNIFICANT = 0.001
MOST_LOST = 0.1  # of the records
RULE = (
    f"In each round, a term may enter if it is significant (p < {SIGNIFICANT:g}, allowing for trips), moves the scaled "
    f"index by at least {NOTICEABLE:.0%} in some time step, and sets aside no time step and at most {MOST_LOST:.0%} of "
    "the records. Of those, the one with the strongest evidence enters. Effort and covariates of density, such as "
    "temperature, never enter, because they would take up part of the trend."
)


@dataclass(frozen=True)
class Shift:
    """What switching a term on does. `change` is the largest in the scaled index, which is at `time`."""

    term: Term
    change: float
    time: float
    index: pd.DataFrame


def _recipe_with(run: Run, term: Term) -> Recipe:
    return with_term(with_logbook_names(run.data.given, run.data.dataset), term)


def _run_with(run: Run, term: Term) -> Run:
    recipe = _recipe_with(run, term)
    return run.again(recipe.changed(index=quick(recipe.index)))


def unused_terms(run: Run) -> list[Term]:
    """Return the switches that are off, apart from targeting that is built from the modelled species."""
    switches = Switches().following(run.data)
    used = set(run.recipe.model.covariates)
    if run.recipe.model.time_step != "year":
        used |= {"month", "quarter"}
    if any(term.covariates == ("month",) for term in switches.terms):
        used.add("quarter")
    if own_species(run.recipe):
        used.add(TACTIC)
    if run.recipe.model.has_targeting:
        used.update(TARGETING_COLUMNS)
    return [term for term in switches.terms if not set(term.covariates) <= used]


@remembered(has_labels=False)
def shift_of(run: Run, term: Term) -> Shift | None:
    """Return what switching a term on does to the index, or None if that model gives no index."""
    try:
        table = _run_with(run, term).result.table
        time, change = largest_change(run.result.table, table)
    except InputError:
        return None
    return Shift(term, change, time, table)


@remembered(has_labels=False)
def evidence_for(run: Run, term: Term) -> tuple[float, float]:
    """Return the p-value and the statistic of a term beside all the others, in the part where it is strongest."""
    results = [(1.0, 0.0)]
    for tests in tests_of(_run_with(run, term), is_dependent(run)).values():
        try:
            test = tests.test([other for other in tests.fitted.terms if other != term], term)
        except (InputError, np.linalg.LinAlgError):
            continue
        if np.isfinite(float(test["p_value"])):
            results.append((min(1.0, float(test["p_value"]) * len(run.fits)), float(test["statistic"])))
    return min(results, key=lambda result: (result[0], -result[1]))


def is_large(run: Run, shift: Shift | None) -> bool:
    return shift is not None and abs(shift.change) >= LARGE and evidence_for(run, shift.term)[0] < SIGNIFICANT


def advised_terms(run: Run) -> list[Term]:
    """Return the unused terms that could mend the index. Those for effort and density would harm it."""
    return [term for term in unused_terms(run) if is_advisable(run.data, term.covariates)]


def missing_terms(run: Run) -> list[Shift]:
    """Return the advised terms that would move the index far, the furthest first."""
    shifts = (shift_of(run, term) for term in advised_terms(run))
    return sorted((s for s in shifts if s and is_large(run, s)), key=lambda shift: -abs(shift.change))


def omission_warning(run: Run) -> str:
    """Return a warning that names the missing terms, or "" if there are none."""
    large = missing_terms(run)
    if not large:
        return ""
    step = run.recipe.model.time_step
    moves = listing((f"{s.term.title} by {abs(s.change):.0%} in {level_label(step, s.time)}" for s in large), 6)
    return (
        f"The model leaves out terms that explain catches and would move the scaled index: {moves}. "
        f"With {large[0].term.title}, the change over the series is {trend(large[0].index):+z.0%} in place of "
        f"{trend(run.result.table):+z.0%}. Add them, or give the reason for leaving them out."
    )


@dataclass(frozen=True)
class Built:
    """`steps` has every term that was tried in each round, and what became of it."""

    recipe: Recipe
    steps: pd.DataFrame


def build_model(run: Run, progress: Callable[[str], object] = lambda name: None) -> Built:
    """Add unused terms to a run's model one at a time, by `RULE`."""
    recipe = with_logbook_names(run.data.given, run.data.dataset)
    count = int(run.result.table["n"].sum())
    waiting = advised_terms(run)
    rows = []
    for number in range(1, len(waiting) + 1):
        tried, eligible = {}, {}
        for term in (term for term in waiting if term in advised_terms(run)):
            progress(term.title)
            shift = shift_of(run, term)
            p_value, statistic = evidence_for(run, term) if shift else (np.nan, np.nan)
            reason = _objection(run, shift, p_value, count)
            tried[term] = [number, term.title, abs(shift.change) if shift else np.nan, p_value, reason or "weaker"]
            if not reason:
                eligible[term] = p_value, -statistic
        best = min(eligible, key=lambda term: eligible[term], default=None)
        if best is not None:
            tried[best][-1] = "added"
        rows += sorted(tried.values(), key=lambda row: row[-1] != "added")
        if best is None:
            break
        recipe = _recipe_with(run, best)
        run = run.again(recipe)
    return Built(recipe, pd.DataFrame(rows, columns=["round", "term", "largest_change", "p_value", "decision"]))


def _objection(run: Run, shift: Shift | None, p_value: float, count: int) -> str:
    if shift is None:
        return "gives no index"
    if len(shift.index) < len(run.result.table) or shift.index["n"].sum() < (1 - MOST_LOST) * count:
        return "loses records"
    if not p_value < SIGNIFICANT:
        return "not significant"
    return "little effect on the index" if abs(shift.change) < NOTICEABLE else ""
