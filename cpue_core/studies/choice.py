"""Choosing a model: the Tweedie power profile, stepwise selection, and the index as terms enter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from cpue_core.index.deviance import random_effect_table, refit
from cpue_core.index.estimate import estimate, quick
from cpue_core.pipeline.run import Run, remembered
from cpue_core.recipe.model import Term
from cpue_core.studies.term_tests import is_dependent, tests_of
from cpue_core.support.errors import InputError

Criterion = Literal["aic", "bic", "deviance"]


@remembered
def random_effects(run: Run) -> pd.DataFrame:
    return random_effect_table(run.fitter, run.fits)


@remembered
def power_profile(run: Run) -> pd.DataFrame:
    """The restricted log-likelihood of the whole model at each power, less its highest value."""
    full = run.fits[0]
    found = {full.shape["power"]: -full.fit.criterion}
    for power in np.round(np.arange(1.1, 1.95, 0.1), 1).tolist():
        try:
            fitted = run.fitter.fit_part("main", full.terms, {"power": power})
        except InputError:
            fitted = None
        found[power] = np.nan if fitted is None else -fitted.fit.criterion
    values = pd.Series(found).sort_index()
    return pd.DataFrame({"power": values.index, "log_likelihood": (values - values.max()).to_numpy()})


def time_terms(run: Run) -> tuple[Term, ...]:
    """The terms that every model must keep, to give an index at all."""
    model = run.recipe.model
    timed = [term for term in model.terms if model.time_step in term.covariates and term.is_predicted]
    return tuple(term for term in timed if len(term.covariates) == 1) or tuple(timed)


@remembered
def index_steps(run: Run) -> dict[str, pd.DataFrame]:
    """The index with time alone, and then with each further term in the recipe's order."""
    model, kept = run.recipe.model, time_terms(run)
    others = [term for term in model.terms if term not in kept]
    steps = {}
    for count in range(len(others), -1, -1):
        terms = tuple(term for term in model.terms if term in (*kept, *others[:count]))
        name = f"+ {others[count - 1].title}" if count else kept[0].title
        if count == len(others):
            steps[name] = run.result.table
            continue
        fitter = run.fitter.with_model(model.changed(terms=terms))
        try:
            steps[name] = estimate(fitter, quick(run.recipe.index), run.fits).result.table
        except InputError as error:
            raise InputError(f"The step “{name}” gives no index. {error}") from None
    return dict(reversed(steps.items()))


@dataclass(frozen=True)
class Stepwise:
    """`path` has every move that was tried in each round, and marks those taken."""

    terms: tuple[Term, ...]
    path: pd.DataFrame


@remembered
def stepwise(run: Run, criterion: Criterion, least_share: float = 0.01) -> Stepwise:
    """Start from time alone and add, or by AIC and BIC also drop, one of the model's terms a round.

    By deviance, a term enters while it explains at least `least_share` of the null deviance of some part.
    """
    candidates, timed = run.recipe.model.terms, time_terms(run)
    tests = tests_of(run, True) if is_dependent(run) else {}
    # The effects that carry the dependence stay, and AIC and BIC then come from the model that has them all.
    effects = [term for term in candidates if tests and (not term.is_predicted or term.traits.field)]
    kept = (*timed, *effects)

    def measure(terms: Sequence[Term]) -> dict[str, np.ndarray]:
        fits = [
            refit(run.fitter, full, [t for t in full.terms if t in terms and t not in effects]) for full in run.fits
        ]
        found = {key: np.array([getattr(fitted, key) for fitted in fits]) for key in ("aic", "bic", "deviance")}
        if tests:
            found["aic"] = np.array([t.fitted.aic + t.criterion(terms, 2) for t in tests.values()])
            found["bic"] = np.array([t.fitted.bic + t.criterion(terms, np.log(t.fitted.count)) for t in tests.values()])
        return found

    def needs(term: Term, other: Term) -> bool:
        return (
            term.traits.needs_main_effects and not other.traits.random and set(other.covariates) < set(term.covariates)
        )

    null, chosen = np.maximum(measure(())["deviance"], 1e-300), list(kept)
    now = measure(chosen)

    def row(number: int, move: str, result: dict[str, np.ndarray], gain: float, taken: bool) -> tuple:
        return (
            number,
            move,
            result["aic"].sum(),
            result["bic"].sum(),
            (1 - result["deviance"] / null).mean(),
            gain,
            taken,
        )

    rows = [row(0, kept[0].title, now, np.nan, True)]
    for number in range(1, 4 * len(candidates)):
        moves = {}
        for term in candidates:
            if term not in chosen and all(other in chosen for other in candidates if needs(term, other)):
                moves[f"+ {term.title}"] = [*chosen, term]
            elif (
                term in chosen
                and term not in kept
                and criterion != "deviance"
                and not any(needs(t, term) for t in chosen)
            ):
                moves[f"− {term.title}"] = [other for other in chosen if other != term]
        results = {move: measure(terms) for move, terms in moves.items()}
        drops = {move: now[criterion] - result[criterion] for move, result in results.items()}
        gains = {
            move: float((drop / null).max() if criterion == "deviance" else drop.sum()) for move, drop in drops.items()
        }
        ranked = sorted(gains, key=lambda move: -gains[move])
        best = ranked[0] if ranked and gains[ranked[0]] >= (least_share if criterion == "deviance" else 1e-3) else None
        rows += [row(number, move, results[move], gains[move], move == best) for move in ranked]
        if best is None:
            break
        chosen, now = moves[best], results[best]
    columns = ["round", "move", "aic", "bic", "cumulative_share_of_null", "gain", "taken"]
    return Stepwise(tuple(term for term in candidates if term in chosen), pd.DataFrame(rows, columns=columns))
