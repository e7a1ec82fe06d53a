"""Every combination of a few terms, and the envelope of their indices."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from cpue_core.advice.terms.switches import Switches
from cpue_core.index.change import trend
from cpue_core.index.standardize import time_of
from cpue_core.index.terms import is_dependence_term
from cpue_core.pipeline.resolve import with_logbook_names
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import MOST_SWITCHES, Term
from cpue_core.recipe.time_steps import TIME_COLUMNS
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
    """Return the model's terms and then the unused ones. Time, trips and vessel-years are in every model."""
    used = [term for term in run.recipe.model.terms if term not in time_terms(run) and not is_dependence_term(term)]
    return [*used, *unused_terms(run)]


def switched_terms(run: Run) -> list[Term]:
    """Return the terms of export.switches, each tuned as in the model, or else the candidates.

    Where there are too many candidates, the unused ones that move the index most are taken.
    """
    chosen = run.recipe.export.switches
    if chosen is None:
        candidates = candidate_terms(run)
        if len(candidates) > MOST_SWITCHES:
            candidates.sort(key=lambda term: -np.inf if term in run.recipe.model.terms else -_largest_change(run, term))
        return candidates[:MOST_SWITCHES]
    terms: list[Term] = []
    for term in chosen:
        same = [used for used in run.recipe.model.terms if set(used.covariates) == set(term.covariates)]
        if any(used in time_terms(run) for used in same):
            raise InputError(
                f"Every index needs {term.title}, so it cannot be a switch. Remove it from export.switches."
            )
        terms += same if same and term not in same else [term]
    return list(dict.fromkeys(terms))[:MOST_SWITCHES]


def _largest_change(run: Run, term: Term) -> float:
    shift = shift_of(run, term)
    return abs(shift.change) if shift else -1.0


@dataclass(frozen=True)
class Variant(Generic[T]):
    """`scaled` has a value for each time step of the presented index, on its scale. `details` are the caller's."""

    table: pd.DataFrame
    scaled: Floats
    factor: float
    details: T


@dataclass(frozen=True)
class Envelope(Generic[T]):
    """The models by their numbers, as `_has_term` defines them. For one that gives no index, it holds the reason."""

    terms: list[Term]
    fixed: list[Term]
    presented: int
    models: list[Variant[T] | str]

    @property
    def fitted(self) -> dict[int, Variant[T]]:
        return {number: one for number, one in enumerate(self.models) if isinstance(one, Variant)}

    def table(self) -> pd.DataFrame:
        presented = self.fitted[self.presented]
        values = pd.DataFrame([one.scaled for one in self.fitted.values()])
        times = presented.table.filter(TIME_COLUMNS)
        ends = {"lowest": values.min(), "median": values.median(), "highest": values.max(), "models": values.count()}
        return times.assign(scaled=presented.scaled, **ends)

    def trends(self) -> pd.Series:
        """Return each model's trend over the time steps of the presented index."""
        times = self.fitted[self.presented].table
        return pd.Series({number: trend(times.assign(index=one.scaled)) for number, one in self.fitted.items()})

    def model_table(self) -> pd.DataFrame:
        trends = self.trends()
        table = pd.DataFrame({f"{t.title} ": _has_term(trends.index.to_numpy(), i) for i, t in enumerate(self.terms)})
        records = [one.table["n"].sum() for one in self.fitted.values()]
        return table.assign(records=records, total_trend=trends.to_numpy()).sort_values("total_trend")

    def term_table(self) -> pd.DataFrame:
        """Return the mean trend of the models with each term, and of those without it."""
        trends, rows = self.trends(), []
        for i, term in enumerate(self.terms):
            has = _has_term(trends.index.to_numpy(), i)
            rows.append((term.title, _has_term(self.presented, i), trends[has].mean(), trends[~has].mean()))
        return pd.DataFrame(rows, columns=["term", "in_the_model", "trend_with", "trend_without"])

    def verdict(self) -> str:
        trends = self.trends().dropna()
        failed = len(self.models) - len(self.fitted)
        if trends.empty:
            return "The index has too few time steps for a trend."
        rising = int((trends > 0).sum())
        span = f"from {trends.min():+z.0%} to {trends.max():+z.0%}"
        if rising in (0, len(trends)):
            text = f"The index {'rises' if rising else 'falls'} in all {len(trends):,} models, with trends {span}."
        else:
            text = (
                f"The direction depends on the model: the index rises in {rising:,} and falls in "
                f"{len(trends) - rising:,}, with trends {span}."
            )
        return f"{text} There is no index from {count_of(failed, 'other model')}." if failed else text


def envelope(run: Run, details: Callable[[Run], T], progress: Progress = unwatched) -> Envelope[T]:
    """Fit every combination of the switches, as `cpue run` would. `details` takes what else is wanted of each."""
    terms = switched_terms(run)
    recipe = with_logbook_names(run.data.given, run.data.dataset)
    if not terms:
        raise InputError("The logbook has no covariate to switch on or off, so there is only one model.")
    used = recipe.model.terms
    presented = sum(2**i for i, term in enumerate(terms) if term in used)
    models: list[Variant[T] | str] = [""] * 2 ** len(terms)
    for done, (number, active) in enumerate(_combinations(used, terms)):
        progress(done / len(models), f"model {done + 1} of {len(models)}")
        try:
            one = run if number == presented else run.again(recipe.changed(model=recipe.model.changed(terms=active)))
            models[number] = _variant(one.result.table, run.result.table, details(one))
        except InputError as error:
            if number == presented:
                raise
            models[number] = run.gate.text(str(error))
    return Envelope(terms, [term for term in used if term not in terms], presented, models)


def _has_term(model_number: Any, position: int) -> Any:
    """Return whether a model has the switch at this position. The binary digits of its number are its switches."""
    return model_number // 2**position % 2 == 1


def _combinations(used: Sequence[Term], terms: Sequence[Term]) -> Iterator[tuple[int, list[Term]]]:
    """Yield each model's number and terms. Each differs from the last by one term, and so can reuse its work."""
    order = Switches(tuple(used), tuple(used))
    numbers = [0]
    for position, term in enumerate(terms):
        if term not in used:
            order = order.added(term)
        numbers += [number + 2**position for number in reversed(numbers)]  # the reflected Gray code
    for number in numbers:
        off = [term for position, term in enumerate(terms) if not _has_term(number, position)]
        yield number, [term for term in order.active if term not in off]


def _variant(table: pd.DataFrame, presented: pd.DataFrame, details: T) -> Variant[T]:
    """Scale a model's index to the presented one's mean, over the time steps that both have."""
    scaled = table["scaled"].set_axis(time_of(table)).reindex(time_of(presented)).to_numpy()
    shared = np.isfinite(scaled)
    if not scaled[shared].sum() > 0:
        raise InputError("This model has no time step with a catch in common with the presented one.")
    factor = float(presented["scaled"][shared].sum() / scaled[shared].sum())
    return Variant(table, factor * scaled, factor, details)
