"""Choosing a model: the Tweedie power profile, stepwise selection, and the index as terms enter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from cpue_core.index.deviance import random_effect_table, refit
from cpue_core.index.estimate import estimate, quick
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import Term
from cpue_core.studies.term_tests import is_dependent, tests_of
from cpue_core.support.errors import InputError

Criterion = Literal["aic", "bic", "deviance"]


@remembered
def random_effects(run: Run) -> pd.DataFrame:
    return random_effect_table(run.fitter, run.fits)


@remembered
def power_profile(run: Run) -> pd.DataFrame:
    """Return the restricted log-likelihood of the whole model at each power, less its highest value."""
    full = run.fits[0]
    profile = {full.shape["power"]: -full.fit.criterion}
    for power in np.round(np.arange(1.1, 1.95, 0.1), 1).tolist():
        try:
            fitted = run.fitter.fit_part("main", full.terms, {"power": power})
        except InputError:
            fitted = None
        profile[power] = np.nan if fitted is None else -fitted.fit.criterion
    values = pd.Series(profile).sort_index()
    return pd.DataFrame({"power": values.index, "log_likelihood": (values - values.max()).to_numpy()})


def time_terms(run: Run) -> tuple[Term, ...]:
    """Return the terms that every model must keep, to give an index at all."""
    model = run.recipe.model
    timed = [term for term in model.terms if model.time_step in term.covariates and term.is_predicted]
    return tuple(term for term in timed if len(term.covariates) == 1) or tuple(timed)


@remembered
def index_steps(run: Run) -> dict[str, pd.DataFrame]:
    """Return the index with time alone, and then with each further term in the recipe's order."""
    model = run.recipe.model
    kept = time_terms(run)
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
    candidates = run.recipe.model.terms
    tests = tests_of(run, True) if is_dependent(run) else {}
    # The effects that carry the dependence stay, and AIC and BIC then come from the model that has them all.
    effects = [term for term in candidates if tests and (not term.is_predicted or term.traits.field)]
    kept = (*time_terms(run), *effects)

    def measure(terms: Sequence[Term]) -> pd.DataFrame:
        """Return the AIC, the BIC and the deviance of each part of the model with these terms."""
        wanted = [term for term in terms if term not in effects]
        fits = [refit(run.fitter, full, [term for term in full.terms if term in wanted]) for full in run.fits]
        scores = pd.DataFrame([(fit.aic, fit.bic, fit.deviance) for fit in fits], columns=["aic", "bic", "deviance"])
        if tests:
            scores["aic"] = [t.fitted.aic + t.criterion(terms, 2) for t in tests.values()]
            scores["bic"] = [t.fitted.bic + t.criterion(terms, np.log(t.fitted.count)) for t in tests.values()]
        return scores

    def totals(scores: pd.DataFrame) -> tuple[float, float, float]:
        return scores["aic"].sum(), scores["bic"].sum(), (1 - scores["deviance"] / null_deviance).mean()

    null_deviance = np.maximum(measure(())["deviance"], 1e-300)
    chosen = list(kept)
    current = measure(chosen)
    rows = [(0, kept[0].title, *totals(current), np.nan, True)]
    least_gain = least_share if criterion == "deviance" else 1e-3
    for number in range(1, 4 * len(candidates)):
        removable = [] if criterion == "deviance" else [term for term in chosen if term not in kept]
        moves = _moves(candidates, chosen, removable)
        results = {move: measure(terms) for move, terms in moves.items()}
        gains = {}
        for move, scores in results.items():
            drop = current[criterion] - scores[criterion]
            gains[move] = float((drop / null_deviance).max() if criterion == "deviance" else drop.sum())
        ranked = sorted(gains, key=lambda move: -gains[move])
        best = ranked[0] if ranked and gains[ranked[0]] >= least_gain else None
        rows += [(number, move, *totals(results[move]), gains[move], move == best) for move in ranked]
        if best is None:
            break
        chosen, current = moves[best], results[best]
    columns = ["round", "move", "aic", "bic", "cumulative_share_of_null", "gain", "taken"]
    return Stepwise(tuple(term for term in candidates if term in chosen), pd.DataFrame(rows, columns=columns))


def _moves(candidates: Sequence[Term], chosen: list[Term], removable: list[Term]) -> dict[str, list[Term]]:
    """Return the models that are one term away. An interaction is never without its main effects."""
    moves = {}
    for term in candidates:
        if term not in chosen and all(other in chosen for other in candidates if _needs(term, other)):
            moves[f"+ {term.title}"] = [*chosen, term]
        elif term in removable and not any(_needs(other, term) for other in chosen):
            moves[f"− {term.title}"] = [other for other in chosen if other != term]
    return moves


def _needs(term: Term, other: Term) -> bool:
    return term.traits.needs_main_effects and not other.traits.random and set(other.covariates) < set(term.covariates)
