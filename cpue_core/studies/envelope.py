"""Every combination of a few terms, and the envelope of their indices."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from cpue_core.advice.terms.switches import Switches
from cpue_core.index.change import trend
from cpue_core.index.standardize import time_of
from cpue_core.index.terms import is_dependence_term
from cpue_core.pipeline.resolve import with_own_names
from cpue_core.pipeline.run import Run
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import MOST_SWITCHES, Term
from cpue_core.studies.choice import time_terms
from cpue_core.studies.omitted import shift_of, unused_terms
from cpue_core.support.arrays import Floats
from cpue_core.support.errors import InputError
from cpue_core.support.progress import Progress, unwatched
from cpue_core.support.text import count_of

T = TypeVar("T")
CAUTION = (
    "The envelope is the lowest and highest value of any of the models, whether or not they fit well. It is not "
    "a confidence interval."
)


def candidate_terms(run: Run) -> list[Term]:
    """The model's terms and then the unused ones. Time, trips and vessel-years are always in."""
    own = [term for term in run.recipe.model.terms if term not in time_terms(run) and not is_dependence_term(term)]
    return [*own, *unused_terms(run)]


def switched_terms(run: Run) -> list[Term]:
    """Those of the recipe's export.switches, each as the model has it if it does, or else the candidates.

    Where there are too many, the unused ones that move the index most are taken.
    """
    chosen, candidates = run.recipe.export.switches, candidate_terms(run)
    if chosen is None:
        if len(candidates) > MOST_SWITCHES:
            candidates.sort(key=lambda term: -np.inf if term in run.recipe.model.terms else -_reach(run, term))
        return candidates[:MOST_SWITCHES]
    terms: list[Term] = []
    for term in chosen:
        same = [own for own in run.recipe.model.terms if set(own.covariates) == set(term.covariates)]
        if any(own in time_terms(run) for own in same):
            raise InputError(
                f"Every index needs {term.title}, so it cannot be a switch. Remove it from export.switches."
            )
        terms += [term] if term in same else same or [term]
    return list(dict.fromkeys(terms))[:MOST_SWITCHES]


def _reach(run: Run, term: Term) -> float:
    shift = shift_of(run, term)
    return abs(shift.change) if shift else -1.0


@dataclass(frozen=True)
class Variant(Generic[T]):
    """`scaled` has a value for each time step of the presented index, on its scale. `more` is the caller's own."""

    table: pd.DataFrame
    scaled: Floats
    factor: float
    more: T


@dataclass(frozen=True)
class Envelope(Generic[T]):
    """Model m has the i-th of the `terms` if bit i of m is set. One that gives no index is the reason why."""

    terms: list[Term]
    fixed: list[Term]
    presented: int
    models: list[Variant[T] | str]

    @property
    def fitted(self) -> dict[int, Variant[T]]:
        return {number: one for number, one in enumerate(self.models) if isinstance(one, Variant)}

    def table(self) -> pd.DataFrame:
        own, values = self.fitted[self.presented], pd.DataFrame([one.scaled for one in self.fitted.values()])
        times = own.table[[name for name in ("year", "quarter") if name in own.table]]
        ends = {"lowest": values.min(), "median": values.median(), "highest": values.max(), "models": values.count()}
        return times.assign(scaled=own.scaled, **ends)

    def trends(self) -> pd.Series:
        """Over the time steps of the presented index."""
        times = self.fitted[self.presented].table
        return pd.Series({number: trend(times.assign(index=one.scaled)) for number, one in self.fitted.items()})

    def model_table(self) -> pd.DataFrame:
        trends = self.trends()
        table = pd.DataFrame({f"{t.title} ": trends.index.to_numpy() >> i & 1 > 0 for i, t in enumerate(self.terms)})
        records = [one.table["n"].sum() for one in self.fitted.values()]
        return table.assign(records=records, total_trend=trends.to_numpy()).sort_values("total_trend")

    def term_table(self) -> pd.DataFrame:
        """The mean trend of the models with each term, and of those without it."""
        trends, rows = self.trends(), []
        for i, term in enumerate(self.terms):
            has = trends.index.to_numpy() >> i & 1 > 0
            rows.append((term.title, bool(self.presented >> i & 1), trends[has].mean(), trends[~has].mean()))
        return pd.DataFrame(rows, columns=["term", "in_the_model", "trend_with", "trend_without"])

    def verdict(self) -> str:
        trends, failed = self.trends().dropna(), len(self.models) - len(self.fitted)
        if trends.empty:
            return "The index has too few time steps for a trend."
        rising, span = int((trends > 0).sum()), f"from {trends.min():+z.0%} to {trends.max():+z.0%}"
        if rising in (0, len(trends)):
            text = f"The index {'rises' if rising else 'falls'} in all {len(trends):,} models, with trends {span}."
        else:
            text = (
                f"The direction depends on the model: the index rises in {rising:,} and falls in "
                f"{len(trends) - rising:,}, with trends {span}."
            )
        return f"{text} There is no index from {count_of(failed, 'other model')}." if failed else text


def envelope(run: Run, more: Callable[[Run], T], progress: Progress = unwatched) -> Envelope[T]:
    """Each model is the recipe with those terms, fitted as `cpue run` would. `more` takes what else is wanted of it."""
    terms, recipe = switched_terms(run), with_own_names(run.data.given, run.data.dataset)
    if not terms:
        raise InputError("The logbook has no covariate to switch on or off, so there is only one model.")
    own = recipe.model.terms
    presented = sum(1 << i for i, term in enumerate(terms) if term in own)
    models: list[Variant[T] | str] = [""] * 2 ** len(terms)
    for done, (number, active) in enumerate(_combinations(own, terms)):
        progress(done / len(models), f"model {done + 1} of {len(models)}")
        try:
            one = run if number == presented else run.again(_with_terms(recipe, active))
            models[number] = _variant(one.result.table, run.result.table, more(one))
        except InputError as error:
            if number == presented:
                raise
            models[number] = run.gate.text(str(error))
    return Envelope(terms, [term for term in own if term not in terms], presented, models)


def _combinations(own: Sequence[Term], terms: Sequence[Term]) -> Iterator[tuple[int, list[Term]]]:
    """In the order of a Gray code, in which each model differs from the last by one term and can reuse its work."""
    order = Switches(tuple(own), tuple(own))
    for term in terms:
        order = order if term in own else order.added(term)
    for position in range(2 ** len(terms)):
        number = position ^ position >> 1
        off = [term for i, term in enumerate(terms) if not number >> i & 1]
        yield number, [term for term in order.active if term not in off]


def _with_terms(recipe: Recipe, terms: Sequence[Term]) -> Recipe:
    return recipe.changed(model=recipe.model.changed(terms=terms))


def _variant(table: pd.DataFrame, presented: pd.DataFrame, more: T) -> Variant[T]:
    """A model that lacks some time steps has the presented index's mean over those that both have."""
    scaled = table["scaled"].set_axis(time_of(table)).reindex(time_of(presented)).to_numpy()
    shared = np.isfinite(scaled)
    if not scaled[shared].sum() > 0:
        raise InputError("This model has no time step with a catch in common with the presented one.")
    factor = float(presented["scaled"][shared].sum() / scaled[shared].sum())
    return Variant(table, factor * scaled, factor, more)
